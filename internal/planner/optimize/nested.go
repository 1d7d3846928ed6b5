package optimize

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"sort"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

// nested is the solver for a prior that is not listed. Its α can be computed only if the strategy draws the same way
// for every session. So it does a line search along chains of nested sets, and blends two neighbours on one of them.
type nested struct {
	*estimator
	family
	// worth is what its curve trades for anonymity.
	worth func(figures) float64
	// chosen has the figures of the solution, once there is one.
	chosen *figures
}

// sampledSolvers sets up those of a prior that is not listed.
func (p problem) sampledSolvers(progress.Meter) (*solvers, error) {
	e := newEstimator(p)
	givenCover := &nested{estimator: e, family: givenCoverFamily(p.network), worth: objectiveOf(p.network).of}
	if !p.network.AutoCover {
		return &solvers{own: givenCover}, nil
	}
	autoCover := &nested{estimator: e, family: autoCoverFamily(p.network), worth: func(f figures) float64 { return -finitePrice(f) }}
	if p.scope == Chosen {
		return &solvers{own: autoCover}, nil
	}
	return &solvers{own: autoCover, autoCover: autoCover, randomized: givenCover}, nil
}

func (s *nested) solve(meter progress.Meter) (*Solution, error) {
	n := s.network
	s.meter = meter.Part(0, 0)
	var candidates []blend
	if n.Highest {
		candidates = s.dearestWithinPrice(meter.Nth(0, 2))
	} else {
		candidates = s.firstWithAnonymity(meter.Nth(0, 2))
	}
	s.meter = meter.Nth(1, 2)
	best, short := s.best(candidates)
	switch {
	case s.err != nil:
		return nil, s.err
	case short != nil:
		return nil, short
	}
	s.chosen = new(s.fineFigures(best))
	return s.solution(best, s.name)
}

// best returns the best of the candidates that keep max_loss and max_price, or else what stands in the way.
// The whole interval of the price must keep its bound.
func (s *nested) best(candidates []blend) (blend, *Shortfall) {
	n := s.network
	if len(candidates) == 0 {
		highest := 0.0
		for _, c := range s.chains {
			highest = max(highest, s.anonymity(only(c.last()), fine).mean)
		}
		return blend{}, &Shortfall{Anonymity, highest}
	}
	leastLoss, leastPrice := math.Inf(1), math.Inf(1)
	var feasible []blend
	for _, b := range candidates {
		rates := s.rates(b, fine)
		leastLoss = min(leastLoss, rates.leastMaxLoss)
		if rates.leastMaxLoss > n.MaxLoss {
			continue
		}
		leastPrice = min(leastPrice, rates.priceInterval.High)
		if !overPrice(n, rates.priceInterval.High) {
			feasible = append(feasible, b)
		}
	}
	switch {
	case leastLoss > n.MaxLoss:
		return blend{}, &Shortfall{MaxLoss, leastLoss}
	case len(feasible) == 0:
		return blend{}, &Shortfall{MaxPrice, leastPrice}
	}
	return slices.MaxFunc(feasible, func(a, b blend) int { return s.compare(s.fineFigures(a), s.fineFigures(b)) }), nil
}

// compare is positive if the first serves the file's objective better. Between equals, the price decides.
func (s *nested) compare(a, b figures) int {
	cheaper := cmp.Compare(b.price(), a.price())
	switch {
	case s.network.Highest:
		if max(a.anonymity, b.anonymity) < ProvenWithin { // which the estimates cannot tell from none
			return cheaper
		}
		return cmp.Or(cmp.Compare(a.anonymity, b.anonymity), cheaper)
	case wantsLeastPrice(s.network):
		return cheaper
	}
	u := objectiveOf(s.network)
	if math.Abs(u.of(a)-u.of(b)) <= Rounding*u.scale(a) {
		return cheaper
	}
	return cmp.Compare(u.of(a), u.of(b))
}

// firstWithAnonymity returns the first strategies on the chains that have the file's anonymity.
func (s *nested) firstWithAnonymity(meter progress.Meter) (candidates []blend) {
	n := s.network
	type guess struct {
		chain chain
		index int
		figures
	}
	var guesses []guess
	for i, c := range s.chains {
		s.err = cmp.Or(s.err, meter.Step(i, len(s.chains)+1))
		reaches := func(i int) bool { return n.Anonymity == 0 || s.anonymity(only(c[i]), rough).mean >= n.Anonymity }
		guesses = append(guesses, guess{chain: c, index: sort.Search(len(c)-1, reaches)})
	}
	// Without other bounds, rough figures can tell which chain is best.
	oneWillDo := n.MaxPrice == 0 && n.MaxLoss == 0
	if oneWillDo && len(guesses) > 1 {
		for i, g := range guesses {
			guesses[i].figures = s.roughlyAt(g.chain, g.index)
		}
		slices.SortStableFunc(guesses, func(a, b guess) int { return s.compare(b.figures, a.figures) })
	}
	for _, g := range guesses {
		first, next, found := s.reaching(g.chain, g.index)
		if !found {
			continue
		}
		candidates = append(candidates, s.untilFeasible(first, g.chain[next:])...)
		if oneWillDo {
			break
		}
	}
	return candidates
}

// roughlyAt returns the figures at the file's anonymity, which a chain first has at an index.
func (s *nested) roughlyAt(c chain, index int) figures {
	at := s.roughFigures(c[index])
	if index == 0 || at.anonymity <= s.network.Anonymity || s.network.Strategy == spec.Deterministic {
		return at
	}
	before := s.roughFigures(c[index-1])
	return before.towards(at, (s.network.Anonymity-before.anonymity)/(at.anonymity-before.anonymity))
}

