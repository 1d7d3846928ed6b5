package public

import (
	"runtime"
	"slices"
	"sync"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Laws give each session of a run the law under its own adversary. They are safe for concurrent use.
type Laws struct {
	// Whole is that of the network's adversary. With known: false, that one hears all from outside.
	Whole law.Law
	Facts *Facts
	own   *PerAdversary[law.Law]
}

// NewLaws takes the law of a run's network and strategy.
func NewLaws(whole law.Law, facts *Facts) *Laws {
	l := &Laws{Whole: whole, Facts: facts}
	l.own = NewPerAdversary(l, whole, func(index int) law.Law {
		network := whole.Network()
		return law.New(network.Against(facts.AdversaryOf(network, index)), whole.Strategy())
	})
	return l
}

// Of returns the law of the session at an index into the windows.
func (l *Laws) Of(index int) law.Law { return l.own.Of(index) }

// Vary reports whether the sessions have adversaries of their own.
func (l *Laws) Vary() bool { return l.Whole.Network().Unknown != nil }

// sets tell the adversaries of one run apart.
type sets struct{ unheard, corrupt topology.Set }

func (l *Laws) setsOf(index int) sets {
	a := l.Facts.AdversaryOf(l.Whole.Network(), index)
	return sets{a.Unheard, a.Corrupt}
}

// Groups takes indexes into the windows, and returns their places, with one group for each adversary.
func (l *Laws) Groups(indexes []int) (groups [][]int) {
	numbers := map[sets]int{}
	for place, index := range indexes {
		key := l.setsOf(index)
		if _, known := numbers[key]; !known {
			numbers[key] = len(groups)
			groups = append(groups, nil)
		}
		groups[numbers[key]] = append(groups[numbers[key]], place)
	}
	return groups
}

// Each visits the places of some indexes in parallel. It takes one adversary's sessions after each other, so that
// a PerAdversary builds no value twice meanwhile.
func (l *Laws) Each(indexes []int, visit func(place int)) {
	places := slices.Concat(l.Groups(indexes)...)
	parallel.For(len(places), func(i int) { visit(places[i]) })
}

// mostCases bounds the laws that are kept at once, by their sessions or flows times their options. A case
// takes under 1 kB, with all that the attacker prepares for it.
const mostCases = 250_000

// PerAdversary holds a value for each adversary of a run, whose size goes with that of its law. It builds one when
// it is asked for. If they are too many, it keeps the first ones, which every pass over the run needs again, and the
// latest few. It is safe for concurrent use.
type PerAdversary[V any] struct {
	laws  *Laws
	whole V
	build func(index int) V
	// Of capacity values, the first so many are kept for good.
	capacity, settled int

	mutex  sync.Mutex
	values map[sets]func() V
	// kept holds the keys of values, the oldest first.
	kept []sets
}

// NewPerAdversary takes the value for the network's own adversary, and what builds that for a session's.
func NewPerAdversary[V any](laws *Laws, whole V, build func(index int) V) *PerAdversary[V] {
	cases, strategy := 0, laws.Whole.Strategy()
	for entry := range laws.Whole.Network().Prior.Entries() {
		cases += len(strategy.Options([]int{entry}))
	}
	inUse := 2 * runtime.GOMAXPROCS(0)
	capacity := max(mostCases/cases, inUse)
	return &PerAdversary[V]{laws: laws, whole: whole, build: build, capacity: capacity, settled: capacity - inUse, values: map[sets]func() V{}}
}

// Of returns the value for the session at an index into the windows.
func (p *PerAdversary[V]) Of(index int) V {
	if !p.laws.Vary() {
		return p.whole
	}
	return p.builder(index)()
}

func (p *PerAdversary[V]) builder(index int) func() V {
	key := p.laws.setsOf(index)
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.values[key] != nil {
		return p.values[key]
	}
	if len(p.kept) == p.capacity {
		delete(p.values, p.kept[p.settled])
		p.kept = slices.Delete(p.kept, p.settled, p.settled+1)
	}
	p.kept = append(p.kept, key)
	p.values[key] = sync.OnceValue(func() V { return p.build(index) })
	return p.values[key]
}
