package verdict

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/results/roc"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// listed is the scorer for a prior that is listed.
type listed struct{ *Judgement }

func (j listed) loss(i, stage int) float64 {
	looks, posterior := j.Result.Likelihoods(i, stage), 0.0
	for _, c := range j.Result.Cases.CasesOf(j.Actual(i)) {
		posterior += c.Probability * looks[c.Look]
	}
	return -math.Log2(posterior)
}

func (j listed) learned(i int, _ float64, models []*learner.Model) float64 {
	return -math.Log2(j.bySession(j.likelihoods(i, models))[j.Actual(i)])
}

func (j listed) expose(a *summary.Anonymity) {
	a.PlannedExposure = exposure.Of(j.Result.Cases)
	exposed, talks := newExposure(j.Judgement), newTalks(j.Network)
	for i := range j.Result.Sessions {
		posterior := j.Posterior(i)
		a.ErrorRate += j.weights[i] * wrong(posterior, j.Actual(i))
		exposed.add(i, posterior)
		talks.add(posterior, j.Actual(i))
	}
	a.ROC = roc.Of(talks.trials)
	a.ErrorRate, a.Exposure, a.Patient = min(a.ErrorRate, 1), exposed.result(), j.patient()
}

// Posterior returns the probability of each session of the prior after Result.Sessions[i], for
// the attacker whose α is the headline.
func (j *Judgement) Posterior(i int) []float64 {
	return j.bySession(j.likelihoods(i, j.models))
}

// likelihoods returns, for each case, its posterior over its prior.
func (j *Judgement) likelihoods(i int, models []*learner.Model) []float64 {
	looks, likelihoods := j.Result.Likelihoods(i, 0), make([]float64, len(j.Result.Cases.Cases))
	for c, one := range j.Result.Cases.Cases {
		likelihoods[c] = looks[one.Look]
	}
	if models != nil && models[i] != nil {
		models[i].Tilt(i, likelihoods)
	}
	return likelihoods
}

func (j *Judgement) bySession(likelihoods []float64) []float64 {
	posterior := make([]float64, len(j.Network.Prior.Entries()))
	for c, one := range j.Result.Cases.Cases {
		posterior[one.Session] += one.Probability * likelihoods[c]
	}
	return posterior
}

// wrong returns the chance that the best guess is wrong. Among equally good ones it is random.
func wrong(posterior []float64, actual int) float64 {
	best := floats.Max(posterior) * (1 - 1e-9)
	if posterior[actual] < best {
		return 1
	}
	return 1 - 1/float64(floats.Count(func(p float64) bool { return p >= best }, posterior))
}
