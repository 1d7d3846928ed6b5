package optimize

import (
	"cmp"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/planner/progress"
)

// A lagrangian maximizes utility + multiplier·α over one kind of strategy. With a multiplier of zero, it takes the
// most anonymous of those with the highest utility. It also returns an upper bound on the maximum, or +Inf.
type lagrangian func(u utility, multiplier float64) (best *mixture, bound float64)

// A sandwich refines a concave curve of utility against anonymity, by the sandwich algorithm (Rote, 1992).
//
// The strategies found so far give a hull, which lies below the curve. Each was found with some multiplier, which
// gives a tangent above the curve. Where the two are far apart, it solves with the slope of the hull's chord.
type sandwich struct {
	maximize lagrangian
	// tolerance is the gap that is left, as a share of the utility's scale.
	tolerance float64
	// resumes is set if a second call of maximize goes on from the first, and so may prove what that could not.
	resumes bool

	pool     []*mixture
	tangents []tangent
}

// A tangent is a call of the lagrangian.
type tangent struct {
	utility    utility
	multiplier float64
	found      figures
	// slack is how much better than the found one a strategy could be.
	slack float64
}

// An aim names a point of the curve. It is asked anew at each step, since the point may depend on the pool.
type aim func() (u utility, anonymity float64)

func (s *sandwich) hull(u utility) hull { return hullOf(s.pool, u) }

// add solves for one multiplier.
func (s *sandwich) add(u utility, multiplier float64) {
	m, bound := s.maximize(u, multiplier)
	s.pool = append(s.pool, m)
	s.tangents = append(s.tangents, tangent{u, multiplier, m.figures, bound - u.of(m.figures) - multiplier*m.anonymity})
}

// gaps returns how far the curve can lie above the hull at an anonymity, as shares of the utility's scale: if
// the lagrangian finds the best, and for certain.
//
// The utility of a price moves with that price. A tangent for a nearby one still serves, since the optimum
// changes only in the second order: by 0.25 % for 5 %, which is about the tolerance, and by a hundredth of that for 0.5 %.
func (s *sandwich) gaps(h hull, anonymity float64) (likely, certain float64) {
	const guides, proves = 0.05, 0.005
	u, here := h.utility, h.at(anonymity)
	likely, certain = math.Inf(1), math.Inf(1)
	for _, t := range s.tangents {
		if !t.utility.near(u, guides) {
			continue
		}
		above := func(f figures) float64 { return u.of(f) + t.multiplier*(f.anonymity-anonymity) - u.of(here) }
		highest := 0.0
		for _, corner := range h.corners {
			highest = max(highest, above(corner.figures))
		}
		likely = min(likely, highest)
		if t.utility.near(u, proves) {
			certain = min(certain, above(t.found)+t.slack)
		}
	}
	scale := max(u.scale(here), math.SmallestNonzeroFloat64)
	return likely / scale, certain / scale
}

// proves reports whether the hull is within ProvenWithin of the curve at a point.
func (s *sandwich) proves(u utility, anonymity float64) bool {
	_, certain := s.gaps(s.hull(u), anonymity)
	return certain <= ProvenWithin
}

// settled reports whether another step at an anonymity would be of no use.
func (s *sandwich) settled(h hull, anonymity float64) bool {
	likely, certain := s.gaps(h, anonymity)
	if likely > s.tolerance {
		return false
	}
	mayStillProve := s.resumes && !math.IsInf(s.tangents[len(s.tangents)-1].slack, 1)
	return certain <= ProvenWithin || !mayStillProve
}

// refine takes steps at the point that next names, until that is settled. It returns how many it took.
func (s *sandwich) refine(next aim, steps int, meter progress.Meter) (int, error) {
	for step := range steps {
		err := meter.Step(step, steps)
		if err != nil {
			return step, err
		}
		u, anonymity := next()
		h := s.hull(u)
		if s.settled(h, anonymity) {
			return step, nil
		}
		s.add(u, h.around(anonymity).multiplier(u))
	}
	return steps, meter.Err()
}

// widest is the aim for a whole curve: the middle of the chord that is not settled, and spans the largest
// rectangle. UtilityAt returns the utility that goes with an anonymity.
func (s *sandwich) widest(utilityAt func(anonymity float64) utility) aim {
	type stretch struct {
		hull         hull
		middle, area float64
	}
	return func() (utility, float64) {
		h := s.hull(utilityAt(0))
		corners := h.corners
		var stretches []stretch
		for i := 1; i < len(corners); i++ {
			middle := (corners[i-1].anonymity + corners[i].anonymity) / 2
			u := utilityAt(middle)
			if u != h.utility {
				h = s.hull(u)
			}
			c := h.around(middle)
			width := c.to.anonymity - c.from.anonymity
			stretches = append(stretches, stretch{h, middle, width * width * c.multiplier(u)})
		}
		slices.SortStableFunc(stretches, func(a, b stretch) int { return cmp.Compare(b.area, a.area) })
		for _, widest := range stretches {
			if !s.settled(widest.hull, widest.middle) {
				return widest.hull.utility, widest.middle
			}
		}
		return utilityAt(0), 0
	}
}
