package plan

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

const maxSimulations = 20_000

var errSimulations = fmt.Errorf("the plan needs more than the limit of %d different simulations; use fewer sessions or flows, or fewer different rates", maxSimulations)

// A table holds, for each session and each of its options, the observation and what
// the session then achieves. Every strategy is a way to pick from it.
type table struct {
	*search
	prior   []float64
	entropy float64
	entries [][]entry // by session, then by option
	relays  [][]topology.ID
	loads   []load
	// observations counts the distinct ones, and size the entries.
	observations, size int
	// linkDelay is the part of the mean delay that no strategy changes, in seconds.
	linkDelay float64
	// exchange, if set, makes the price count: it is what a delivered cell is worth, in cells on the air.
	// Ceiling is then the most that can be on the air.
	exchange, ceiling float64
	// covers holds, for each observation that cover: auto has added, the nodes that transmit.
	covers map[int32]topology.Set
}

type entry struct {
	observation, load int32
	// air is the cells per second that all nodes send.
	air float32
}

// A load is a session with a covert set, as far as its rates go. Many entries share one.
type load struct {
	flows       []flowOfShape
	rate, delay float64
	// worth is what the planner maximizes: the rate, or the delay saved. It is negative
	// if the load breaks the bound on loss, or slows a source whose rate is fixed.
	worth float64
}

type flowOfShape struct {
	shape *shape
	index int
	kept  float64
	// held is the time that its cells spend on links and in mixes.
	held float64
}

func (t *table) worth(e entry) float64 {
	if t.exchange > 0 {
		return t.value(t.loads[e.load].rate, float64(e.air))
	}
	return t.loads[e.load].worth
}

// value is never negative.
func (t *table) value(rate, air float64) float64 { return t.ceiling + t.exchange*rate - air }

// tabulate narrows the search until its simulations are few enough.
func (p *Planner) tabulate(compare bool) (*table, error) {
	n, budget := p.network, maxOptions
	switch {
	case !compare:
		return p.fill(&search{network: n, exhaust: -1, sets: []topology.Set{n.Covert}})
	case p.chains && plain(n):
		budget = maxChainOptions
	case p.chains:
		budget = maxChainOptions / 4
	}
	for ; ; budget /= 4 {
		t, err := p.fill(newSearch(n, budget))
		if !errors.Is(err, errSimulations) || budget < 2*len(n.Prior.Entries()) {
			return t, err
		}
		maps.DeleteFunc(p.shapes, func(_ string, s *shape) bool { return s.flows == nil })
	}
}

func (p *Planner) fill(options *search) (*table, error) {
	n := p.network
	t := &table{search: options, prior: prior.Weights(n.Prior)}
	t.entropy = theory.Entropy(t.prior)
	observations, chains, kinds := map[string]int32{}, map[string]int32{}, kindsOf(n)
	quick := p.chains && plain(n)
	var chain []byte
	cover := ratesOf(n, n.Cover)
	t.ceiling = 1.001 * ratesOf(n, n.Transmitters())
	for s := range n.Prior.Entries() {
		if err := p.step("listing options", s, len(n.Prior.Entries())); err != nil {
			return nil, err
		}
		session := &n.Prior.Entries()[s]
		var row []entry
		for _, covert := range options.options(s) {
			key := new(p.observer.Look(session, topology.Choice{Covert: covert, Cover: n.Cover})).Key()
			observation, known := observations[key]
			if !known {
				observation = int32(len(observations))
				observations[key] = observation
			}
			var index int32
			var air float64
			if known = false; quick {
				chain, air = appendChain(chain[:0], n, kinds, session.Flows[0].Path, &covert)
				air += cover
				index, known = chains[string(chain)]
			}
			if !known {
				l, sent, err := p.loadOf(session, covert)
				if err != nil {
					return nil, err
				}
				if index, t.loads, air = int32(len(t.loads)), append(t.loads, l), sent; quick {
					chains[string(chain)] = index
				}
			}
			row = append(row, entry{observation, index, float32(air)})
		}
		if len(p.shapes) > 2*maxSimulations && p.unsolved().simulations > maxSimulations {
			return nil, errSimulations
		}
		t.entries, t.relays, t.size = append(t.entries, slices.Clip(row)), append(t.relays, session.Relays().Members()), t.size+len(row)
		for _, flow := range session.Flows {
			t.linkDelay += session.Probability * n.Delay(flow.Path).Seconds() / float64(len(session.Flows))
		}
	}
	t.observations = len(observations)
	if err := p.solveAll(); err != nil {
		return nil, err
	}
	t.appraise()
	return t, nil
}

