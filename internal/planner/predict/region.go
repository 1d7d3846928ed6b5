package predict

import (
	"slices"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Region is the rate region of a relay with two sources (Theorem 2). Both
// bounds run from the second source's axis to the first's. The middle three
// corners of Inner are: second has priority, equal, first has priority.
type Region struct {
	Relay   string         `json:"relay"`
	Sources [2]string      `json:"sources"`
	Inner   []theory.Rates `json:"inner"`
	Outer   []theory.Rates `json:"outer"`
	// Planned is where the network file's own priorities lead.
	Planned theory.Rates `json:"planned"`
}

// Region returns nil unless the first session is two Poisson sources that share
// one relay with one deadline.
func (p *Predictor) Region() (*Region, error) {
	n := p.network
	session := &n.Prior.Entries()[0]
	relays := session.Relays()
	if len(session.Flows) != 2 || len(relays.Members()) != 1 || !hasPlainLinks(n) || n.LongestTick() > 0 {
		return nil, nil
	}
	o, err := p.Evaluate(topology.Draw{Entries: []int{0}, Choice: topology.Choice{Covert: relays}})
	if err != nil {
		return nil, err
	}
	l, relay := o.Layout, &n.Nodes[relays.Members()[0]]
	if !sharesOnePoissonLane(l) || len(relay.Deadlines) > 1 {
		return nil, nil
	}
	lane := &l.Lanes[l.Flows[0].Legs[1].Lane]
	two := theory.TwoSources{In: theory.Rates{o.Flows[0].Sent, o.Flows[1].Sent}, Out: lane.Rate, Deadline: Seconds(lane.Policy.Longest())}
	return &Region{
		Relay:   relay.Name,
		Sources: [2]string{n.Nodes[l.Flows[0].Path[0]].Name, n.Nodes[l.Flows[1].Path[0]].Name},
		Inner:   two.Inner(p.yielding(l, lane)),
		Outer:   two.Outer(),
		Planned: theory.Rates{o.Flows[0].Delivered, o.Flows[1].Delivered},
	}, nil
}

// sharesOnePoissonLane takes a layout of two flows.
func sharesOnePoissonLane(l *lanes.Layout) bool {
	allPoisson := !slices.ContainsFunc(l.Lanes, func(lane lanes.Lane) bool { return lane.Schedule != schedule.Poisson })
	return allPoisson && len(l.Lanes) == 3 && len(l.Flows[0].Legs) == 2 && len(l.Flows[1].Legs) == 2
}

// yielding returns what each of two flows delivers while the other has priority in their lane. It changes the layout.
func (p *Predictor) yielding(l *lanes.Layout, shared *lanes.Lane) (rates theory.Rates) {
	deadline := shared.Policy.Longest()
	shared.MeanDelay = 0
	for f := range l.Flows {
		l.Flows[f].Legs[1].Class = f
	}
	for f := range l.Flows {
		rank := []int{0, 0}
		rank[f] = 1
		shared.Policy = match.Policy{{Share: 1, Deadline: deadline, Rank: rank}}
		corner := &shape{layout: l}
		corner.solve(p.effort.epochs(corner, 1))
		rates[f] = corner.flows[f].Delivered
	}
	return rates
}
