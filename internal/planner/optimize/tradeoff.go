package optimize

import (
	"slices"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

// A tradeoff is the solver for the sum-rate or the delay against anonymity, with the file's own cover.
// The kinds of strategy differ in how they find its corners.
type tradeoff struct {
	*table
	corners []*mixture
	// best is the one for the file's anonymity. It is nil if none reaches that.
	best   *mixture
	proven bool
}

func (t *tradeoff) solve(progress.Meter) (*Solution, error) {
	if overPrice(t.network, t.best.price()) {
		return nil, &Shortfall{MaxPrice, t.best.price()}
	}
	return t.solution(t.best, t.proven), nil
}

func (t *tradeoff) curve(progress.Meter) ([]Point, error) { return pointsOf(t.corners), nil }

// newGiven has nothing to choose.
func newGiven(t *table, given *mixture) *tradeoff {
	return &tradeoff{table: t, corners: []*mixture{given}, best: given}
}

// newDeterministic compares fixed sets (Theorem 4).
func newDeterministic(t *table, fixed []*mixture) *tradeoff {
	result := &tradeoff{table: t, corners: objectiveOf(t.network).front(fixed), proven: t.everySet}
	i := slices.IndexFunc(result.corners, func(m *mixture) bool { return m.anonymity >= t.network.Anonymity })
	if i >= 0 {
		result.best = result.corners[i]
	}
	return result
}

// trace finds the curves of time-sharing among the feasible fixed sets, and of randomized strategies.
func (t *table) trace(fixed []*mixture, meter progress.Meter) (timeShared, randomized *tradeoff, err error) {
	timeShared, err = t.traceTimeShared(fixed, meter.Nth(0, 2))
	if err != nil {
		return nil, nil, err
	}
	randomized, err = t.traceRandomized(timeShared.corners, meter.Nth(1, 2))
	return timeShared, randomized, err
}

func (t *table) traceTimeShared(fixed []*mixture, meter progress.Meter) (*tradeoff, error) {
	if len(fixed) == 0 {
		return &tradeoff{table: t}, nil
	}
	steps := 0 // if the sets are but a few of all, and their curve only stands beside the file's own
	if t.network.Strategy == spec.TimeShared || t.everySet {
		steps = t.effort().curveSteps
	}
	s := &sandwich{maximize: newTimeSharing(t, fixed).maximize, pool: slices.Clone(fixed)}
	result, err := t.traceWith(s, steps, meter)
	if err != nil || result.best == nil {
		return result, err
	}
	atTop := t.network.Anonymity >= result.corners[len(result.corners)-1].anonymity && allCovertIsSafest(t.network) && !t.secret.hasRivals()
	result.proven = t.everySet && (result.proven || atTop)
	return result, nil
}

func (t *table) traceRandomized(seeds []*mixture, meter progress.Meter) (*tradeoff, error) {
	n := t.network
	choices := t.choices(objectiveOf(n))
	if choices == nil {
		return &tradeoff{table: t}, nil
	}
	safest, exact := t.safest(choices)
	s := &sandwich{maximize: blahutArimoto{t, choices}.maximize, pool: slices.Concat(seeds, safest)}
	result, err := t.traceWith(s, t.effort().curveSteps, meter)
	if err != nil || result.best == nil {
		return result, err
	}
	atTop := exact && n.Anonymity >= safest[0].anonymity
	// A lone flow without a relay shows no fragment, so at α = 1 no other may: the options that were left out do not matter.
	hasDirectFlow := slices.ContainsFunc(t.relays, func(relays []topology.ID) bool { return len(relays) == 0 })
	forced := n.Anonymity == 1 && n.MostFlows() == 1 && hasDirectFlow && n.Adversary.HearsAll() && !t.secret.hasRivals()
	result.proven = (t.everyOption || forced) && (result.proven || atTop)
	return result, nil
}

// traceWith refines a curve: at the file's anonymity with up to two thirds of the steps, and everywhere with the rest.
func (t *table) traceWith(s *sandwich, steps int, meter progress.Meter) (*tradeoff, error) {
	u, target := objectiveOf(t.network), t.network.Anonymity
	s.tolerance = ProvenWithin / 10
	s.add(u, 0)
	// The utility is fixed, so a strategy that is no corner never becomes one.
	dropping := func(next aim) aim {
		return func() (utility, float64) {
			s.pool = s.hull(u).corners
			return next()
		}
	}
	if target < s.hull(u).last().anonymity {
		taken, err := s.refine(dropping(func() (utility, float64) { return u, target }), steps*2/3, meter.Nth(0, 2))
		if err != nil {
			return nil, err
		}
		steps -= taken
	}
	_, err := s.refine(dropping(s.widest(func(float64) utility { return u })), steps, meter.Nth(1, 2))
	if err != nil {
		return nil, err
	}
	result := &tradeoff{table: t}
	if target <= s.hull(u).last().anonymity {
		result.best = t.reaching(s.hull(u), target)
		s.pool = append(s.pool, result.best)
		result.proven = s.proves(u, target)
	}
	result.corners = s.hull(u).corners
	return result, nil
}
