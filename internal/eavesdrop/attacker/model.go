package attacker

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
)

// A model is what each session would put on the air, from public knowledge.
type model struct {
	network *topology.Network
	// pairs holds every ordered pair of nodes that can transmit.
	pairs      []pair
	pairIndex  map[[2]topology.ID]int
	hypotheses []hypothesis
	views      []view
	links      []link
	rates      []nodeRate
	bins       int
}

type pair struct {
	from, to topology.ID
	reverse  int
	// ordered is set if some path passes from and later to.
	ordered bool
	// periodic is set if both channels can carry a periodic schedule. Their phases
	// then stay locked whether or not they have anything to do with each other.
	periodic bool
	links    []int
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

// A view is an observation, as indexes into model.links and model.rates.
type view struct{ links, rates []int }

// A hypothesis is a session with a covert set.
type hypothesis struct {
	session  int
	logPrior float64
	view     int
	// hidden are the pairs on one path that the plan says are independent.
	hidden []int
}

// intern returns the index of value in list, adding it if it is new.
func intern[T comparable](list *[]T, index map[T]int, value T) int {
	i, ok := index[value]
	if !ok {
		i, index[value], *list = len(*list), len(*list), append(*list, value)
	}
	return i
}

func newModel(network *topology.Network, strategy plan.Strategy) (*model, error) {
	m := &model{network: network, pairIndex: map[[2]topology.ID]int{}}
	m.addPairs()
	views, links, rates := map[string]int{}, map[link]int{}, map[nodeRate]int{}
	var periodic topology.Set
	for s, options := range strategy {
		session := &network.Sessions[s]
		for _, option := range options {
			seen := session.Observe(option.Covert)
			v, known := views[seen.Key()]
			if !known {
				v, views[seen.Key()] = len(m.views), len(m.views)
				if err := m.addView(seen, links, rates); err != nil {
					return nil, err
				}
			}
			for _, fragment := range seen {
				if network.Nodes[fragment[0]].Schedule == schedule.Periodic {
					periodic = periodic.Union(topology.SetOf(fragment...))
				}
			}
			m.hypotheses = append(m.hypotheses, hypothesis{s, math.Log(session.Probability * option.Probability), v, m.hiddenPairs(session, v)})
		}
	}
	for p := range m.pairs {
		m.pairs[p].periodic = periodic.Has(m.pairs[p].from) && periodic.Has(m.pairs[p].to)
	}
	for i, l := range m.links {
		m.pairs[l.pair].links = append(m.pairs[l.pair].links, i)
	}
	return m, nil
}

func (m *model) addPairs() {
	const deadlines = 4 // the longest lag
	nodes := m.network.Nodes
	m.bins = binOf(1 << 20)
	for a := range nodes {
		m.bins = max(m.bins, 1+binOf(deadlines*nodes[a].VisibleDeadline()))
		for b := range a {
			if from, to, p := topology.ID(a), topology.ID(b), len(m.pairs); len(nodes[a].Neighbours) > 0 && len(nodes[b].Neighbours) > 0 {
				m.pairIndex[[2]topology.ID{from, to}], m.pairIndex[[2]topology.ID{to, from}] = p, p+1
				m.pairs = append(m.pairs, pair{from: from, to: to, reverse: p + 1}, pair{from: to, to: from, reverse: p})
			}
		}
	}
}

// along returns the pairs of a node and a later one.
func (m *model) along(nodes topology.Path) []int {
	var pairs []int
	for i, to := range nodes {
		for _, from := range nodes[:i] {
			if p, ok := m.pairIndex[[2]topology.ID{from, to}]; ok { // most destinations cannot transmit
				pairs = append(pairs, p)
			}
		}
	}
	return pairs
}

func (m *model) addView(seen topology.Observation, links map[link]int, rates map[nodeRate]int) error {
	laneRates, err := lanes.Rates(m.network, seen)
	if err != nil {
		return err
	}
	var shared []link
	sent := make([]float64, len(m.network.Nodes))
	for f, fragment := range seen {
		for _, id := range fragment {
			sent[id] += laneRates[f]
		}
		for _, p := range m.along(fragment) {
			if i := slices.IndexFunc(shared, func(l link) bool { return l.pair == p }); i >= 0 {
				shared[i].rate += laneRates[f]
			} else if laneRates[f] > 0 {
				shared = append(shared, link{p, laneRates[f]})
			}
		}
	}
	var v view
	for _, l := range shared {
		v.links = append(v.links, intern(&m.links, links, l))
	}
	for id, rate := range sent {
		if len(m.network.Nodes[id].Neighbours) > 0 {
			v.rates = append(v.rates, intern(&m.rates, rates, nodeRate{topology.ID(id), rate}))
		}
	}
	m.views = append(m.views, v)
	return nil
}

// hiddenPairs also marks the session's pairs as ordered.
func (m *model) hiddenPairs(session *topology.Session, v int) []int {
	var hidden []int
	for _, flow := range session.Flows {
		for _, p := range m.along(flow.Path) {
			m.pairs[p].ordered = true
			if !slices.ContainsFunc(m.views[v].links, func(l int) bool { return m.links[l].pair == p }) && !slices.Contains(hidden, p) {
				hidden = append(hidden, p)
			}
		}
	}
	return hidden
}
