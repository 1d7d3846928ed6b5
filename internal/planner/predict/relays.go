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
	used, covert, in, relayed, waited float64
}

// Covert returns the fraction of its time as a relay for which it is covert.
func (r *Relay) Covert() float64 {
	if r.used == 0 {
		return 0
	}
	return math.Round(r.covert/r.used*1e9) / 1e9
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

// Relays is indexed by node.
type Relays []Relay

// Add includes an outcome with the given weight. The weights add up to 1.
func (r Relays) Add(o *Outcome, weight float64) {
	var relays topology.Set
	for _, flow := range o.Layout.Flows {
		relays.Add(flow.Path.Relays()...)
	}
	for _, id := range relays.Members() {
		if r[id].used += weight; o.Covert.Has(id) {
			r[id].covert += weight
		}
	}
	for i, rates := range o.Lanes {
		if lane := &o.Layout.Lanes[i]; rates.In > 0 {
			relay := &r[lane.Node]
			relay.in += weight * rates.In
			relay.relayed += weight * rates.Relayed
			relay.waited += weight * rates.Relayed * rates.MeanDelay
			relay.Deadline = max(relay.Deadline, Seconds(lane.Policy.Longest()))
		}
	}
	for f, flow := range o.Layout.Flows {
		for i, leg := range flow.Legs {
			rate := o.leaving(f, i)
			for hop, visible := range o.Layout.Fragments[leg.Fragment].Nodes[1:] {
				r[visible].waited += weight * rate * leg.Hops[hop].Mix.Mean().Seconds()
				r[visible].in += weight * rate
				r[visible].relayed += weight * rate
			}
		}
	}
}
