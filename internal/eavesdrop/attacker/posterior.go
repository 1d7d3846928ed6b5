package attacker

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// A suspicion is a guess at how the covert relays leak.
type suspicion struct {
	// share of the pairs that should be independent are not.
	share float64
	// queued leaks come through a relay's queue, so they spread over its deadline.
	// Others can be at any lag.
	queued bool
	prior  float64
}

// The attacker does not trust the covert relays. It learns from the whole run
// which suspicion holds.
var suspicions = [...]suspicion{{0, false, 0.88}, {0.05, false, 0.04}, {0.3, false, 0.04}, {0.3, true, 0.04}}

// doubt is the weight that the prior keeps in every posterior, so that one session
// that fits no hypothesis cannot cost an unbounded log-loss.
const doubt = 1e-3

// weigh returns, for each hypothesis, the log of its prior times its likelihood.
func (m *model) weigh(e *evidence, guess suspicion) []float64 {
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
		if guess.queued {
			factor = e.queued[p]
		}
		leaks[p] = math.Log1p(guess.share * math.Expm1(factor))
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

// learnSuspicions returns the posterior over suspicions.
func (m *model) learnSuspicions(sessions []*evidence) []float64 {
	weights := make([]float64, len(suspicions))
	inParallel(len(weights), func(i int) {
		weights[i] = math.Log(suspicions[i].prior)
		for _, e := range sessions {
			weights[i] += floats.LogSumExp(m.weigh(e, suspicions[i]))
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
		for h, p := range normalize(m.weigh(e, suspicions[i])) {
			posterior[m.hypotheses[h].session] += (1 - doubt) * share * p
		}
	}
	return posterior
}
