package predict

import (
	"math"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Relay is what one relay does, averaged over some outcomes.
type Relay struct {
	// Deadline is the longest that it keeps, in seconds; +Inf for none.
	Deadline float64

	// used and covert are the weights of the outcomes in which it relays, and does so covertly.
	used, covert float64
	// in and relayed are cells per second, and waited the seconds that those of one second wait.
	in, relayed, waited float64
}

// Covert returns the fraction of its time as a relay for which it is covert.
func (r *Relay) Covert() float64 {
	if r.used == 0 {
		return 0
	}
	return rounded(r.covert / r.used)
}

// Loss returns the fraction of its data cells that the relay drops.
func (r *Relay) Loss() float64 {
	if r.in == 0 {
		return 0
	}
	return max(0, 1-r.relayed/r.in)
}

// In returns the data cells per second that reach it.
func (r *Relay) In() float64 { return r.in }

// Relayed returns the cells per second that it passes on.
func (r *Relay) Relayed() float64 { return r.relayed }

// MeanDelay returns the mean wait of its relayed cells, in seconds.
func (r *Relay) MeanDelay() float64 {
	if r.relayed == 0 {
		return 0
	}
	return r.waited / r.relayed
}

func (r *Relay) add(rates LaneRates, weight float64) {
	r.in += weight * rates.In
	r.relayed += weight * rates.Relayed
	r.waited += weight * rates.Relayed * rates.MeanDelay
}

// Relays is indexed by node.
type Relays []Relay

// Add includes an outcome with the given weight. The weights add up to 1.
func (r Relays) Add(o *Outcome, weight float64) {
	var relays topology.Set
	for _, flow := range o.Layout.Flows {
		relays.Add(flow.Path.Relays()...)
	}
	for _, id := range relays.Members() {
		r[id].used += weight
		if o.Covert.Has(id) {
			r[id].covert += weight
		}
	}
	for i, rates := range o.Lanes {
		if rates.In == 0 {
			continue
		}
		lane := &o.Layout.Lanes[i]
		covert := &r[lane.Node]
		covert.add(rates, weight)
		covert.Deadline = max(covert.Deadline, Seconds(lane.Policy.Longest()))
	}
	for f, flow := range o.Layout.Flows {
		for i, leg := range flow.Legs {
			rate := o.leaving(f, i)
			for hop, visible := range o.Layout.Fragments[leg.Fragment].Nodes[1:] {
				r[visible].add(LaneRates{In: rate, Relayed: rate, MeanDelay: leg.Hops[hop].Mix.Mean().Seconds()}, weight)
			}
		}
	}
}

// rounded keeps nine digits, so that a share which should be 0 or 1 is.
func rounded(share float64) float64 { return math.Round(share*1e9) / 1e9 }
