package attacker

import (
	"math"
	"slices"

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

// outOfReach is how far, in nats, a look can trail the best one and still be worth weighing.
const outOfReach = 150

// looks returns the log likelihood of each look, leaks aside.
func (m *model) looks(e *evidence) []float64 {
	looks := make([]float64, len(m.views))
	for v, view := range m.views {
		for _, l := range view.links {
			looks[v] += e.links[l]
		}
		for _, r := range view.rates {
			looks[v] += e.rates[r] - e.rates[m.rates[r].node]
		}
	}
	floats.AddConst(-floats.Max(looks), looks)
	return looks
}

// weigh adds each case's likelihood to sum, scaled so that its mean under the prior is
// weight. It returns the log of that mean before the scaling.
func (m *model) weigh(e *evidence, looks []float64, guess suspicion, weight float64, sum []float64) float64 {
	leaks := make([]float64, len(e.leaks))
	for p, factor := range e.leaks {
		if guess.queued {
			factor = e.queued[p]
		}
		leaks[p] = math.Log1p(guess.share * math.Expm1(factor))
	}
	logs, highest := make([]float64, len(m.hidden)), math.Inf(-1)
	for i := range logs {
		if logs[i] = looks[m.cases.All[i].Look]; logs[i] > -outOfReach && guess.share > 0 {
			for _, p := range m.hidden[i] {
				logs[i] += leaks[p]
			}
		}
		highest = max(highest, logs[i])
	}
	mean := 0.0
	for i, l := range logs {
		if logs[i] = 0; l > highest-40 {
			logs[i] = math.Exp(l - highest)
			mean += m.cases.All[i].Probability * logs[i]
		}
	}
	if sum != nil {
		floats.AddScaled(sum, weight/mean, logs)
	}
	return highest + math.Log(mean)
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
	fits := make([][len(suspicions)]float64, len(sessions))
	inParallel(len(sessions), func(s int) {
		looks := m.looks(sessions[s])
		for i, guess := range suspicions {
			fits[s][i] = m.weigh(sessions[s], looks, guess, 0, nil)
		}
	})
	weights := make([]float64, len(suspicions))
	for i := range weights {
		weights[i] = math.Log(suspicions[i].prior)
		for _, fit := range fits {
			weights[i] += fit[i]
		}
	}
	return normalize(weights)
}

// likelihoods returns, for each case, its posterior over its prior.
func (m *model) likelihoods(e *evidence, shares []float64) []float64 {
	sum, looks := slices.Repeat([]float64{doubt}, len(m.hidden)), m.looks(e)
	for i, share := range shares {
		if share > 1e-12 {
			m.weigh(e, looks, suspicions[i], (1-doubt)*share, sum)
		}
	}
	return sum
}

// posterior returns the probability of each session of the prior.
func (m *model) posterior(e *evidence, shares []float64) []float64 {
	posterior := make([]float64, len(m.network.Sessions))
	for i, likelihood := range m.likelihoods(e, shares) {
		posterior[m.cases.All[i].Session] += m.cases.All[i].Probability * likelihood
	}
	return posterior
}
