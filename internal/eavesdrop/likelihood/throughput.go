package likelihood

import (
	"math"
	"time"

	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A rateRange is the data cells per second that a node sends of a flow, once the queues have had time for settling.
type rateRange struct {
	least, most float64
	settling    time.Duration
}

// dataRates bounds the rate of each flow's data on each of its legs. The planner simulates those rates, which
// is too slow for every look that the attacker tries. So this takes each lane as a queue by itself, and solves for a
// fixed point: with Theorem 1's losses for the lower bound, and with none but overload for the upper. That is for
// sources that always have data, and withMessages allows for any others.
type dataRates struct {
	*Model
	layout      *lanes.Layout
	least, most [][]float64 // by flow and by leg
}

func (m *Model) dataRates(layout *lanes.Layout) *dataRates {
	d := &dataRates{Model: m, layout: layout}
	d.least = d.solve(d.leastRelayed)
	d.most = d.solve(d.mostRelayed)
	return d
}

// plain reports whether Theorem 1 holds for a lane, more or less.
func (d *dataRates) plain(lane *lanes.Lane) bool {
	poisson := true
	for i := range d.layout.Lanes {
		poisson = poisson && d.layout.Lanes[i].Schedule == schedule.Poisson && d.layout.Lanes[i].Tick == 0
	}
	return poisson && len(lane.Policy) == 1 && lane.OwnShare == 0 && d.network.MaxLoss == 0
}

func (d *dataRates) byTheorem(lane *lanes.Lane, in float64) float64 {
	relay := theory.Relay{In: in, Out: lane.Rate * (1 - lane.OwnShare)}
	deadline := lane.Policy.Longest().Seconds()
	if lane.MeanDelay > 0 {
		deadline = relay.DeadlineFor(lane.MeanDelay.Seconds())
	}
	if lane.Policy.Longest() == match.NoDeadline && lane.MeanDelay == 0 || math.IsInf(deadline, 1) {
		return min(relay.In, relay.Out)
	}
	return relay.Throughput(deadline)
}

func (d *dataRates) leastRelayed(lane *lanes.Lane, in float64) float64 {
	switch {
	case lane.Policy.Classes() > 1: // so a flow may be starved
		return 0
	case d.plain(lane):
		return d.byTheorem(lane, in)
	}
	return d.byTheorem(lane, in) / 2 // bursts and shorter deadlines lose more
}

func (d *dataRates) mostRelayed(lane *lanes.Lane, in float64) float64 {
	switch {
	case lane.Policy.Classes() > 1:
		return in
	case d.plain(lane):
		return d.byTheorem(lane, in)
	}
	return min(in, lane.Rate)
}

// solve takes what a lane relays of the cells that come in.
func (d *dataRates) solve(relayed func(lane *lanes.Lane, in float64) float64) [][]float64 {
	flows, origins := d.layout.Flows, d.layout.Origins()
	rates, longest := make([][]float64, len(flows)), 0
	for f := range flows {
		rates[f] = make([]float64, len(flows[f].Legs))
		longest = max(longest, len(flows[f].Legs))
	}
	in, out := make([]float64, len(d.layout.Lanes)), make([]float64, len(d.layout.Lanes))
	for range 3 * longest { // each round takes the data one leg further, and then they settle
		clear(in)
		for f, flow := range flows {
			for leg := 1; leg < len(flow.Legs); leg++ {
				in[flow.Legs[leg].Lane] += rates[f][leg-1] * flow.Legs[leg-1].Hops.Kept()
			}
		}
		for l := range out {
			out[l] = 0
			if in[l] > 0 && d.layout.Lanes[l].Rate > 0 {
				out[l] = relayed(&d.layout.Lanes[l], in[l])
			}
		}
		for f, flow := range flows {
			for leg := len(flow.Legs) - 1; leg > 0; leg-- {
				l := flow.Legs[leg].Lane
				rates[f][leg] = rates[f][leg-1] * flow.Legs[leg-1].Hops.Kept() * out[l] / max(in[l], math.SmallestNonzeroFloat64)
			}
			first := flow.Legs[0].Lane // whose spare epochs its own flows share
			rates[f][0] = max(d.layout.Lanes[first].Rate-out[first], 0) / float64(len(origins[first]))
		}
	}
	return rates
}

// sentBy returns the rate at which the i-th node of a flow's path sends its data.
func (d *dataRates) sentBy(f, i int) rateRange {
	flow := &d.layout.Flows[f]
	var covert topology.Set
	leg, start := 0, 0
	for {
		length := len(d.layout.Fragments[flow.Legs[leg].Fragment].Nodes)
		if start+length > i {
			break
		}
		leg, start = leg+1, start+length
		covert.Add(flow.Path[start])
	}
	kept := lag.Visible(d.network, flow.Path[start:i+1]).Kept()
	a, b := d.least[f][leg]*kept, d.most[f][leg]*kept // a source has more epochs to spare where it relays less
	whole := lag.Along(d.network, flow.Path[:i+1], covert)
	r := rateRange{least: min(a, b), most: max(a, b), settling: whole.Earliest() + whole.Spread()}
	if len(d.network.Adversary.Marks.Links) > 0 { // which thin and bunch the data upstream, also those of other flows
		r.least, r.most = r.least*(1-d.network.Adversary.Marks.Drop)/2, 2*r.most
	}
	return d.withMessages(f, r)
}