// kindsOf numbers the nodes so that those with the same settings share a number.
func kindsOf(n *spec.Network) (kinds []uint16) {
	numbers := map[string]uint16{}
	for _, node := range n.Nodes {
		key := fmt.Sprint(node.Rate, node.Schedule, node.Tick, node.Deadlines, node.MeanDelay)
		if numbers[key] == 0 {
			numbers[key] = uint16(len(numbers) + 1)
		}
		kinds = append(kinds, numbers[key])
	}
	return kinds
}

// appendChain describes a lone flow over plain links completely: for each fragment, its
// first node and its slowest. It also returns what the flow adds to the air, beyond the cover that it replaces.
func appendChain(key []byte, n *spec.Network, kinds []uint16, path topology.Path, covert *topology.Set) (_ []byte, air float64) {
	head, slowest, nodes := path[0], path[0], 0.0
	for i, id := range path[1:] {
		if nodes++; n.Cover.Has(path[i]) {
			air -= n.Nodes[path[i]].Rate
		}
		if i == len(path)-2 || covert.Has(id) {
			key = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(key, kinds[head]), kinds[slowest])
			head, slowest, nodes, air = id, id, 0, air+nodes*n.Nodes[slowest].Rate
		} else if n.Nodes[id].Rate < n.Nodes[slowest].Rate {
			slowest = id
		}
	}
	return key, air
}

func ratesOf(n *spec.Network, nodes topology.Set) (total float64) {
	for _, id := range nodes.Members() {
		total += n.Nodes[id].Rate
	}
	return total
}

func (p *Planner) loadOf(session *topology.Session, covert topology.Set) (result load, air float64, err error) {
	l, err := p.builder.Build(session, covert)
	if err != nil {
		return result, 0, err
	}
	if p.network.MaxLoss > 0 && slowsASource(p.network, session, l) {
		result.worth = -1
	}
	reduced, kept := p.reduce(l)
	for _, c := range componentsOf(reduced) {
		s := p.shapeOf(reduced, &c)
		for i, f := range c.flows {
			links := p.network.Delay(l.Flows[f].Path)
			result.flows = append(result.flows, flowOfShape{s, i, kept[f], (held(&l.Flows[f]) + links).Seconds()})
			result.delay -= links.Seconds() / float64(len(l.Flows)) // which table.linkDelay has
		}
	}
	return result, l.OnAir(p.network.Graph, p.network.Cover), nil
}

// slowsASource reports whether a node that only starts flows sends at less than its rate.
func slowsASource(n *spec.Network, session *topology.Session, l *lanes.Layout) bool {
	sent, relays := map[topology.ID]float64{}, session.Relays()
	for _, lane := range l.Lanes {
		sent[lane.Node] += lane.Rate
	}
	return slices.ContainsFunc(session.Flows, func(f topology.Flow) bool {
		return !relays.Has(f.Path[0]) && sent[f.Path[0]] < 0.999*n.Nodes[f.Path[0]].Rate
	})
}

// appraise reads each load's results off its solved shapes.
func (t *table) appraise() {
	longest := 0.0
	for i := range t.loads {
		l := &t.loads[i]
		var o Outcome
		for _, f := range l.flows {
			flow := f.shape.flows[f.index]
			flow.Delay += f.held
			if l.rate, o.Flows = l.rate+f.kept*flow.Delivered, append(o.Flows, flow); f.shape.lossy {
				l.worth = -1
			}
		}
		l.delay += o.MeanDelay()
		l.flows, longest = nil, max(longest, l.delay)
	}
	for i := range t.loads {
		if l := &t.loads[i]; t.network.MaxLoss == 0 {
			l.worth = l.rate
		} else if l.worth == 0 {
			l.worth = longest + 1e-9 - l.delay
		}
	}
}

type backlog struct {
	shapes      []*shape
	simulations int
}

func (p *Planner) unsolved() (b backlog) {
	for _, s := range p.shapes {
		if s.flows == nil {
			if b.shapes = append(b.shapes, s); !s.closed {
				b.simulations++
			}
		}
	}
	return b
}

func (p *Planner) solveAll() error {
	b := p.unsolved()
	if b.simulations > maxSimulations {
		return errSimulations
	}
	var done atomic.Int64
	parallel.For(len(b.shapes), func(i int) {
		if p.ctx.Err() == nil {
			p.progress("simulating relays", int(done.Add(1))-1, len(b.shapes))
			b.shapes[i].solve(p.epochsFor(b.shapes[i], b.simulations))
		}
	})
	return p.ctx.Err()
}
