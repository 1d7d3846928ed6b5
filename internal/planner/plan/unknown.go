package plan

import (
	"errors"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/optimize"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

// A solved is a solution with what it hides from the file's adversary. That is nil if the optimizer's own α says it all.
type solved struct {
	*optimize.Solution
	assessed *Assessment
}

// withAssessment puts an assessment in place of what the optimizer found for another question.
func withAssessment(solution *optimize.Solution, a Assessment, secret spec.Secret) solved {
	solution.Anonymity, solution.LowerBound = a.Of(secret).Mean, a.LowerBound
	solution.Proven, solution.Sets, solution.Curves = false, nil, nil
	if solution.Sample != nil {
		solution.Sample.Anonymity = intervalOf(a.Of(secret))
	}
	return solved{solution, &a}
}

// fixedAt returns a network whose only strategy is one choice.
func fixedAt(network *spec.Network, choice topology.Choice) *spec.Network {
	fixed := *network
	fixed.Unknown, fixed.Lasting = nil, 0
	fixed.Defence = spec.Defence{Covert: choice.Covert, Cover: choice.Cover, KeepCovert: network.KeepCovert}
	fixed.Objective = spec.Objective{Secret: network.Secret, MaxLoss: network.MaxLoss, MaxPrice: network.MaxPrice}
	return &fixed
}

// safestChoice has all the covert relays and all the cover that a file allows.
func safestChoice(network *spec.Network) topology.Choice {
	if network.Strategy == "" {
		return topology.Choice{Covert: network.Covert, Cover: network.Cover}
	}
	return topology.Choice{Covert: network.Relays(), Cover: network.Cover}
}

// solveUnknown cannot aim its cover at nodes that it does not know. It takes the strategies that are best against an
// eavesdropper who hears all, and among those the first whose mean α over the unknown one's sets is enough.
func (p *Planner) solveUnknown(network *spec.Network) (solved, error) {
	against := func(outside *spec.Network) (solved, error) {
		solution, err := optimize.Solve(outside, p.For(outside), Chosen, p.meter.Part(0, 0))
		if err != nil {
			return solved{}, err
		}
		return withAssessment(solution, Assess(network, solution.Strategy), network.Secret), nil
	}
	outside := *network
	outside.Unknown = nil
	if network.Anonymity == 0 {
		return against(&outside)
	}
	outside.MaxPrice = 0 // the best strategy for an α is about the cheapest too, so that bound is checked last
	excess := func(s solved) float64 { return intervalOf(s.assessed.Of(network.Secret)).Low - network.Anonymity }
	unbounded := fixedAt(network, safestChoice(network))
	unbounded.MaxPrice, unbounded.MaxLoss = 0, 0
	safest, err := optimize.Solve(unbounded, p.For(unbounded), Chosen, p.meter.Part(0, 0))
	if err != nil {
		return solved{}, err
	}
	highest, safe := safest.Anonymity, Assess(network, safest.Strategy).Of(network.Secret)
	if safe.Mean < network.Anonymity {
		return solved{}, &optimize.Shortfall{Bound: optimize.Anonymity, Reached: safe.Mean}
	}
	var best solved
	var obstacle error
	err = firstRoot(highest, safe.Mean-network.Anonymity, func(alpha float64) (float64, error) {
		outside.Anonymity = alpha
		s, err := against(&outside)
		if errors.As(err, new(*optimize.Shortfall)) { // another bound stands in the way, and would of any higher α
			obstacle = err
			return safe.Mean - network.Anonymity, nil
		}
		if err != nil {
			return 0, err
		}
		if excess(s) >= 0 {
			best = s
		}
		return excess(s), nil
	}, p.meter.Part(0, solvedShare))
	if err == nil && best.Solution == nil {
		err = obstacle
	}
	if err == nil && best.Solution == nil {
		best, err = against(fixedAt(&outside, safestChoice(network)))
	}
	if err != nil {
		return solved{}, err
	}
	return best, checkPrice(network, best.Solution)
}

// checkPrice holds the whole interval of a solution's price to the file's bound.
func checkPrice(network *spec.Network, solution *optimize.Solution) error {
	price := solution.Price
	if solution.Sample != nil {
		price = solution.Sample.Price.High
	}
	if network.MaxPrice > 0 && price > network.MaxPrice {
		return &optimize.Shortfall{Bound: optimize.MaxPrice, Reached: price}
	}
	return nil
}

// firstRoot looks for the least x from 0 to high at which a rising function is not negative, by false position with
// the Illinois rule. The function keeps what it needs of the last such x. It is taken to be atHigh there, untried.
func firstRoot(high, atHigh float64, f func(x float64) (float64, error), meter progress.Meter) error {
	const steps, closeEnough = 6, 0.004
	low := 0.0
	atLow, err := f(low)
	side := 0
	for step := 0; step < steps && err == nil && atLow < 0; step++ {
		const edge = 0.05 // of the bracket, which the next try keeps clear of
		along := min(max((closeEnough/2-atLow)/(atHigh-atLow), edge), 1-edge)
		x := low + along*(high-low)
		var y float64
		y, err = f(x)
		switch {
		case err != nil || y >= 0 && y <= closeEnough:
			return err
		case y > 0:
			high, atHigh = x, y
			if side > 0 {
				atLow /= 2
			}
			side = 1
		default:
			low, atLow = x, y
			if side < 0 {
				atHigh /= 2
			}
			side = -1
		}
		err = meter.Step(step+1, steps)
	}
	return err
}
