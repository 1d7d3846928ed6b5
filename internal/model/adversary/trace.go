package adversary

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Trace is what is heard of a fragment: its lane's schedule, and the steps that shape the timing of its
// cells, up to the last node that is heard.
type Trace struct {
	Schedule schedule.Kind
	Tick     time.Duration
	Steps    []Step
	// Rates has the cells per second at each heard node.
	Rates []float64
}

// A Step is a link and the node at its end. The first step of a trace has no link.
type Step struct {
	Link topology.Link
	// Mark is the link's place among the marked ones, or -1.
	Mark int
	// Node is Nameless unless it is heard, or keeps a grid whose phase would show behind it.
	Node topology.ID
	Mix  match.Mix
}

// Nameless stands for a node that leaves no sign of which it is.
const Nameless = topology.ID(topology.MaxNodes)

// key returns a string that only equal traces share. It says where it ends, and starts unlike a Conversation's.
func (t *Trace) key() string {
	key := append(make([]byte, 0, 128), '{')
	key = append(key, t.Schedule...)
	key = append(key, 0)
	key = appendNumbers(key, int64(t.Tick), int64(len(t.Steps)), int64(len(t.Rates)))
	for _, step := range t.Steps {
		key = appendNumbers(key, int64(step.Link.Delay), int64(step.Link.Jitter), int64(math.Float64bits(step.Link.Loss)))
		key = appendNumbers(key, int64(step.Mark), int64(step.Node), int64(step.Mix.Exponential), int64(step.Mix.Batch))
	}
	for _, rate := range t.Rates {
		key = appendNumbers(key, int64(math.Float64bits(rate)))
	}
	return string(key)
}

func appendNumbers(key []byte, numbers ...int64) []byte {
	for _, number := range numbers {
		key = binary.AppendVarint(key, number)
	}
	return key
}

// shapes reports whether a step does more to a Poisson stream than to thin it.
func (s Step) shapes() bool {
	return s.Link.Delay > 0 || s.Link.Jitter > 0 || s.Mark >= 0 || s.Mix != match.Mix{}
}

// memoryless reports whether the trace is a Poisson stream at each node. Two such streams add up to one.
func (t *Trace) memoryless() bool {
	batches := slices.ContainsFunc(t.Steps, func(s Step) bool { return s.Mix.Batch > 0 })
	return t.Schedule == schedule.Poisson && t.Tick == 0 && !batches
}

// traces follows each fragment through the nodes that are heard. It leaves out what looks like cover.
// Generous is set if a trace names something unheard that an attacker could at best estimate.
func (o *Observer) traces(seen topology.Observation, rates []float64) (traces []Trace, generous bool) {
	for f, fragment := range seen {
		trace, heard := o.trace(fragment, rates[f])
		if !heard {
			continue
		}
		generous = generous || o.namesUnheardShape(&trace)
		same := slices.IndexFunc(traces, func(t Trace) bool { return t.memoryless() && slices.Equal(t.Steps, trace.Steps) })
		if same >= 0 && trace.memoryless() {
			floats.Add(traces[same].Rates, trace.Rates)
		} else {
			traces = append(traces, trace)
		}
	}
	for _, trace := range traces {
		for i, rate := range trace.Rates {
			trace.Rates[i] = Roughly(rate)
		}
	}
	return slices.DeleteFunc(traces, o.looksLikeCover), generous
}

func (o *Observer) trace(fragment topology.Path, rate float64) (trace Trace, heard bool) {
	for len(fragment) > 0 && !o.Hears(fragment.Destination()) {
		fragment = fragment[:len(fragment)-1]
	}
	if len(fragment) == 0 {
		return trace, false
	}
	head := &o.graph.Nodes[fragment[0]]
	trace = Trace{Schedule: head.Schedule, Tick: head.Tick}
	for i := range fragment {
		trace.Steps = append(trace.Steps, o.step(fragment, i))
	}
	lanes.Sending(o.graph, fragment, rate, func(id topology.ID, rate float64) {
		if o.Hears(id) {
			trace.Rates = append(trace.Rates, rate)
		}
	})
	// A Poisson stream that was only handed on looks as if it began at the first heard node.
	first := slices.IndexFunc(fragment, o.Hears)
	if trace.Schedule == schedule.Poisson && trace.Tick == 0 && !slices.ContainsFunc(trace.Steps[:first+1], Step.shapes) {
		trace.Steps = trace.Steps[first:]
		trace.Steps[0].Link = topology.Link{}
	}
	return trace, true
}

func (o *Observer) step(fragment topology.Path, i int) Step {
	id := fragment[i]
	step, keepsGrid := Step{Node: id, Mark: -1}, o.graph.Nodes[id].Tick > 0
	if i > 0 {
		step.Link = o.graph.Link(fragment[i-1], id)
		step.Mark = o.Marks.Index(fragment[i-1], id)
		step.Mix = o.graph.Nodes[id].Mix
		keepsGrid = step.Mix.Batch > 0
	}
	if !o.Hears(id) && !keepsGrid {
		step.Node = Nameless
	}
	return step
}

// namesUnheardShape reports whether a trace begins at an unheard node, or passes one that shapes it. The
// time that a fragment takes to fill shows only once in a session, and a lag only the sum of its steps.
func (o *Observer) namesUnheardShape(trace *Trace) bool {
	for i, step := range trace.Steps {
		if step.Node != Nameless && o.Hears(step.Node) {
			continue
		}
		if i == 0 || step.shapes() || trace.Steps[i+1].shapes() { // the last step is heard
			return true
		}
	}
	return false
}

func (o *Observer) looksLikeCover(trace Trace) bool {
	if len(trace.Steps) > 1 || !o.cover.Has(trace.Steps[0].Node) {
		return false
	}
	node := &o.graph.Nodes[trace.Steps[0].Node]
	return trace.Rates[0] == Roughly(node.Rate) && trace.Schedule == node.Schedule && trace.Tick == node.Tick
}

// Roughly keeps eight bits of a rate, which is about what a long session tells of it.
func Roughly(rate float64) float64 {
	fraction, exponent := math.Frexp(rate)
	return math.Ldexp(math.Round(fraction*256)/256, exponent)
}
