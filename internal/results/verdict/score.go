// Package verdict opens the truth. It scores the eavesdropper against it, and decides
// whether the capture shows more than the plan allows.
//
// Measured anonymity is the attacker's mean log-loss over the prior's entropy. No
// attacker's log-loss is below the equivocation, so it bounds α from above.
package verdict

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/streams"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/redraw"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Run is what is scored.
type Run struct {
	Network *spec.Network
	Facts   *public.Facts
	Result  *attacker.Result
	Ear     *streams.Ear
	// Summary has what the nodes counted.
	Summary *summary.Summary
	// Draws is indexed like Facts.Windows.
	Draws []topology.Draw
}

// Actual returns the true session of the prior for Result.Sessions[i].
func (r *Run) Actual(i int) int { return r.Draws[r.Result.Sessions[i].Index].Entries[0] }

// Prior returns the probability of the true session of Result.Sessions[i].
func (j *Judgement) Prior(i int) float64 {
	if j.unlisted != nil {
		return math.Exp(j.Result.Strategy()[0].Law.LogProbability(j.unlisted.drawn[i].Entries))
	}
	return j.Network.Prior.Entries()[j.Actual(i)].Probability
}

// A Judgement is a run that has been scored.
type Judgement struct {
	Run
	// Anonymity is nil if the prior has one session, or the capture covers none.
	Anonymity *summary.Anonymity
	Verdict   *summary.Verdict
	Marks     *summary.Marks
	// Leaks holds the pairs that Verdict names.
	Leaks [][2]topology.ID

	// cases holds each session's index in Result.Cases, or -1 if the strategy cannot draw it.
	cases []int
	law   *redraw.Law
	test  *redraw.Outcome
	// hops holds the hidden ones, and plain the tests of those that have no contrast.
	hops  []hop
	plain []plainTest
	// kin is indexed like Result.Sessions.
	kin []kinship
	// models holds, by session, one that was not told it. It is nil where nothing was learned.
	models []*learner.Model
	estimator
	// unlisted is nil for a listed prior. Certainties holds each session's posterior.
	unlisted    *unlisted
	Certainties []float64
	// blind is set if the attacker could not follow what the plan gives away.
	blind bool
}

// Judge tests a run for leaks, and measures its anonymity.
func Judge(run Run) *Judgement {
	j := Test(run, 1)
	if run.Network.HasSecret() && len(run.Result.Sessions) > 0 {
		j.measure()
	}
	j.Marks = j.scoreMarks()
	j.decide()
	return j
}

// Test runs only the two tests, whose p-values it leaves in Verdict.
func Test(run Run, seed uint64) *Judgement {
	j := &Judgement{Run: run}
	if !run.Network.Prior.Listed() {
		j.list(seed)
		run = j.Run
	}
	board := learner.NewBoard(run.Result, run.Ear)
	var drawn []redraw.Drawn
	for row, session := range run.Result.Sessions {
		if j.cases = append(j.cases, run.Result.Cases.Find(run.Draws[session.Index])); j.cases[row] >= 0 && row < board.Rows {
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

func (j *Judgement) measure() {
	r := j.Result
	var s scorer = listed{j}
	if j.unlisted != nil {
		s = j.unlisted
	}
	a := &summary.Anonymity{Planned: j.Facts.Planned.Anonymity}
	j.estimator, j.Anonymity = s.estimator(), a
	a.Fano = theory.Fano(a.Planned*j.entropy, prior.Bits(r.Meter.Network.Prior))
	losses, seconds := make([]float64, len(r.Sessions)), 0.0
	for _, session := range r.Sessions {
		seconds += session.Seconds / float64(len(losses))
	}
	for _, stage := range slices.Backward(r.Stages) {
		parallel.For(len(losses), func(i int) { losses[i] = s.loss(i, stage) })
		a.Model = j.estimate(losses)
		a.Timeline = append(a.Timeline, summary.Observed{Seconds: math.Ldexp(seconds, -stage), Estimate: a.Model})
	}
	a.Estimate, j.blind = a.Model, j.missed(losses, a.Model)
	for _, loss := range j.learn(s, losses) {
		j.Certainties = append(j.Certainties, math.Exp2(-loss))
	}
	s.expose(a)
}

// A scorer holds the attacker's beliefs against the true sessions of Result.Sessions.
type scorer interface {
	estimator() estimator
	// loss is the blind attacker's, in bits. Learned is what a model makes of the loss after a whole session.
	loss(i, stage int) float64
	learned(i int, blind float64, models []*learner.Model) float64
	// expose adds all that is beyond α.
	expose(a *summary.Anonymity)
}

// learn splits the draws into parts, and scores the learner on each after telling it the others.
// Its α becomes the headline if there is a leak to learn. It returns the losses behind the headline.
func (j *Judgement) learn(s scorer, blind []float64) []float64 {
	const fewestParts, work = 4, 240
	rounds, a, sure := j.law.Rounds, j.Anonymity, j.test.Leak() || len(j.dependent()) > 0
	if len(rounds) < fewestParts {
		return blind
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
	parallel.For(len(losses), func(i int) { losses[i] = s.learned(i, blind[i], models) })
	a.Learned = &summary.Learned{
		Estimate: j.estimate(losses), HeldOut: len(losses), Evidence: max(-math.Log2(j.test.P), 0), SidePackets: j.Ear.Side,
		Cues: append([]string{}, models[rounds[0].Rows[0]].Cues...),
	}
	if sure && a.Learned.Unclipped < a.Unclipped {
		a.Estimate, j.models = a.Learned.Estimate, models
		return losses
	}
	return blind
}
