package likelihood

import (
	"cmp"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/tomography"
	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Where the looks are too many to weigh each, the attacker needs a guide to the likely ones. It gets evidence on each trace:
// the heard nodes of a fragment. A channel's cells and a probe's are sums over the traces that pass there, and
// tomography solves those for each trace's rate.

// A traceSet numbers the traces of all fragments.
type traceSet struct {
	all     []trace
	numbers map[string]int
}

type trace struct {
	heard topology.Path
	// fragment is one that has the trace, and highest the most that its lane can send.
	fragment topology.Path
	highest  float64
	// passes holds the nodes of all fragments that have the trace.
	passes topology.Set
	// rates are those that its lane may have, and responses those to a typical one.
	rates     []float64
	responses func() []response
}

func (m *Model) newTraceSet() *traceSet {
	set := &traceSet{numbers: map[string]int{}}
	add := func(fragment topology.Path) {
		t := trace{heard: m.network.Adversary.Heard(fragment), fragment: fragment, highest: math.Inf(1)}
		key := topology.Observation{t.heard}.Key()
		number, known := set.numbers[key]
		if known {
			set.all[number].passes.Add(fragment...)
		}
		if known || len(t.heard) == 0 {
			return
		}
		t.passes.Add(fragment...)
		for _, id := range fragment {
			t.highest = min(t.highest, m.network.Nodes[id].Rate)
		}
		t.rates = m.ratesUpTo(t.highest)
		t.responses = sync.OnceValue(func() []response { return m.responsesTo(fragment, t.highest/2) })
		set.numbers[key] = len(set.all)
		set.all = append(set.all, t)
	}
	for _, id := range m.network.Cover.Members() {
		add(topology.Path{id})
	}
	for _, fragment := range m.reading.Meter.Fragments {
		add(fragment)
	}
	return set
}

// TraceOf returns the number of a fragment's trace, unless none of its nodes is heard.
func (m *Model) TraceOf(fragment topology.Path) (number int, heard bool) {
	number, heard = m.traces().numbers[topology.Observation{m.network.Adversary.Heard(fragment)}.Key()]
	return number, heard
}

// Trace returns the heard nodes of one.
func (m *Model) Trace(number int) topology.Path { return m.traces().all[number].heard }

// Silence returns the logarithm of the chance that a node which sends at its rate is as silent as it was.
func (e *Evidence) Silence(id topology.ID) float64 {
	if len(e.sent(id)) > 0 {
		return 0
	}
	return -min(e.network.Nodes[id].Rate*e.length.Seconds()*e.awake, mostNats)
}

// Traces returns, for each, the logarithm of its Bayes factor for being on the air.
func (e *Evidence) Traces() []float64 {
	const refuted = -8 // nats, below which a trace is left out of the fit
	const mostFitted = 500
	all := e.traces().all
	nats, possible := make([]float64, len(all)), make([]float64, len(all))
	saturated := make([]float64, len(e.network.Nodes))
	for id := range saturated {
		saturated[id] = e.logSaturated(topology.ID(id))
	}
	var open []int
	for t := range all {
		possible[t] = logBottleneck(&all[t], saturated)
		if possible[t] > refuted {
			nats[t] = e.logCeiling(&all[t], refuted)
		}
		if possible[t]+nats[t] > refuted {
			open = append(open, t)
		}
	}
	slices.SortStableFunc(open, func(a, b int) int { return cmp.Compare(nats[b], nats[a]) })
	open = open[:min(len(open), mostFitted)]
	for i, estimate := range tomography.Solve(len(open), e.measurements(open)) {
		if !math.IsInf(estimate.Variance, 1) {
			nats[open[i]] = e.logOnAir(&all[open[i]], estimate)
		}
	}
	for t := range nats {
		if !e.network.Fair && len(all[t].fragment) > 1 { // the largest total leaves about every other one without any rate
			nats[t] = floats.LogSumExp([]float64{nats[t], 0}) - math.Ln2
		}
		nats[t] = max(-mostNats, min(nats[t]+possible[t], mostNats))
	}
	return nats
}

// logSaturated weighs that a node sends all that it can, but for what links lose.
func (e *Evidence) logSaturated(id topology.ID) float64 {
	if !e.network.Adversary.Hears(id) {
		return 0
	}
	seen := float64(len(e.sent(id)))
	full := e.network.Nodes[id].Rate * max(e.length-e.fill[id], 0).Seconds() * e.awake * e.leastKept[id]
	return logCount(seen, max(seen, full), 0) - logCount(seen, seen, 0)
}

// logBottleneck weighs that some node of a trace's fragments is saturated, be it unheard. Either allocation leaves no
// fragment without such a node.
func logBottleneck(t *trace, saturated []float64) float64 {
	best := math.Inf(-1)
	for _, id := range t.passes.Members() {
		best = max(best, saturated[id])
	}
	return best
}

// ratesUpTo returns those that a lane may have. No node has more lanes than a session has flows, so the
// prior is even in the logarithm between the highest rate and that share of it.
func (m *Model) ratesUpTo(highest float64) (rates []float64) {
	for share := 1.0; share*math.Sqrt2 > 1/float64(m.flows); share /= math.Sqrt2 {
		rates = append(rates, share*highest)
	}
	return rates
}

// logCeiling weighs a trace by the probes of its single hops, and by that from end to end. Other traces add to
// those, so they can only speak against it. It stops at a floor.
func (e *Evidence) logCeiling(t *trace, floor float64) (nats float64) {
	responses := t.responses()
	for _, r := range responses {
		if nats > floor && len(r.probe.way) == 1 { // which many traces share, and are measured once
			nats = min(nats, e.logRoom(t, r))
		}
	}
	for _, r := range responses {
		if nats > floor && len(r.probe.way) > 1 && r.probe.from == t.heard[0] && r.probe.to == t.heard.Destination() {
			nats = min(nats, e.logRoom(t, r))
		}
	}
	return nats
}

// logRoom weighs that what a probe found has room for a trace's cells.
func (e *Evidence) logRoom(t *trace, r response) float64 {
	found, repeated := e.excessOf(r.probe), e.repeated(r.probe)
	if repeated >= t.highest*r.share*found.seconds {
		return 0
	}
	rates, sum := t.rates, 0.0
	for _, rate := range rates {
		expected := rate * r.share * found.seconds
		variance := found.variance + expected*(1+2*found.perBurst) + square(rate*r.doubt*found.seconds)
		sum += studentRatio(min(repeated-expected, 0), variance) / studentRatio(min(repeated, 0), variance)
	}
	return math.Log(sum / float64(len(rates)))
}

// repeated returns the cells that a probe takes to be repeated. Between periodic lanes, chance adds none as a rule.
func (e *Evidence) repeated(p *probe) float64 {
	found := e.excessOf(p)
	if e.locked(p) {
		return (found.cells + found.chance) / max(found.perBurst, 1)
	}
	return found.cells
}

// measurements returns the channels and the probes that some traces pass, in cells per second.
//
// The unknowns are the rates that the lanes really had, so the Poisson noise of their counts is no error. It is one
// only for the time that two measurements do not share.
func (e *Evidence) measurements(traces []int) (all []tomography.Measurement) {
	byNode, byProbe := map[topology.ID]int{}, map[*probe]int{}
	for route, number := range traces {
		t := &e.traces().all[number]
		way := lag.Visible(e.network, t.fragment)
		for i, id := range t.fragment {
			if !e.network.Adversary.Hears(id) {
				continue
			}
			if _, known := byNode[id]; !known {
				byNode[id] = len(all)
				all = append(all, e.channelMeasurement(id))
			}
			all[byNode[id]].Terms = append(all[byNode[id]].Terms, tomography.Term{Route: route, Factor: way[:i].Kept()})
		}
		for _, r := range t.responses() {
			if e.excessOf(r.probe).seconds == 0 || r.share == 0 {
				continue
			}
			if _, known := byProbe[r.probe]; !known {
				byProbe[r.probe] = len(all)
				all = append(all, e.probeMeasurement(r))
			}
			all[byProbe[r.probe]].Terms = append(all[byProbe[r.probe]].Terms, tomography.Term{Route: route, Factor: r.share})
		}
	}
	return all
}

func (e *Evidence) channelMeasurement(id topology.ID) tomography.Measurement {
	filling := min(e.fill[id], e.length/2)
	cells, seconds := float64(len(e.sent(id))), (e.length-filling/2).Seconds()*e.awake
	unshared := filling.Seconds() / e.length.Seconds()
	variance := 1 + 2*cells*unshared + square(cells*unshared/2)
	if !e.exact() {
		variance += square(slack * cells)
	}
	return tomography.Measurement{Value: cells / seconds, Variance: variance / square(seconds)}
}

func (e *Evidence) probeMeasurement(r response) tomography.Measurement {
	found := e.excessOf(r.probe)
	cells := max(e.repeated(r.probe), 0)
	unshared := 1 - found.seconds/(e.length.Seconds()*e.awake)
	missed := 1 - r.share
	// The doubt is for one probe by itself. Much of it is common to all, and so moves no trace into another.
	variance := found.variance + cells*(2*unshared+missed+2*found.perBurst) + square(cells*r.doubt/r.share/2)
	return tomography.Measurement{Value: e.repeated(r.probe) / found.seconds, Variance: variance / square(found.seconds)}
}

// logOnAir weighs an estimate of a trace's rate, against none.
func (e *Evidence) logOnAir(t *trace, estimate tomography.Estimate) float64 {
	const spacing = 0.2 // about half of the step between two rates
	density := 0.0
	for _, rate := range t.rates {
		variance := estimate.Variance + rate/(e.length.Seconds()*e.awake) + square(spacing*rate)
		density += studentRatio(estimate.Rate-rate, variance) / math.Sqrt(variance)
	}
	return math.Log(density/float64(len(t.rates))) - logStudent(estimate.Rate, estimate.Variance)
}
