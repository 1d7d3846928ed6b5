package predict

import (
	"fmt"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Prepare is Evaluate for a session that is to run. It adds the codes and the lanes of cover.
func (p *Predictor) Prepare(d topology.Draw) (*Outcome, error) {
	if len(p.shapes) > p.effort.remembered {
		clear(p.shapes)
	}
	o, err := p.Evaluate(d)
	if err != nil {
		return nil, err
	}
	err = p.SizeCodes(o)
	if err != nil {
		return nil, err
	}
	o.Cargo = p.cargoOf(o)
	o.Layout.AddCover(p.network.Graph, d.Cover)
	o.Lanes = append(o.Lanes, make([]LaneRates, len(o.Layout.Lanes)-len(o.Lanes))...)
	return o, nil
}

// Expect adds what the traffic of a prepared session will meet, and puts the rates of its cells in place of those
// for sources that always have data. It simulates ten times the session's length, or more if the session is likely to come again.
func (p *Predictor) Expect(o *Outcome, h Horizon, length time.Duration) error {
	const lengths, sharedEvents, mostEvents, mostRemembered = 10, 6e6, 12e6, 1000
	o.Horizon = h
	if !slices.ContainsFunc(o.Layout.Flows, func(f lanes.Flow) bool { return f.Traffic != nil }) {
		return nil
	}
	key := fmt.Sprint(o.Entries, o.Covert.Members(), length)
	if p.carried[key] == nil {
		cargo, layout := *o.Cargo, *o.Layout // without cover, which changes nothing
		layout.Lanes = slices.DeleteFunc(slices.Clone(layout.Lanes), func(lane lanes.Lane) bool { return layout.Fragments[lane.Fragments[0]].Flow == lanes.NoFlow })
		cargo.Layout = &layout
		events := min(lengths*length.Seconds()*cargo.Events(), mostEvents)
		if p.network.Prior.Listed() {
			events = max(events, sharedEvents/float64(len(p.network.Prior.Entries())))
		}
		carried, err := cargo.Carry(p.Within(events)/cargo.Events(), h, hash([]byte(key)))
		if err != nil {
			return err
		}
		if len(p.carried) == mostRemembered {
			clear(p.carried)
		}
		p.carried[key] = carried
	}
	o.Carried = p.carried[key]
	cells := p.Carrying(o.Draw, o.Cargo, o.Carried)
	o.Flows, o.SumRate = cells.Flows, cells.SumRate
	copy(o.Lanes, cells.Lanes)
	return nil
}

// Carrying returns the outcome for the cells that have data, from a simulation of a session's traffic.
func (p *Predictor) Carrying(d topology.Draw, cargo *Cargo, carried *Carried) *Outcome {
	o := &Outcome{Draw: d, Layout: cargo.Layout, Lanes: carried.Lanes, OnAir: cargo.Layout.OnAir(p.network.Graph, d.Cover)}
	for f, rates := range carried.Flows {
		o.Flows = append(o.Flows, rates.outside(1, p.fixedDelay(&o.Layout.Flows[f])))
		o.SumRate += rates.Delivered
	}
	return o
}
