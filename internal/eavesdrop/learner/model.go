package learner

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/optimize"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
)

// A Model says how much likelier the cues make a session than the plan does. It is a
// conditional logistic regression on a few tests.
type Model struct {
	*Board
	tests []Test
	// weights has two for each test: one for its cue, and one for each holder of its role.
	weights []float64
	// Cues describes the tests, in the order in which they were taken.
	Cues []string
}

const (
	// usualWeight is the standard deviation of the prior on a weight. A weight is the σ by
	// which a role moves a cue in one session.
	usualWeight = 3
	// holderUnit puts the weight of a holder, which is half that squared, on the same scale.
	holderUnit = 3
)

// Train learns from some rounds and their truth. It takes the test that stands out most, fits its
// weight, and looks again at what is then left unexplained. If sure, a leak is known to be there,
// and the first test need not stand out.
func (g *Game) Train(rounds, truth []int, sure bool) *Model {
	const mostTests, leastGain = 8, 2 // nats
	m, odds := &Model{Board: g.Board}, make([][]float64, len(g.rounds))
	features := make([][][]float64, len(g.rounds)) // by round and by candidate
	for _, i := range rounds {
		odds[i], features[i] = append(odds[i], g.rounds[i].Weights...), make([][]float64, len(g.rounds[i].made))
	}
	// loss is the negative log posterior of some weights. It leaves their odds behind.
	loss := func(weights, gradient []float64) float64 {
		sum := floats.Dot(weights, weights) / (2 * usualWeight * usualWeight)
		floats.ScaleTo(gradient, 1.0/(usualWeight*usualWeight), weights)
		for _, i := range rounds {
			for k, x := range features[i] {
				odds[i][k] = math.Log(g.rounds[i].Weights[k]) + floats.Dot(weights, x)
			}
			total := floats.LogSumExp(odds[i])
			sum += total - odds[i][truth[i]]
			for k, x := range features[i] {
				odds[i][k] = math.Exp(odds[i][k] - total)
				floats.AddScaled(gradient, odds[i][k], x)
			}
			floats.Sub(gradient, features[i][truth[i]])
		}
		return sum
	}
	for len(m.tests) < mostTests {
		scan := g.scan(rounds, func(i int) []float64 { return odds[i] })
		totals := scan.Totals(truth, nil)
		test, gain := scan.Strongest(totals)
		if math.IsInf(gain, -1) || gain < leastGain && (!sure || len(m.tests) > 0) {
			break
		}
		m.tests, m.weights, m.Cues = append(m.tests, test), append(m.weights, 0, 0), append(m.Cues, g.Describe(test, scan.Sigma(totals, test)))
		for _, i := range rounds {
			for k := range features[i] {
				sum, count := g.rounds[i].value(test, k)
				features[i][k] = append(features[i][k], sum, holderUnit*count)
			}
		}
		spare := make([]float64, len(m.weights))
		problem := optimize.Problem{Func: func(w []float64) float64 { return loss(w, spare) }, Grad: func(gradient, w []float64) { loss(w, gradient) }}
		// A search that stalls near the optimum of this convex loss still returns its best point.
		if best, _ := optimize.Minimize(problem, m.weights, &optimize.Settings{GradientThreshold: 1e-2, MajorIterations: 100}, &optimize.BFGS{}); best != nil {
			m.weights = best.X
		}
		loss(m.weights, spare)
	}
	return m
}

// Tilt multiplies the likelihood of each case by what the cues of a row say for it. It moves
// probability only within a look.
func (m *Model) Tilt(row int, likelihoods []float64) {
	const negligible = 1e-4
	for look, class := range m.Cases.Looks {
		alike := class.Cases
		if len(m.tests) == 0 || len(alike) == 1 || likelihoods[alike[0]]*m.Cases.Looks[look].Mass < negligible {
			continue
		}
		for k, factor := range m.Factors(row, look) {
			likelihoods[alike[k]] *= factor
		}
	}
}

// Factors returns what the cues of a row say for each case of a look.
func (m *Model) Factors(row, look int) []float64 {
	alike := m.Cases.Looks[look].Cases
	scores, total := make([]float64, len(alike)), 0.0
	for k, c := range alike {
		for _, claim := range m.Claims(m.Cases.Cases[c].Session, look) {
			for i, t := range m.tests {
				if t.covers(claim) {
					scores[k] += m.weights[2*i]*float64(m.sheets[t.Role].cues(row, claim.Subject)[t.Cue]) + m.weights[2*i+1]*holderUnit
				}
			}
		}
	}
	for k, highest := 0, floats.Max(scores); k < len(scores); k++ {
		scores[k] = math.Exp(scores[k] - highest)
		total += scores[k] * m.Cases.Cases[alike[k]].Probability / m.Cases.Looks[look].Mass
	}
	floats.Scale((1-attacker.Doubt)/total, scores)
	floats.AddConst(attacker.Doubt, scores)
	return scores
}
