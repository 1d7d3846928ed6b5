// Package verdict opens the truth. It scores the eavesdropper against it, and decides
// whether the capture shows more than the plan allows.
//
// Measured anonymity is the attacker's mean log-loss over the prior's entropy. No
// attacker's log-loss is below the equivocation, so it bounds α from above.
package verdict

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/streams"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/redraw"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Run is what is scored.
type Run struct {
	Network *topology.Network
	Facts   *public.Facts
	Result  *attacker.Result
	Ear     *streams.Ear
	// Summary has what the nodes counted.
	Summary *summary.Summary
	// Draws is indexed like Facts.Windows.
	Draws []runfolder.Draw
}

// Actual returns the true session of the prior for Result.Sessions[i].
func (r *Run) Actual(i int) int { return r.Draws[r.Result.Sessions[i].Index].Session }

// A Judgement is a run that has been scored.
type Judgement struct {
	Run
	// Anonymity is nil if the prior has one session, or the capture covers none.
	Anonymity *summary.Anonymity
	Verdict   *summary.Verdict
	// Leaks holds the pairs that Verdict names.
	Leaks [][2]topology.ID

	// cases holds each session's index in Result.Cases, or -1 if the strategy cannot draw it.
	cases []int
	law   *redraw.Law
	test  *redraw.Outcome
	// hops holds the hidden ones, and plain the tests of those that have no contrast.
	hops  []hop
	plain []plainTest
	// models holds, by session, one that was not told it. It is nil where nothing was learned.
	models []*learner.Model
	estimator
	// blind is set if the attacker could not follow what the plan gives away.
	blind bool
}

// Judge tests a run for leaks, and measures its anonymity.
func Judge(run Run) *Judgement {
	j := Test(run, 1)
	if len(run.Network.Sessions) > 1 && len(run.Result.Sessions) > 0 {
		j.measure()
	}
	j.decide()
	return j
}

// Test runs only the two tests, whose p-values it leaves in Verdict.
func Test(run Run, seed uint64) *Judgement {
	j, board := &Judgement{Run: run}, learner.NewBoard(run.Result, run.Ear)
	var drawn []redraw.Drawn
	for row, session := range run.Result.Sessions {
		d := run.Draws[session.Index]
		if j.cases = append(j.cases, run.Result.Cases.Find(d.Session, d.Covert)); j.cases[row] >= 0 && row < board.Rows {
			drawn = append(drawn, redraw.Drawn{Row: row, Index: session.Index, Case: j.cases[row]})
		}
	}
	j.law = redraw.NewLaw(run.Result.Cases, drawn, run.Facts.Census)
	j.test = redraw.Test(board.Game(j.law.Rounds), j.law, seed)
	j.Verdict = &summary.Verdict{P: j.test.P, Leaks: []string{}, Missing: []string{}}
	j.findHops()
	j.testIndependence()
	return j
}

// Posterior returns the probability of each session of the prior after Result.Sessions[i], for
// the attacker whose α is the headline.
func (j *Judgement) Posterior(i int) []float64 {
	return j.bySession(j.likelihoods(i, j.models))
}

// likelihoods returns, for each case, its posterior over its prior.
func (j *Judgement) likelihoods(i int, models []*learner.Model) []float64 {
	looks, likelihoods := j.Result.Likelihoods(i, 0), make([]float64, len(j.Result.Cases.All))
	for c, one := range j.Result.Cases.All {
		likelihoods[c] = looks[one.Look]
	}
	if models != nil && models[i] != nil {
		models[i].Tilt(i, likelihoods)
	}
	return likelihoods
}

func (j *Judgement) bySession(likelihoods []float64) []float64 {
	posterior := make([]float64, len(j.Network.Sessions))
	for c, one := range j.Result.Cases.All {
		posterior[one.Session] += one.Probability * likelihoods[c]
	}
	return posterior
}

func (j *Judgement) measure() {
	r := j.Result
	j.estimator = newEstimator(j)
	a := &summary.Anonymity{Planned: j.Facts.Planned.Anonymity, PlannedExposure: r.Cases.Exposure()}
	a.Fano, j.Anonymity = theory.Fano(a.Planned*j.entropy, len(j.Network.Sessions)), a
	losses, seconds := make([]float64, len(r.Sessions)), 0.0
	for _, session := range r.Sessions {
		seconds += session.Seconds / float64(len(losses))
	}
	for _, stage := range slices.Backward(r.Stages) {
		parallel.For(len(losses), func(i int) {
			looks, posterior := r.Likelihoods(i, stage), 0.0
			for _, c := range r.Cases.Of(j.Actual(i)) {
				posterior += c.Probability * looks[c.Look]
			}
			losses[i] = -math.Log2(posterior)
		})
		a.Model = j.estimate(losses)
		a.Timeline = append(a.Timeline, summary.Observed{Seconds: math.Ldexp(seconds, -stage), Estimate: a.Model})
	}
	a.Estimate, j.blind = a.Model, j.missed(losses, a.Model)
	j.learn()
	exposure := newExposure(j)
	for i := range r.Sessions {
		posterior := j.Posterior(i)
		a.ErrorRate += j.weights[i] * wrong(posterior, j.Actual(i))
		exposure.add(i, posterior)
	}
	a.ErrorRate, a.Exposure, a.Patient = min(a.ErrorRate, 1), exposure.result(), j.patient()
}

// learn splits the draws into parts, and scores the learner on each after telling it the others.
// Its α becomes the headline if there is a leak to learn.
func (j *Judgement) learn() {
	const fewestParts, work = 4, 240
	rounds, a, sure := j.law.Rounds, j.Anonymity, j.test.Leak() || len(j.dependent()) > 0
	if len(rounds) < fewestParts {
		return
	}
	parts, models := min(max(fewestParts, work/len(rounds)), len(rounds)), make([]*learner.Model, len(j.cases))
	parallel.For(parts, func(part int) {
		var told []int
		for i := range rounds {
			if i%parts != part {
				told = append(told, i)
			}
		}
		model := j.test.Train(told, j.law.Truth, sure)
		for i := part; i < len(rounds); i += parts {
			for _, row := range rounds[i].Rows {
				models[row] = model
			}
		}
	})
	losses := make([]float64, len(models))
	parallel.For(len(losses), func(i int) { losses[i] = -math.Log2(j.bySession(j.likelihoods(i, models))[j.Actual(i)]) })
	a.Learned = &summary.Learned{
		Estimate: j.estimate(losses), HeldOut: len(losses), Evidence: max(-math.Log2(j.test.P), 0), SidePackets: j.Ear.Side,
		Cues: append([]string{}, models[rounds[0].Rows[0]].Cues...),
	}
	if sure && a.Learned.Unclipped < a.Unclipped {
		a.Estimate, j.models = a.Learned.Estimate, models
	}
}

// wrong returns the chance that the best guess is wrong. Among equally good ones it is random.
func wrong(posterior []float64, actual int) float64 {
	best := floats.Max(posterior) * (1 - 1e-9)
	if posterior[actual] < best {
		return 1
	}
	return 1 - 1/float64(floats.Count(func(p float64) bool { return p >= best }, posterior))
}
