package attacker

import (
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/topology"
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
func newModel(set *pairs.Set, cases *law.Listing) (*model, error) {
	m, links, rates := &model{Set: set, linksOf: make([][]int, len(set.All))}, index[link]{}, index[nodeRate]{}
	for id, node := range set.Network.Nodes {
		idle := nodeRate{node: topology.ID(id)}
		if set.Network.Cover.Has(idle.node) {
			if m.Carry(topology.Path{idle.node}, node.Rate); !set.Network.AutoCover {
				idle.rate = node.Rate
			}
		}
		rates.of(&m.rates, idle)
	}
	// Where no two flows can meet, neighbours say all that there is to say.
	lone := set.Network.MostFlows() == 1
	for look, class := range cases.Looks {
		alike := class.Cases
		seen := cases.Fragments(look)
		for _, id := range seen.Idle(cases.Draw(alike[0]).Cover).Members() {
			if set.Network.AutoCover {
				seen = append(seen, topology.Path{id})
			}
		}
		if err := m.addView(seen, lone, links, rates); err != nil {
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
	laneRates, err := lanes.Rates(m.Network.Graph, seen)
	if err != nil {
		return err
	}
	var shared []link
	var sent []nodeRate
	for f, fragment := range seen {
		m.Carry(fragment, laneRates[f])
		var reaching []float64
		lanes.Sending(m.Network.Graph, fragment, laneRates[f], func(id topology.ID, rate float64) {
			i := slices.IndexFunc(sent, func(r nodeRate) bool { return r.node == id })
			if i < 0 {
				i, sent = len(sent), append(sent, nodeRate{node: id})
			}
			sent[i].rate, reaching = sent[i].rate+rate, append(reaching, rate)
		})
		m.Along(fragment, func(p, from, to int) {
			if i := slices.IndexFunc(shared, func(l link) bool { return l.pair == p }); i >= 0 {
				shared[i].rate += reaching[to]
			} else if laneRates[f] > 0 && (!lone || len(m.Network.Adversary.Heard(fragment[from:to])) == 1) {
				shared = append(shared, link{p, reaching[to]})
			}
		})
	}
	var v view
	for _, l := range shared {
		l.rate = adversary.Roughly(l.rate)
		v.links = append(v.links, links.of(&m.links, l))
	}
	for _, r := range sent {
		if r.rate = adversary.Roughly(r.rate); r.rate != adversary.Roughly(m.rates[r.node].rate) && m.Network.Adversary.Hears(r.node) {
			v.rates = append(v.rates, rates.of(&m.rates, r))
		}
	}
	m.views = append(m.views, v)
	return nil
}