// reaching returns the first strategy whose whole interval has the file's anonymity, and the index of the next choice
// that has it too. It starts from a guess at that. At the end of the chain, the estimate itself must do.
func (s *nested) reaching(c chain, guess int) (first blend, next int, found bool) {
	const tolerance, steps = 2e-4, 6 // a tenth of the interval's margin
	target := s.network.Anonymity
	excess := func(b blend) float64 { return s.anonymity(b, fine).Low - target }
	next = boundary(len(c), guess, func(i int) bool { return excess(only(c[i])) >= 0 })
	switch {
	case next == len(c):
		return only(c.last()), len(c) - 1, s.anonymity(only(c.last()), fine).mean >= target
	case next == 0 || s.network.Strategy == spec.Deterministic:
		return only(c[next]), next, true
	}
	at := func(share float64) float64 { return excess(c.between(next-1, share)) }
	share := falsePosition(at, probe{0, at(0)}, probe{1, at(1)}, tolerance, steps)
	return c.between(next-1, share), next, true
}

// boundary walks from a guess to an index below n at which a condition begins to hold. It returns n if it finds none.
func boundary(n, guess int, holds func(int) bool) int {
	i := guess
	for i < n && !holds(i) {
		i++
	}
	for i > 0 && i < n && holds(i-1) {
		i--
	}
	return i
}

// untilFeasible returns a strategy, and if that breaks max_loss, the first later choice that slows no source.
// More covert relays only lose more, so there is no use in going on from there.
func (s *nested) untilFeasible(first blend, later chain) []blend {
	if s.network.MaxLoss == 0 {
		return []blend{first}
	}
	slowsNoSource := func(b blend) bool {
		return !math.IsInf(s.rates(b, rough).leastMaxLoss, 1) && !math.IsInf(s.rates(b, fine).leastMaxLoss, 1)
	}
	if slowsNoSource(first) {
		return []blend{first}
	}
	for _, choice := range later {
		if slowsNoSource(only(choice)) && s.anonymity(only(choice), fine).mean >= s.network.Anonymity {
			return []blend{only(choice)}
		}
	}
	return []blend{first}
}

// dearestWithinPrice returns the last strategy on each chain that keeps max_price and max_loss, or its first if that does not.
// A chain on which that hides nothing gives its first too, which is cheaper.
func (s *nested) dearestWithinPrice(meter progress.Meter) (candidates []blend) {
	const steps = 6
	n := s.network
	spare := func(b blend) float64 { return n.MaxPrice - s.rates(b, fine).priceInterval.High }
	tooLossy := func(b blend) bool { return s.rates(b, fine).leastMaxLoss > n.MaxLoss }
	for i, c := range s.chains {
		s.meter = meter.Nth(i, len(s.chains))
		breaks := func(i int) bool { return spare(only(c[i])) < 0 || tooLossy(only(c[i])) }
		if breaks(0) {
			candidates = append(candidates, only(c[0]))
			continue
		}
		guess := sort.Search(len(c)-1, func(i int) bool {
			rates := s.roughRates(c[i])
			return overPrice(n, rates.price()) || rates.leastMaxLoss > n.MaxLoss
		})
		next := boundary(len(c), guess, breaks)
		dearest := only(c[next-1])
		if next < len(c) && !tooLossy(only(c[next])) {
			at := func(share float64) float64 { return spare(c.between(next-1, share)) }
			dearest = c.between(next-1, falsePosition(at, probe{1, at(1)}, probe{0, at(0)}, ProvenWithin/10*n.MaxPrice, steps))
		}
		candidates = append(candidates, dearest)
		if s.anonymity(dearest, fine).mean < ProvenWithin {
			candidates = append(candidates, only(c[0]))
		}
	}
	return candidates
}

// curve returns the best of some choices on each chain. As the sandwich algorithm does, it halves the
// stretch that spans the largest rectangle.
func (s *nested) curve(meter progress.Meter) ([]Point, error) {
	const halvings = 5 // on each chain
	s.meter = meter.Part(0, 0)
	var all []figures
	for i, c := range s.chains {
		known := map[int]figures{0: s.roughFigures(c[0]), len(c) - 1: s.roughFigures(c.last())}
		for step := range halvings {
			s.err = cmp.Or(s.err, meter.Nth(i, len(s.chains)).Step(step, halvings))
			middle := s.middleOfWidest(known)
			known[middle] = s.roughFigures(c[middle])
		}
		for _, index := range slices.Sorted(maps.Keys(known)) {
			if s.roughRates(c[index]).leastMaxLoss <= s.network.MaxLoss {
				all = append(all, known[index])
			}
		}
	}
	if s.chosen != nil { // which is known better than any rough point that seems to beat it
		all = slices.DeleteFunc(all, func(f figures) bool {
			return f.anonymity >= s.chosen.anonymity && s.worth(f) >= s.worth(*s.chosen) && wantsLeastPrice(s.network)
		})
		all = append(all, *s.chosen)
	}
	var curve []Point
	for _, f := range paretoFront(all, func(f figures) (float64, float64) { return f.anonymity, s.worth(f) }) {
		curve = append(curve, f.point())
	}
	return curve, s.err
}

// middleOfWidest returns an index between two known ones, or 0 if none is left.
func (s *nested) middleOfWidest(known map[int]figures) (middle int) {
	indexes := slices.Sorted(maps.Keys(known))
	largest := 0.0
	for i := 1; i < len(indexes); i++ {
		from, to := known[indexes[i-1]], known[indexes[i]]
		area := math.Abs((to.anonymity - from.anonymity) * (s.worth(to) - s.worth(from)))
		if indexes[i]-indexes[i-1] > 1 && area > largest {
			middle, largest = (indexes[i-1]+indexes[i])/2, area
		}
	}
	return middle
}
