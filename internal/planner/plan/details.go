package plan

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Relay is what one relay does, averaged over some outcomes.
type Relay struct {
	// Covert is the fraction of the outcomes in which it is covert.
	Covert float64
	// Deadline is the longest that it keeps, in seconds; +Inf for none.
	Deadline float64

	in, relayed, waited float64
}

// Loss returns the fraction of its data cells that the relay drops.
func (r *Relay) Loss() float64 {
	if r.in == 0 {
		return 0
	}
	return max(0, 1-r.relayed/r.in)
}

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
	for _, id := range o.Covert.Members() {
		r[id].Covert += weight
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
		rate := o.Flows[f].Sent
		for i, leg := range flow.Legs {
			if lane := o.Lanes[leg.Lane]; i == len(flow.Legs)-1 {
				rate = o.Flows[f].Delivered
			} else if i > 0 && lane.In > 0 {
				rate *= lane.Relayed / lane.In
			}
			for _, visible := range o.Layout.Fragments[leg.Fragment].Nodes[1:] {
				r[visible].in += weight * rate
				r[visible].relayed += weight * rate
			}
		}
	}
}

// A Flow is what one path achieves, averaged over the outcomes that use it.
type Flow struct {
	topology.Flow
	FlowRates
	// Code is the one with the lowest goodput among those outcomes; nil for a
	// synthetic flow without repair.
	Code *repair.Code

	weight  float64
	starved bool
}

// Details are a plan's predictions for each relay and each path.
type Details struct {
	Relays   Relays
	Flows    []*Flow
	Warnings []string
}

// Details evaluates every outcome that the strategy can draw. It fails if a
// flow's wish for repair cannot be met in one of them.
func (p *Planner) Details(strategy Strategy) (*Details, error) {
	n := p.network
	d := &Details{Relays: make(Relays, len(n.Nodes))}
	flows := map[string]*Flow{}
	var pooled topology.Set
	for s, options := range strategy {
		for _, option := range options {
			o, err := p.Evaluate(s, option.Covert)
			if err == nil {
				err = p.SizeCodes(o)
			}
			if err != nil {
				return nil, err
			}
			weight := n.Sessions[s].Probability * option.Probability
			d.Relays.Add(o, weight)
			addFlows(flows, o, weight)
			pooled = pooled.Union(pooledRelays(o.Layout))
		}
	}
	for _, id := range n.Relays().Members() {
		if d.Relays[id].Deadline == 0 {
			d.Relays[id].Deadline = n.Nodes[id].VisibleDeadline().Seconds()
		}
		d.Relays[id].Covert = math.Round(d.Relays[id].Covert*1e9) / 1e9
	}
	for _, key := range slices.Sorted(maps.Keys(flows)) {
		flow := flows[key]
		flow.Sent, flow.Delivered = flow.Sent/flow.weight, flow.Delivered/flow.weight
		d.Flows = append(d.Flows, flow)
		if flow.starved {
			d.Warnings = append(d.Warnings, fmt.Sprintf("path %s is starved: in some session the allocation leaves it no rate; allocation: fair gives every lane a share", n.List(flow.Path)))
		}
	}
	if members := pooled.Members(); len(members) > 0 {
		d.Warnings = append(d.Warnings, fmt.Sprintf("epochs: pooled can leak at %s: a visible relay downstream shows which neighbour took each epoch, so the planned anonymity may not hold", n.List(members)))
	}
	if len(n.Sessions) == 1 && n.Strategy != "" {
		d.Warnings = append(d.Warnings, "the prior has one session, so there is nothing to hide and no relay is made covert")
	}
	return d, nil
}

func addFlows(flows map[string]*Flow, o *Outcome, weight float64) {
	for f := range o.Flows {
		given := o.Layout.Flows[f].Flow
		key := topology.Observation{given.Path}.Key() + given.Listen
		if flows[key] == nil {
			flows[key] = &Flow{Flow: given}
		}
		flow := flows[key]
		flow.weight += weight
		flow.Sent += weight * o.Flows[f].Sent
		flow.Delivered += weight * o.Flows[f].Delivered
		flow.starved = flow.starved || o.Flows[f].Delivered == 0
		if code := &o.Codes[f]; code.Latency > 0 && (flow.Code == nil || code.Goodput() < flow.Code.Goodput()) {
			flow.Code = code
		}
	}
}

// pooledRelays returns the relays whose one schedule serves several fragments.
func pooledRelays(l *lanes.Layout) topology.Set {
	var pooled topology.Set
	for _, lane := range l.Lanes {
		if len(lane.Fragments) > 1 {
			pooled = pooled.Union(topology.SetOf(lane.Node))
		}
	}
	return pooled
}
