package likelihood

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// withMessages takes the rate of a flow's data if every source always had some, and allows for the sources that do not.
// Its bounds are wide: they tell an idle flow from a busy one, and must hold for any traffic.
func (d *dataRates) withMessages(f int, saturated rateRange) rateRange {
	flow := &d.layout.Flows[f]
	if !slices.ContainsFunc(d.layout.Flows, func(other lanes.Flow) bool { return other.HasMessages() }) {
		return saturated
	}
	laneRate := d.layout.Lanes[flow.Legs[0].Lane].Rate
	// Flows with fewer data leave more epochs to this one, and also to those that it competes with further on.
	r := rateRange{least: saturated.least / 2, most: laneRate, settling: saturated.settling}
	if !flow.HasMessages() {
		return r
	}
	messages, cells := offered(&flow.Flow)
	// Messages that wait for the same epoch may share its cell, and then an epoch has data with a chance
	// of messages / (messages + epochs).
	r.least *= messages / max(messages+laneRate, math.SmallestNonzeroFloat64)
	r.most = min(r.most, cells)
	return r
}

// offered returns the fewest messages that a flow's source has in a second, and the most cells that they fill.
// A recording or a tunnel may have any number within one session.
func offered(flow *topology.Flow) (messages, cells float64) {
	const carried = 1200 // bytes of a message that surely fit into a cell
	t := flow.Traffic
	switch {
	case adversary.IsIdle(flow):
		return 0, 0
	case !flow.Synthetic() || t.Library != nil:
		return 0, math.Inf(1)
	case t.Every > 0:
		messages = 1 / t.Every.Seconds()
	default:
		messages = t.Poisson
	}
	cells = messages * math.Ceil(float64(t.Bytes)/carried)
	if flow.Repair.On() {
		cells = math.Inf(1)
	}
	if t.MaxWait > 0 { // so that any share of them may be given up
		messages = 0
	}
	return messages, cells
}
