package attacker

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
)

// A model is what each look would put on the air, from public knowledge.
type model struct {
	*pairs.Set
	views []view // by look
	links []link
	// linksOf holds each pair's indexes into links.
	linksOf [][]int
	// rates begins with each node's rate while no fragment needs it.
	rates []nodeRate
}

// A link says that a pair's channels carry the same cells, at some rate.
type link struct {
	pair int
	rate float64
}

type nodeRate struct {
	node topology.ID
	rate float64
}

// A view is an observation, as indexes into model.links and model.rates. It lists only
// the rates that differ from those of idle nodes.
type view struct{ links, rates []int }

// An index numbers values in the order in which they first appear.
type index[T comparable] map[T]int

func (x index[T]) of(list *[]T, value T) int {
	i, ok := x[value]
	if !ok {
		i, x[value], *list = len(*list), len(*list), append(*list, value)
	}
	return i
}

// newModel also completes the set of pairs.
func newModel(set *pairs.Set, cases *plan.Cases) (*model, error) {
	m, links, rates := &model{Set: set, linksOf: make([][]int, len(set.All))}, index[link]{}, index[nodeRate]{}
	for id, node := range set.Network.Nodes {
		idle := nodeRate{node: topology.ID(id)}
		if set.Network.Cover.Has(idle.node) {
			idle.rate = node.Rate
			m.Carry(topology.Path{idle.node}, node.Rate)
		}
		rates.of(&m.rates, idle)
	}
	// Where no two flows can meet, neighbours say all that there is to say.
	lone := !slices.ContainsFunc(set.Network.Sessions, func(s topology.Session) bool { return len(s.Flows) > 1 })
	for look := range cases.Alike {
		if err := m.addView(cases.Fragments(look), lone, links, rates); err != nil {
			return nil, err
		}
	}
	for i, l := range m.links {
		m.linksOf[l.pair] = append(m.linksOf[l.pair], i)
	}
	m.Characterize()
	return m, nil
}

func (m *model) addView(seen topology.Observation, lone bool, links index[link], rates index[nodeRate]) error {
	laneRates, err := lanes.Rates(m.Network, seen)
	if err != nil {
		return err
	}
	var shared []link
	var sent []nodeRate
	for f, fragment := range seen {
		m.Carry(fragment, laneRates[f])
		var reaching []float64
		lanes.Sending(m.Network, fragment, laneRates[f], func(id topology.ID, rate float64) {
			i := slices.IndexFunc(sent, func(r nodeRate) bool { return r.node == id })
			if i < 0 {
				i, sent = len(sent), append(sent, nodeRate{node: id})
			}
			sent[i].rate, reaching = sent[i].rate+rate, append(reaching, rate)
		})
		m.Along(fragment, func(p, from, to int) {
			if i := slices.IndexFunc(shared, func(l link) bool { return l.pair == p }); i >= 0 {
				shared[i].rate += reaching[to]
			} else if laneRates[f] > 0 && (!lone || to == from+1) {
				shared = append(shared, link{p, reaching[to]})
			}
		})
	}
	var v view
	for _, l := range shared {
		l.rate = roughly(l.rate)
		v.links = append(v.links, links.of(&m.links, l))
	}
	for _, r := range sent {
		if r.rate = roughly(r.rate); r.rate != roughly(m.rates[r.node].rate) {
			v.rates = append(v.rates, rates.of(&m.rates, r))
		}
	}
	m.views = append(m.views, v)
	return nil
}

// roughly keeps eight bits of a rate, so that lossy links do not make every view's its own.
func roughly(rate float64) float64 {
	fraction, exponent := math.Frexp(rate)
	return math.Ldexp(math.Round(fraction*256)/256, exponent)
}
