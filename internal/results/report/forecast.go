package report

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/service"
	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Forecast is the output of veilhop plan --json. docs/results.md describes each field.
type Forecast struct {
	Format int `json:"format"`
	// Traffic is absent if the file has none. All figures after Schedules are for sources that always have data.
	Traffic *Traffic `json:"traffic,omitempty"`
	// Rate is that of the nodes that have none of their own. With rate: auto, Schedules says how it was chosen.
	Rate      float64    `json:"rate"`
	Schedules []Schedule `json:"schedules,omitempty"`
	plan.Point
	Secrets
	Adversary *summary.Adversary `json:"adversary"`
	// Strategy is "fixed", or the one that reaches the required anonymity.
	Strategy spec.Strategy `json:"strategy"`
	Entropy  float64       `json:"prior_entropy_bits"`
	Fano     float64       `json:"fano_bound"`
	// Proven is set if no strategy of that kind is better. Sampled is set if the prior is a sample.
	Proven  bool `json:"proven_best"`
	Sampled bool `json:"sampled"`
	// OnAir is the cells per second that all nodes send, and Price those for each delivered cell.
	OnAir    float64            `json:"cells_on_air_per_s"`
	Price    float64            `json:"price"`
	Loss     float64            `json:"loss"`
	Exposure exposure.Exposure  `json:"exposure"`
	Patience *exposure.Patience `json:"patient_attacker,omitempty"`
	Relays   map[string]Relay   `json:"relays"`
	Flows    []Flow             `json:"flows"`
	Sets     []Set              `json:"covert_sets"`
	Curves   *plan.Curves       `json:"curves,omitempty"`
	Region   *predict.Region    `json:"region,omitempty"`
	// Sessions is empty for a prior that is not listed. Drawn is then there, and Options hold for every session.
	Sessions []Session   `json:"sessions"`
	Drawn    *plan.Drawn `json:"drawn,omitempty"`
	Options  []Option    `json:"options,omitempty"`
	Warnings []string    `json:"warnings"`

	Goal chart.Goal `json:"-"`

	network  *spec.Network
	strategy law.Strategy
}

// A Relay is averaged over the sessions and the covert sets.
type Relay struct {
	Covert    float64 `json:"covert"`
	Loss      float64 `json:"loss"`
	MeanDelay float64 `json:"mean_delay_s"`
	// Deadline is null for a relay that needs none.
	Deadline *float64 `json:"deadline_s"`
}

// A Flow is in cells per second, averaged over the sessions that use its path.
type Flow struct {
	Path      []string `json:"path"`
	Sent      float64  `json:"sent"`
	Delivered float64  `json:"delivered"`
	Delay     float64  `json:"mean_delay_s"`
	Code      *Code    `json:"fec,omitempty"`
	// Traffic is absent for a path without any, and for one that is too rare to have been simulated.
	Traffic *Messages `json:"traffic,omitempty"`
}

// A Code is a flow's weakest, over the covert sets that it can meet.
type Code struct {
	Data   int `json:"data"`
	Parity int `json:"parity"`
	// Goodput is in cells of user data per second.
	Goodput    float64 `json:"goodput"`
	AddedDelay float64 `json:"added_delay_s"`
}

// A Set is what one set of covert relays achieves.
type Set struct {
	Covert []string `json:"covert"`
	plan.Point
}

// A Session of the prior, with q(B|S).
type Session struct {
	Paths [][]string `json:"paths"`
	// Replies and Traffic are those of runfolder.Session.
	Replies     []int    `json:"replies,omitempty"`
	Traffic     []string `json:"traffic,omitempty"`
	Probability float64  `json:"probability"`
	Options     []Option `json:"options"`
}

// An Option has the nodes that give cover, and not those that the session needs.
type Option struct {
	Covert      []string `json:"covert"`
	Cover       []string `json:"cover"`
	Probability float64  `json:"probability"`
}

