package plan

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync"

	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Limits on comparing covert sets. A fixed set is planned at any size.
const (
	MaxRelays       = 12
	MaxCombinations = 1 << 18 // sessions × covert sets
	maxSimulations  = 8000
)

// A table holds, for each session and each covert set, the sum-rate and the
// observation. Every strategy is a way to pick from it.
type table struct {
	prior   []float64
	entropy float64
	sets    []topology.Set
	entries [][]entry // by session, then by set
	// observations counts the distinct ones.
	observations int
}

type entry struct {
	observation int
	rate        float64
}

// CheckSize returns an error if network has too many covert sets to compare.
func CheckSize(network *topology.Network) error {
	relays := len(network.Relays().Members())
	if relays > MaxRelays {
		return fmt.Errorf("the planner compares the covert sets of at most %d relays, and the sessions use %d; use fewer relays, or fix the set with covert", MaxRelays, relays)
	}
	if combinations(network) > MaxCombinations {
		return fmt.Errorf("%d sessions × %d covert sets of %d relays is above the planner's limit of %d; use fewer sessions or relays, or fix the set with covert",
			len(network.Sessions), 1<<relays, relays, MaxCombinations)
	}
	return nil
}

func (p *Planner) tabulate(sets []topology.Set) (*table, error) {
	t := &table{prior: p.network.Prior(), sets: sets}
	t.entropy = theory.Entropy(t.prior)
	observations := map[string]int{}
	var shapes [][]*shape
	for s := range p.network.Sessions {
		session := &p.network.Sessions[s]
		row := make([]entry, len(sets))
		for b, covert := range sets {
			key := session.Observe(covert).Key()
			if _, ok := observations[key]; !ok {
				observations[key] = len(observations)
			}
			row[b].observation = observations[key]
			l, err := p.builder.Build(session, covert)
			if err != nil {
				return nil, err
			}
			var parts []*shape
			for _, c := range componentsOf(l) {
				parts = append(parts, p.shapeOf(l, &c))
			}
			shapes = append(shapes, parts)
		}
		t.entries = append(t.entries, row)
	}
	t.observations = len(observations)
	if err := p.solveAll(); err != nil {
		return nil, err
	}
	for i, parts := range shapes {
		for _, s := range parts {
			t.entries[i/len(sets)][i%len(sets)].rate += s.sumRate()
		}
	}
	return t, nil
}

func (p *Planner) solveAll() error {
	unsolved, simulations := make(chan *shape, len(p.shapes)), 0
	for _, s := range p.shapes {
		if s.flows == nil {
			unsolved <- s
			if !s.closed {
				simulations++
			}
		}
	}
	close(unsolved)
	if simulations > maxSimulations {
		return fmt.Errorf("the plan needs %d different simulations, and the limit is %d; use fewer sessions or relays, or fewer different rates", simulations, maxSimulations)
	}
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for s := range unsolved {
				s.solve(p.epochs)
			}
		})
	}
	workers.Wait()
	return nil
}

// A weight is the probability of one of the table's sets.
type weight struct {
	set int
	p   float64
}

// A mixture is q(B|S), with the point that it reaches.
type mixture struct {
	Point
	q [][]weight // by session
}

// measure returns q with its anonymity, H(S|Ŝ)/H(S), and its mean sum-rate.
func (t *table) measure(q [][]weight) *mixture {
	m := &mixture{q: q}
	marginal, given := make([]float64, t.observations), make([]float64, t.observations)
	joint := 0.0 // H(S, Ŝ)
	for s, weights := range q {
		for _, w := range weights {
			e := t.entries[s][w.set]
			given[e.observation] += t.prior[s] * w.p
			m.SumRate += t.prior[s] * w.p * e.rate
		}
		for _, w := range weights {
			if o := t.entries[s][w.set].observation; given[o] > 0 {
				joint -= given[o] * math.Log2(given[o])
				marginal[o], given[o] = marginal[o]+given[o], 0
			}
		}
	}
	m.Anonymity = 1 // a single session has nothing to hide
	if t.entropy > 0 {
		// Rounding lets perfect anonymity be exactly 1.
		m.Anonymity = min(max(math.Round((joint-theory.Entropy(marginal))/t.entropy*1e10)/1e10, 0), 1)
	}
	return m
}

// fixed returns the strategy that always uses one set.
func (t *table) fixed(set int) *mixture {
	return t.measure(slices.Repeat([][]weight{{{set, 1}}}, len(t.prior)))
}

// blend returns the strategy that uses b with the given probability and a otherwise.
func (t *table) blend(a, b *mixture, share float64) *mixture {
	q := make([][]weight, len(a.q))
	for s := range q {
		p := make([]float64, len(t.sets))
		for _, w := range a.q[s] {
			p[w.set] += (1 - share) * w.p
		}
		for _, w := range b.q[s] {
			p[w.set] += share * w.p
		}
		for set := range p {
			if p[set] > 0 {
				q[s] = append(q[s], weight{set, p[set]})
			}
		}
	}
	return t.measure(q)
}
