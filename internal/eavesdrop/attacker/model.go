package attacker

import (
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
)

// A model is what each session would put on the air, from public knowledge.
type model struct {
	network *topology.Network
	cases   *plan.Cases
	// pairs holds the ordered pairs of channels that are tested, each beside its reverse.
	pairs     []pair
	pairIndex map[[2]topology.ID]int
	// reach is the most hops between the two channels of a tested pair.
	reach    int
	channels []channel
	gridded  bool // some channel is
	// hidden is indexed like cases.All: the pairs on one path that the plan says are independent.
	hidden [][]int32
	views  []view // by look
	links  []link
	// rates begins with each node's rate while no fragment needs it.
	rates []nodeRate
	bins  int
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

func newModel(network *topology.Network, facts *public.Facts, strategy plan.Strategy) (*model, error) {
	m := &model{
		network: network, cases: plan.NewCases(network, strategy),
		pairIndex: map[[2]topology.ID]int{}, channels: make([]channel, len(network.Nodes)),
	}
	m.addPairs(facts)
	links, rates := index[link]{}, index[nodeRate]{}
	for id, node := range network.Nodes {
		idle := nodeRate{node: topology.ID(id)}
		if network.Cover.Has(idle.node) {
			idle.rate = node.Rate
			m.carry(topology.Path{idle.node}, node.Rate)
		}
		rates.of(&m.rates, idle)
	}
	for _, alike := range m.cases.Alike {
		seen := network.Sessions[m.cases.All[alike[0]].Session].Observe(m.cases.Covert(alike[0]))
		if err := m.addView(seen, links, rates); err != nil {
			return nil, err
		}
	}
	for _, c := range m.cases.All {
		m.hidden = append(m.hidden, m.hiddenPairs(&network.Sessions[c.Session], &m.views[c.Look]))
	}
	for i, l := range m.links {
		m.pairs[l.pair].links = append(m.pairs[l.pair].links, i)
	}
	const deadlines = 4 // the longest lag
	longest := time.Millisecond
	for id := range network.Nodes {
		longest = max(longest, deadlines*network.Nodes[id].VisibleDeadline(), 4*m.channels[id].tick)
		m.gridded = m.gridded || m.channels[id].gridded()
	}
	for p := range m.pairs {
		m.pairs[p].characterize(m)
		longest = max(longest, 2*m.pairs[p].spread)
	}
	m.bins = 1 + binOf(longest)
	return m, nil
}

// along calls each for the tested pairs of a node and a later one.
func (m *model) along(nodes topology.Path, each func(p, from, to int)) {
	for to := range nodes {
		for from := max(0, to-m.reach); from < to; from++ {
			if p, ok := m.pairIndex[[2]topology.ID{nodes[from], nodes[to]}]; ok { // most destinations cannot transmit
				each(p, from, to)
			}
		}
	}
}

func (m *model) addView(seen topology.Observation, links index[link], rates index[nodeRate]) error {
	laneRates, err := lanes.Rates(m.network, seen)
	if err != nil {
		return err
	}
	var shared []link
	var sent []nodeRate
	for f, fragment := range seen {
		m.carry(fragment, laneRates[f])
		var reaching []float64
		lanes.Sending(m.network, fragment, laneRates[f], func(id topology.ID, rate float64) {
			i := slices.IndexFunc(sent, func(r nodeRate) bool { return r.node == id })
			if i < 0 {
				i, sent = len(sent), append(sent, nodeRate{node: id})
			}
			sent[i].rate, reaching = sent[i].rate+rate, append(reaching, rate)
		})
		m.along(fragment, func(p, _, to int) {
			if i := slices.IndexFunc(shared, func(l link) bool { return l.pair == p }); i >= 0 {
				shared[i].rate += reaching[to]
			} else if laneRates[f] > 0 {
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

func (m *model) hiddenPairs(session *topology.Session, v *view) (hidden []int32) {
	for _, flow := range session.Flows {
		m.along(flow.Path, func(p, _, _ int) {
			if !slices.ContainsFunc(v.links, func(l int) bool { return m.links[l].pair == p }) && !slices.Contains(hidden, int32(p)) {
				hidden = append(hidden, int32(p))
			}
		})
	}
	return slices.Clip(hidden)
}