// NewForecast describes a plan. Region may be nil.
func NewForecast(file *netfile.File, p *plan.Plan, details *plan.Details, region *predict.Region) *Forecast {
	n := file.Network
	f := &Forecast{
		Proven: p.Proven, Sampled: n.Sampled, OnAir: details.OnAir, Exposure: details.Exposure, Patience: details.Patience, Region: region, Goal: chart.GoalOf(n),
		Traffic: TrafficOf(details.Traffic, n), Rate: file.Rate,
		Secrets: secretsOf(n, p), Adversary: summary.AdversaryOf(n),
		Format: 1, Point: p.Point, Strategy: n.Strategy, Entropy: n.Prior.Entropy(), Drawn: p.Drawn, network: n, strategy: p.Strategy, Relays: map[string]Relay{}, Curves: p.Curves,
		Warnings: append([]string{}, slices.Concat(file.Warnings, details.Warnings)...),
	}
	f.Fano = theory.Fano(f.Routes*f.Entropy, prior.Bits(n.Prior))
	if f.Strategy == "" {
		f.Strategy = "fixed"
	}
	if p.SumRate > 0 {
		f.Price, f.Loss = details.Price(), details.Loss()
	}
	for _, id := range n.Relays().Members() {
		r := &details.Relays[id]
		relay := Relay{Covert: r.Covert(), Loss: r.Loss(), MeanDelay: r.MeanDelay()}
		if !math.IsInf(r.Deadline, 1) {
			relay.Deadline = &r.Deadline
		}
		f.Relays[n.Nodes[id].Name] = relay
	}
	for _, flow := range details.Flows {
		row := Flow{Path: n.Names(flow.Path), Sent: flow.Sent, Delivered: flow.Delivered, Delay: flow.Delay, Code: codeOf(flow.Code)}
		if key := service.PathKey(flow.Path); details.Traffic != nil && details.Traffic.Paths[key] != nil {
			row.Traffic = new(messagesOf(details.Traffic.Paths[key].Traffic, n))
		}
		f.Flows = append(f.Flows, row)
	}
	for _, set := range p.Sets {
		f.Sets = append(f.Sets, Set{n.Names(set.Covert.Members()), set.Point})
	}
	return f
}

// WriteJSON writes the sessions one by one, since with their cover they can take more room than the plan.
func (f *Forecast) WriteJSON(w io.Writer) error {
	n, whole := f.network, *f
	named := func(row int, needed topology.Set) (options []Option) {
		for _, o := range f.strategy[row] {
			options = append(options, Option{n.Names(o.Covert.Members()), n.Names(o.Cover.Without(needed).Members()), o.Probability})
		}
		return options
	}
	whole.Sessions = []Session{}
	sessions := n.Prior.Entries()
	if f.Drawn != nil {
		sessions = nil
	}
	if f.Drawn != nil && !f.strategy.IsOwnCover(n.Prior) {
		whole.Options = named(0, topology.Set{})
	}
	text, err := json.MarshalIndent(&whole, "", "  ")
	const place = "\n  \"sessions\": ["
	before, after, _ := bytes.Cut(text, []byte(place))
	out, separator := bufio.NewWriter(w), ""
	fmt.Fprintf(out, "%s%s", before, place)
	for s := 0; s < len(sessions) && err == nil; s++ {
		name := runfolder.Name(n, topology.Draw{Entries: []int{s}})
		text, err = json.Marshal(Session{name.Paths, name.Replies, name.Traffic, sessions[s].Probability, named(s, sessions[s].Senders())})
		fmt.Fprintf(out, "%s\n    %s", separator, text)
		separator = ","
	}
	fmt.Fprintf(out, "%s\n", after)
	return cmp.Or(err, out.Flush())
}

func codeOf(code *repair.Code) *Code {
	if code == nil {
		return nil
	}
	data, parity := code.Block()
	return &Code{data, parity, code.Goodput(), code.AddedDelay().Seconds()}
}
