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
	relays := session.Relays().Members()
	if len(session.Flows) != 2 || len(relays) != 1 || !hasPlainLinks(n) || n.LongestTick() > 0 {
		return nil, nil
	}
	o, err := p.Evaluate(topology.Draw{Entries: []int{0}, Choice: topology.Choice{Covert: topology.SetOf(relays...)}})
	if err != nil {
		return nil, err
	}
	l, relay := o.Layout, &n.Nodes[relays[0]]
	first, second := l.Flows[0].Legs, l.Flows[1].Legs
	if len(l.Lanes) != 3 || len(first) != 2 || len(second) != 2 || len(relay.Deadlines) > 1 ||
		slices.ContainsFunc(l.Lanes, func(lane lanes.Lane) bool { return lane.Schedule != schedule.Poisson }) {
		return nil, nil
	}
	lane := &l.Lanes[first[1].Lane]
	deadline := lane.Policy.Longest()
	first[1].Class, second[1].Class = 0, 1
	var yielding theory.Rates
	for i, rank := range [][]int{{1, 0}, {0, 1}} {
		lane.Policy, lane.MeanDelay = match.Policy{{Share: 1, Deadline: deadline, Rank: rank}}, 0
		corner := shape{layout: l}
		corner.solve(p.effort.floor)
		yielding[i] = corner.flows[i].Delivered
	}
	two := theory.TwoSources{In: theory.Rates{o.Flows[0].Sent, o.Flows[1].Sent}, Out: lane.Rate, Deadline: Seconds(deadline)}
	return &Region{
		Relay:   relay.Name,
		Sources: [2]string{n.Nodes[l.Flows[0].Path[0]].Name, n.Nodes[l.Flows[1].Path[0]].Name},
		Inner:   two.Inner(yielding),
		Outer:   two.Outer(),
		Planned: theory.Rates{o.Flows[0].Delivered, o.Flows[1].Delivered},
	}, nil
}
