package predict

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync/atomic"

	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

const maxSimulations = 20_000

// ErrSimulations refuses a batch that is too large.
var ErrSimulations = fmt.Errorf("the plan needs more than the limit of %d different simulations; use fewer sessions or flows, or fewer different rates", maxSimulations)

// A Load is what the optimizer needs of an Outcome. Many sessions share one.
type Load struct {
	SumRate float64
	// MeanDelay leaves out the session's LinkDelay, which no strategy changes.
	MeanDelay    float64
	LeastMaxLoss float64
}

// A Batch predicts millions of sessions at once. They are added first, and then their shapes are solved on all cores.
type Batch struct {
	*Predictor
	pending []pendingLoad
	// lone finds the load of a session with one flow without laying it out. It is nil unless the network HasLoneFlows.
	lone *loneFlows
}

type pendingLoad struct {
	flows []pendingFlow
	// linkDelay is that of the first session with this load.
	linkDelay    float64
	slowsASource bool
}

type pendingFlow struct {
	shape            *shape
	index            int
	kept, fixedDelay float64
}

// NewBatch returns an empty one.
func (p *Predictor) NewBatch() *Batch {
	maps.DeleteFunc(p.shapes, func(_ string, s *shape) bool { return !s.solved() }) // of a batch that was given up
	b := &Batch{Predictor: p}
	if p.HasLoneFlows() {
		b.lone = p.newLoneFlows()
	}
	return b
}

// HasLoneFlows reports whether each session is one flow over plain links. Those are the quickest to add.
func (p *Predictor) HasLoneFlows() bool {
	return p.network.MostFlows() == 1 && hasPlainLinks(p.network)
}

// LinkDelay returns the mean over a session's flows of their time on links, in seconds.
func (p *Predictor) LinkDelay(session *topology.Session) (delay float64) {
	for _, flow := range session.Flows {
		delay += p.network.Delay(flow.Path).Seconds()
	}
	return delay / float64(len(session.Flows))
}

// Add returns the index of a session's load, and its cells on the air with the network's cover.
func (b *Batch) Add(session *topology.Session, covert topology.Set) (load int32, onAir float64, err error) {
	if b.lone == nil {
		return b.layOut(session, covert)
	}
	key, onAir := b.lone.describe(&session.Flows[0], &covert)
	load, known := b.lone.loads[string(key)]
	if !known {
		load, _, err = b.layOut(session, covert)
		b.lone.loads[string(key)] = load
	}
	return load, onAir, err
}

func (b *Batch) layOut(session *topology.Session, covert topology.Set) (index int32, onAir float64, err error) {
	split, err := b.split(session, covert, b.rememberedShape)
	if err != nil {
		return 0, 0, err
	}
	load := pendingLoad{linkDelay: b.LinkDelay(session), slowsASource: b.slowsASource(split.layout)}
	for _, part := range split.parts {
		for i, f := range part.flows {
			load.flows = append(load.flows, pendingFlow{part.shape, i, split.kept[f], b.fixedDelay(&split.layout.Flows[f])})
		}
	}
	b.pending = append(b.pending, load)
	return int32(len(b.pending) - 1), split.layout.OnAir(b.network.Graph, b.network.Cover), nil
}

// Overfull reports whether Solve is sure to fail. It looks closely only once that is likely.
func (b *Batch) Overfull() bool {
	if len(b.shapes) <= 2*maxSimulations {
		return false
	}
	_, simulations := b.unsolved()
	return simulations > maxSimulations
}

func (b *Batch) unsolved() (shapes []*shape, simulations int) {
	for _, s := range b.shapes {
		if s.solved() {
			continue
		}
		shapes = append(shapes, s)
		if !s.closed {
			simulations++
		}
	}
	return shapes, simulations
}

// Solve returns the loads.
func (b *Batch) Solve(meter progress.Meter) ([]Load, error) {
	shapes, simulations := b.unsolved()
	if simulations > maxSimulations {
		return nil, ErrSimulations
	}
	err := solveAll(shapes, meter, func(s *shape) int { return b.effort.epochs(s, simulations) })
	if err != nil {
		return nil, err
	}
	loads := make([]Load, len(b.pending))
	for i := range b.pending {
		loads[i] = b.pending[i].result()
	}
	return loads, nil
}

