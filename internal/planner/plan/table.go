package plan

import (
	"errors"
	"slices"

	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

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
	rate, delay float64
	// worth is what the planner maximizes: the rate, or the delay saved. It is negative
	// if the load breaks the bound on loss, or slows a source whose rate is fixed.
	worth float64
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
	case p.HasLoneFlows():
		budget = maxChainOptions
	case p.chains:
		budget = maxChainOptions / 4
	}
	for ; ; budget /= 4 {
		t, err := p.fill(newSearch(n, budget))
		if !errors.Is(err, predict.ErrSimulations) || budget < 2*len(n.Prior.Entries()) {
			return t, err
		}
	}
}

func (p *Planner) fill(options *search) (*table, error) {
	n := p.network
	t := &table{search: options, prior: prior.Weights(n.Prior)}
	t.entropy = theory.Entropy(t.prior)
	observations, batch := map[string]int32{}, p.NewBatch()
	t.ceiling = 1.001 * predict.TotalRate(n.Graph, n.Transmitters())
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
			index, air, err := batch.Add(session, covert)
			if err != nil {
				return nil, err
			}
			row = append(row, entry{observation, index, float32(air)})
		}
		if batch.Overfull() {
			return nil, predict.ErrSimulations
		}
		t.entries, t.relays, t.size = append(t.entries, slices.Clip(row)), append(t.relays, session.Relays().Members()), t.size+len(row)
		for _, flow := range session.Flows {
			t.linkDelay += session.Probability * n.Delay(flow.Path).Seconds() / float64(len(session.Flows))
		}
	}
	t.observations = len(observations)
	loads, err := batch.Solve(p.simulating())
	longest := 0.0
	for _, l := range loads {
		longest = max(longest, l.MeanDelay)
	}
	for _, l := range loads {
		worth := l.SumRate
		if l.LeastMaxLoss > n.MaxLoss {
			worth = -1
		} else if n.MaxLoss > 0 {
			worth = longest + 1e-9 - l.MeanDelay
		}
		t.loads = append(t.loads, load{l.SumRate, l.MeanDelay, worth})
	}
	return t, err
}
