package predict

import (
	"errors"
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

// maxTraceEpochs bounds the simulation behind one code to some seconds.
const maxTraceEpochs = 40e6

type codeKey struct {
	shape string
	// position is the flow's within the shape, and cells the length of the trace.
	position, hops, cells int
	wish                  topology.Repair
}

type sizedCode struct {
	repair.Code
	short *parity.Shortfall
}

// SizeCodes gives each flow of o its code, from the losses that it meets at all its covert relays
// while every competing flow is busy. The error is a *parity.Shortfall.
func (p *Predictor) SizeCodes(o *Outcome) error {
	o.Codes = make([]repair.Code, len(o.Flows))
	if !slices.ContainsFunc(o.Layout.Flows, func(f lanes.Flow) bool { return f.IsStream() }) {
		return nil
	}
	var joined *parity.Shortfall
	for _, c := range componentsOf(o.Layout) {
		for position, f := range c.flows {
			flow := &o.Layout.Flows[f]
			if !flow.IsStream() {
				continue
			}
			sized, _ := p.sizeCode(o, &c, position, parity.TraceLength(flow.Repair))
			o.Codes[f] = sized.Code
			if sized.short != nil {
				joined = joined.Join(sized.short)
			}
		}
	}
	if joined != nil {
		return joined
	}
	return nil
}

// PreviewCode is SizeCodes for one flow, from the shortest trace. It also returns the epochs that it simulated.
func (p *Predictor) PreviewCode(o *Outcome, flow int) (code repair.Code, epochs float64, err error) {
	components := componentsOf(o.Layout)
	c := &components[slices.IndexFunc(components, func(c component) bool { return slices.Contains(c.flows, flow) })]
	sized, epochs := p.sizeCode(o, c, slices.Index(c.flows, flow), parity.ShortestTrace)
	if sized.short != nil {
		return sized.Code, epochs, sized.short
	}
	return sized.Code, epochs, nil
}

func (p *Predictor) sizeCode(o *Outcome, c *component, position, cells int) (sized sizedCode, epochs float64) {
	f := c.flows[position]
	flow := &o.Layout.Flows[f]
	if flow.Traffic != nil && flow.Synthetic() && flow.Repair.ResidualLoss == 0 { // no file will be sent, which needs the path's losses
		return sizedCode{Code: givenCode(o.Layout, flow)}, 0
	}
	key := codeKey{c.key, position, len(flow.Path), cells, flow.Repair}
	sized, known := p.codes[key]
	if known {
		return sized, 0
	}
	var loads []LaneRates
	for _, lane := range c.lanes {
		loads = append(loads, o.Lanes[lane])
	}
	trace, epochs := traceOf(c.extract(o.Layout), loads, position, o.Flows[f].Sent, cells)
	code, err := trace.Size(flow.Repair)
	code.Disorder = disorder(flow)
	sized.Code = code
	sized.short, _ = errors.AsType[*parity.Shortfall](err)
	if sized.short != nil {
		sized.short.Where = fmt.Sprintf("path %s with covert %s", p.network.List(flow.Path), p.network.List(o.Covert.Members()))
	}
	p.codes[key] = sized
	return sized, epochs
}

// givenCode returns the code of a flow that asks for none to be sized.
func givenCode(l *lanes.Layout, flow *lanes.Flow) repair.Code {
	code := parity.Given(flow.Repair, repair.Channel{Rate: l.Lanes[flow.Legs[0].Lane].Rate})
	code.Disorder = disorder(flow)
	return code
}

// disorder returns how far the links and mixes of a path can reorder its cells.
func disorder(flow *lanes.Flow) (most time.Duration) {
	for _, leg := range flow.Legs {
		for _, hop := range leg.Hops {
			most += 2*hop.Jitter + hop.Mix.Longest()
		}
	}
	return most
}

// traceOf keeps the cells of the steady state: those at the end of a simulation are not lost, but
// only still on their way. With phases, it joins many sessions.
func traceOf(l *lanes.Layout, loads []LaneRates, flow int, rate float64, cells int) (trace *parity.Trace, epochs float64) {
	const mostSessions, fewestCells = 64, 4096 // in each
	rng := rand.New(rand.NewPCG(1, 1))
	passage := passagesOf(l, loads).Flows[flow]
	counted := min(durationOf(l, maxTraceEpochs), duration(min(float64(cells)/rate, longestSeconds)))
	settle, drain := min(passage.Settle, counted), min(2*passage.Drain, counted)
	sessions := 1
	if l.Phased() {
		byCells := counted.Seconds() * rate / fewestCells
		byTime := counted.Seconds() / (settle + drain).Seconds()
		sessions = int(max(1, min(mostSessions, byCells, byTime)))
	}
	counted /= time.Duration(sessions)
	var kept []sim.Fate
	for i := range sessions {
		session := sim.Session{Duration: settle + counted + drain, Random: rng, Phase: kroneckerPhases(i)}
		unsteady := func(f sim.Fate) bool { return f.Sent < settle || f.Sent >= settle+counted }
		kept = append(kept, slices.DeleteFunc(sim.FatesOf(l, session, flow), unsteady)...)
		epochs += session.Duration.Seconds() * l.Rate()
	}
	return parity.NewTrace(rate, kept, parity.LinkLoss(&l.Flows[flow].Flow), rng), epochs
}
