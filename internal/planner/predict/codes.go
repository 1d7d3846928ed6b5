package predict

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/parity"
	"github.com/veilhop/veilhop/internal/planner/sim"
)

// maxTraceEpochs bounds the simulation behind one code.
const maxTraceEpochs = 40e6

type codeKey struct {
	shape      string
	flow, hops int
	wish       topology.Repair
}

// SizeCodes gives each flow of o its code, from the losses that it meets at all
// its covert relays while every competing flow is busy.
func (p *Predictor) SizeCodes(o *Outcome) error {
	o.Codes = make([]repair.Code, len(o.Flows))
	if !slices.ContainsFunc(o.Layout.Flows, func(f lanes.Flow) bool { return f.IsStream() }) {
		return nil
	}
	for _, c := range componentsOf(o.Layout) {
		for position, f := range c.flows {
			flow := &o.Layout.Flows[f].Flow
			if !flow.IsStream() {
				continue
			}
			key := codeKey{c.key, position, len(flow.Path), flow.Repair}
			if _, ok := p.codes[key]; !ok {
				var loads []LaneRates
				for _, lane := range c.lanes {
					loads = append(loads, o.Lanes[lane])
				}
				code, err := traceOf(c.extract(o.Layout), loads, position, o.Flows[f].Sent).Size(flow.Repair)
				if err != nil {
					return fmt.Errorf("path %s with covert %s: %w", p.network.List(flow.Path), p.network.List(o.Covert.Members()), err)
				}
				for _, leg := range o.Layout.Flows[f].Legs {
					for _, hop := range leg.Hops {
						code.Disorder += 2*hop.Jitter + hop.Mix.Longest()
					}
				}
				p.codes[key] = sizedCode{code, err}
			}
			o.Codes[f] = p.codes[key].Code
		}
	}
	return nil
}

// traceOf keeps the cells of the steady state: those at the end of a simulation are not lost, but
// only still on their way. With phases, it joins many sessions.
func traceOf(l *lanes.Layout, loads []LaneRates, flow int, rate float64) *parity.Trace {
	const phasedSessions, fewestCells = 64, 4096
	rng, passage := rand.New(rand.NewPCG(1, 1)), passagesOf(l, loads).Flows[flow]
	cells, sessions := float64(parity.TraceLength(l.Flows[flow].Repair)), 1
	counted := min(durationOf(l, maxTraceEpochs), deadlineOf(min(cells/rate, 1e9)))
	from, drain := min(passage.Settle, counted), min(2*passage.Drain, counted)
	if l.Phased() {
		sessions = int(max(1, min(phasedSessions, counted.Seconds()*rate/fewestCells, counted.Seconds()/(from+drain).Seconds())))
	}
	counted /= time.Duration(sessions)
	var kept []sim.Fate
	for session := range sessions {
		fates := make(sim.Fates, len(l.Flows))
		sim.Run(l, sim.Session{Duration: from + counted + drain, Random: rng, Phase: stratified(session), Observe: func(epoch sim.Epoch) time.Duration {
			arrival := sim.Arrival(l.Flows[epoch.Cell.Flow].Legs[epoch.Cell.Leg].Hops, epoch.At, rng)
			if int(epoch.Cell.Flow) == flow {
				fates.Record(l, epoch, arrival)
			}
			return arrival
		}})
		kept = append(kept, slices.DeleteFunc(fates[flow], func(f sim.Fate) bool { return f.Sent < from || f.Sent >= from+counted })...)
	}
	return parity.NewTrace(rate, kept, parity.LinkLoss(&l.Flows[flow].Flow), rng)
}
