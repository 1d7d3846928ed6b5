package learner

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/optimize"

	"github.com/veilhop/veilhop/internal/eavesdrop/belief"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Model says how much likelier the cues make a session than the plan does. It is a conditional
// logit (McFadden, 1974) on a few statistics.
type Model struct {
	features   *Features
	statistics []Statistic
	// coefficients has two for each statistic: one for its cue, and one for each holder of its role.
	coefficients []float64
	// Cues describes the statistics, in the order in which they were taken.
	Cues []string
}

const (
	// usualShift is the standard deviation of the prior on a coefficient, which is the σ by which a role
	// moves a cue in one session.
	usualShift = 3
	// holderUnit puts the coefficient of a holder, which is half that squared, on the same scale.
	holderUnit = 3
)

// A training is the fit of a model to some choice sets.
type training struct {
	*Choices
	used, truth []int
	// inputs are by set, by candidate and by coefficient. Odds are the candidates' probabilities in the latest fit.
	inputs [][][]float64
	odds   [][]float64
}

// Train learns from some choice sets and their truth, by forward selection. It takes the statistic that stands out most,
// fits it, and looks again at what is then left unexplained. If leaking, a leak is known to be there, and the first
// statistic need not stand out.
func (c *Choices) Train(used, truth []int, leaking bool) *Model {
	const mostStatistics, leastGain = 8, 2 // nats
	t := &training{Choices: c, used: used, truth: truth, inputs: make([][][]float64, len(c.sets)), odds: make([][]float64, len(c.sets))}
	for _, i := range used {
		t.inputs[i] = make([][]float64, len(c.sets[i].weights))
		t.odds[i] = slices.Clone(c.sets[i].weights)
	}
	m := &Model{features: c.Features}
	for len(m.statistics) < mostStatistics {
		scan := c.scan(used, func(set int) []float64 { return t.odds[set] })
		totals := scan.Totals(truth, nil)
		statistic, gain := scan.Strongest(totals)
		excused := leaking && len(m.statistics) == 0
		if math.IsInf(gain, -1) || gain < leastGain && !excused {
			break
		}
		m.statistics = append(m.statistics, statistic)
		m.Cues = append(m.Cues, c.Describe(statistic, scan.Sigma(totals, statistic)))
		t.addInputs(statistic)
		m.coefficients = t.fit(append(m.coefficients, 0, 0))
	}
	return m
}

func (t *training) addInputs(statistic Statistic) {
	for _, i := range t.used {
		for k := range t.inputs[i] {
			sum, count := t.sets[i].value(statistic, k)
			t.inputs[i][k] = append(t.inputs[i][k], sum, holderUnit*count)
		}
	}
}

// fit returns the coefficients with the highest posterior.
func (t *training) fit(start []float64) []float64 {
	unused := make([]float64, len(start))
	problem := optimize.Problem{
		Func: func(coefficients []float64) float64 { return t.loss(coefficients, unused) },
		Grad: func(gradient, coefficients []float64) { t.loss(coefficients, gradient) },
	}
	// A search that stalls near the optimum of this convex loss fails, and still returns its best point.
	best, _ := optimize.Minimize(problem, start, &optimize.Settings{GradientThreshold: 1e-2, MajorIterations: 100}, &optimize.BFGS{})
	if best != nil {
		start = best.X
	}
	t.loss(start, unused)
	return start
}

// loss returns the negative log posterior of some coefficients. It sets the gradient and the odds.
func (t *training) loss(coefficients, gradient []float64) float64 {
	sum := floats.Dot(coefficients, coefficients) / (2 * usualShift * usualShift)
	floats.ScaleTo(gradient, 1.0/(usualShift*usualShift), coefficients)
	for _, i := range t.used {
		inputs, odds := t.inputs[i], t.odds[i]
		for k, x := range inputs {
			odds[k] = math.Log(t.sets[i].weights[k]) + floats.Dot(coefficients, x)
		}
		logTotal := floats.LogSumExp(odds)
		sum += logTotal - odds[t.truth[i]]
		for k, x := range inputs {
			odds[k] = math.Exp(odds[k] - logTotal)
			floats.AddScaled(gradient, odds[k], x)
		}
		floats.Sub(gradient, inputs[t.truth[i]])
	}
	return sum
}

// Empty reports whether the model has learned nothing.
func (m *Model) Empty() bool { return len(m.statistics) == 0 }

// A Critic scores sessions by the cues of one row.
type Critic struct {
	model   *Model
	row     int
	visible Visible
	unheard topology.Set
}

// Critic returns the one for the sessions that have the look of an example. It uses no cue of the unheard nodes.
func (m *Model) Critic(row int, example topology.Draw, unheard topology.Set) *Critic {
	lacking := unheard.Without(m.features.Meter.Network.Adversary.Unheard) // the features have no cue of the others
	return &Critic{model: m, row: row, visible: m.features.VisibleIn(example), unheard: lacking}
}

// Score returns the logarithm of the factor by which the cues raise a session's probability, up to a constant.
func (c *Critic) Score(entries []int) (score float64) {
	m := c.model
	for _, a := range m.features.Assignments(entries, c.visible) {
		for i, statistic := range m.statistics {
			if statistic.includes(a) && !m.features.needs(a, statistic.Cue, c.unheard) {
				cue := m.features.block(a).cues(c.row, a.Subject)[statistic.Cue]
				score += m.coefficients[2*i]*float64(cue) + m.coefficients[2*i+1]*holderUnit
			}
		}
	}
	return score
}

// Factors returns by how much a score raises the probability of each of some candidates. Together they keep the
// probability that they had.
func Factors(candidates []law.Candidate, score func(entries []int) float64) []float64 {
	factors := make([]float64, len(candidates))
	for k, candidate := range candidates {
		factors[k] = score(candidate.Entries)
	}
	highest, total := floats.Max(factors), 0.0
	for k, candidate := range candidates {
		factors[k] = math.Exp(factors[k] - highest)
		total += factors[k] * candidate.Probability
	}
	floats.Scale((1-belief.Doubt)/total, factors)
	floats.AddConst(belief.Doubt, factors)
	return factors
}