func solveAll(shapes []*shape, meter progress.Meter, epochs func(*shape) int) error {
	var begun atomic.Int64
	parallel.For(len(shapes), func(i int) {
		if meter.Step(int(begun.Add(1))-1, len(shapes)) == nil {
			shapes[i].solve(epochs(shapes[i]))
		}
	})
	return meter.Err()
}

func (p *pendingLoad) result() (load Load) {
	flows := make([]FlowRates, len(p.flows))
	for i, f := range p.flows {
		flows[i] = f.shape.flows[f.index].outside(f.kept, f.fixedDelay)
		load.SumRate += flows[i].Delivered
		load.LeastMaxLoss = max(load.LeastMaxLoss, f.shape.leastMaxLoss)
	}
	load.MeanDelay = meanDelay(flows) - p.linkDelay
	if p.slowsASource {
		load.LeastMaxLoss = math.Inf(1)
	}
	return load
}

// loneFlows describes single flows over plain links. Each fragment then runs at the rate of its slowest node.
type loneFlows struct {
	nodes []topology.Node
	cover topology.Set
	// coverRate is that of all nodes of cover.
	coverRate float64
	// kinds numbers the nodes, so that those with the same settings share a number.
	kinds []uint16
	// traffics numbers them from 1.
	traffics map[workload.Traffic]uint64
	loads    map[string]int32
	key      []byte
}

func (p *Predictor) newLoneFlows() *loneFlows {
	l := &loneFlows{nodes: p.network.Nodes, cover: p.network.Cover, traffics: map[workload.Traffic]uint64{}, loads: map[string]int32{}}
	l.coverRate = TotalRate(p.network.Graph, l.cover)
	var settings []string
	for _, node := range l.nodes {
		own := fmt.Sprint(node.Rate, node.Schedule, node.Tick, node.Deadlines, node.MeanDelay)
		if !slices.Contains(settings, own) {
			settings = append(settings, own)
		}
		l.kinds = append(l.kinds, uint16(slices.Index(settings, own)))
	}
	return l
}

// describe returns a key that only flows with the same load share: the traffic, and the kinds of each fragment's
// first node and of its slowest. It is valid until the next call.
func (l *loneFlows) describe(flow *topology.Flow, covert *topology.Set) (key []byte, onAir float64) {
	l.key = binary.AppendUvarint(l.key[:0], l.numberOf(flow.Traffic))
	onAir = l.coverRate
	senders := flow.Path.Senders()
	for start := 0; start < len(senders); {
		slowest, end := senders[start], start+1
		for ; end < len(senders) && !covert.Has(senders[end]); end++ {
			if l.nodes[senders[end]].Rate < l.nodes[slowest].Rate {
				slowest = senders[end]
			}
		}
		l.key = binary.BigEndian.AppendUint16(l.key, l.kinds[senders[start]])
		l.key = binary.BigEndian.AppendUint16(l.key, l.kinds[slowest])
		onAir += float64(end-start) * l.nodes[slowest].Rate
		start = end
	}
	for _, id := range senders {
		if l.cover.Has(id) {
			onAir -= l.nodes[id].Rate
		}
	}
	return l.key, onAir
}

// numberOf returns 0 for a source that always has data.
func (l *loneFlows) numberOf(traffic *workload.Traffic) uint64 {
	if traffic == nil {
		return 0
	}
	if l.traffics[*traffic] == 0 {
		l.traffics[*traffic] = uint64(len(l.traffics) + 1)
	}
	return l.traffics[*traffic]
}

// TotalRate returns the cells per second that some nodes send when they give cover.
func TotalRate(graph *topology.Graph, nodes topology.Set) (total float64) {
	for _, id := range nodes.Members() {
		total += graph.Nodes[id].Rate
	}
	return total
}
