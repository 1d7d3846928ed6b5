package plan

import (
	"fmt"
	"slices"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/spec"
)

// starvation says why a flow delivers under a hundredth of its source's cap, if the cause is another flow.
func starvation(n *spec.Network, in flowIn) string {
	const nextToNothing, nearlyAll = 0.01, 0.9
	o := in.outcome
	flow, rates := &o.Layout.Flows[in.index], o.Flows[in.index]
	source := &n.Nodes[flow.Path[0]]
	if rates.Delivered >= nextToNothing*source.Rate {
		return ""
	}
	if slices.ContainsFunc(flow.Legs, func(leg lanes.Leg) bool { return o.Layout.Fragments[leg.Fragment].Rate == 0 }) {
		return "the allocation leaves it no rate; allocation: fair gives every lane a share"
	}
	first := flow.Legs[0].Lane
	if !n.Fair && o.Lanes[first].Relayed > nearlyAll*o.Layout.Lanes[first].Rate {
		return source.Name + " fills its epochs with the cells that it relays; allocation: fair gives its own flow a share"
	}
	if rates.Delivered >= nextToNothing*rates.Sent {
		return ""
	}
	for _, leg := range flow.Legs[1:] {
		lane, arriving := &o.Layout.Lanes[leg.Lane], o.Lanes[leg.Lane].In
		relay := n.Nodes[lane.Node].Name
		switch {
		case arriving <= lane.Rate:
		case lane.Policy.Classes() > 1:
			return "the flows with priority at " + relay + " take all its epochs; raise its rate, or time-share the priority"
		default:
			return fmt.Sprintf("%s gets %.0f cells/s for a lane of %.3g; raise its rate", relay, arriving, lane.Rate)
		}
	}
	return ""
}

func (t *totals) warnOfStarvation() {
	const mostNamed = 3
	starved := 0
	for _, flow := range t.Flows {
		if flow.starved == "" {
			continue
		}
		starved++
		if starved <= mostNamed {
			t.warn("path %s is starved: in some session %s", t.network.List(flow.Path), flow.starved)
		}
	}
	if starved > mostNamed {
		t.warn("%d more paths are starved", starved-mostNamed)
	}
}
