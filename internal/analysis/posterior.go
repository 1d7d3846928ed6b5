package analysis

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// The attacker does not trust the covert relays. It considers that none, a few or
// many of the pairs that should be independent leak, and learns which from the
// whole run.
var (
	leakShares = [...]float64{0, 0.05, 0.3}
	leakPrior  = [len(leakShares)]float64{0.9, 0.05, 0.05}
)

// doubt is the weight that the prior keeps in every posterior, so that one session
// that fits no hypothesis cannot cost an unbounded log-loss.
const doubt = 1e-3

// weigh returns, for each hypothesis, the log of its prior times its likelihood.
func (m *model) weigh(e *evidence, leakShare float64) []float64 {
	views := make([]float64, len(m.views))
	for v, view := range m.views {
		for _, l := range view.links {
			views[v] += e.links[l]
		}
		for _, r := range view.rates {
			views[v] += e.rates[r]
		}
	}
	leaks := make([]float64, len(e.leaks))
	for p, factor := range e.leaks {
		leaks[p] = math.Log1p(leakShare * math.Expm1(factor))
	}
	weights := make([]float64, len(m.hypotheses))
	for i := range m.hypotheses {
		h := &m.hypotheses[i]
		weights[i] = h.logPrior + views[h.view]
		for _, p := range h.hidden {
			weights[i] += leaks[p]
		}
	}
	return weights
}

// normalize turns log weights into probabilities.
func normalize(weights []float64) []float64 {
	total := floats.LogSumExp(weights)
	for i := range weights {
		weights[i] = math.Exp(weights[i] - total)
	}
	return weights
}

// learnLeakShare returns the posterior over leakShares.
func (m *model) learnLeakShare(sessions []*evidence) []float64 {
	weights := make([]float64, len(leakShares))
	inParallel(len(weights), func(i int) {
		weights[i] = math.Log(leakPrior[i])
		for _, e := range sessions {
			weights[i] += floats.LogSumExp(m.weigh(e, leakShares[i]))
		}
	})
	return normalize(weights)
}

// posterior returns the probability of each session of the prior.
func (m *model) posterior(e *evidence, shares []float64) []float64 {
	posterior := m.network.Prior()
	floats.Scale(doubt, posterior)
	for i, share := range shares {
		if share < 1e-12 {
			continue
		}
		for h, p := range normalize(m.weigh(e, leakShares[i])) {
			posterior[m.hypotheses[h].session] += (1 - doubt) * share * p
		}
	}
	return posterior
}

// linked returns, for each pair, the probability that a visible fragment joins it.
func (m *model) linked(e *evidence) []float64 {
	linked := make([]float64, len(m.pairs))
	for h, p := range normalize(m.weigh(e, 0)) {
		for _, l := range m.views[m.hypotheses[h].view].links {
			linked[m.links[l].pair] += p
		}
	}
	return linked
}
