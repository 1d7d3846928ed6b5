// Package verdict opens the truth, and decides whether a capture shows more than the plan allows. It does so by one
// set of rules for Veilhop's own attacker and for the answers of any other.
package verdict

import (
	"math"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/streams"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/audit"
	"github.com/veilhop/veilhop/internal/results/independence"
	"github.com/veilhop/veilhop/internal/results/redraw"
	"github.com/veilhop/veilhop/internal/results/score"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Run is what is judged.
type Run struct {
	Result *attacker.Result
	Ear    *streams.Ear
	// Summary has what the nodes counted, and may be nil.
	Summary *summary.Summary
	// Draws is indexed like the windows of the run.
	Draws []topology.Draw
	// Edited is set if the network file is not the one that ran.
	Edited bool
}

// Network returns the one that ran.
func (r *Run) Network() *spec.Network { return r.Result.Reading.Network() }

// Meter returns the one that measured the run.
func (r *Run) Meter() *measure.Meter { return r.Result.Reading.Meter }

// Actual returns the true draw of Result.Sessions[i].
func (r *Run) Actual(i int) topology.Draw { return r.Draws[r.Result.Sessions[i].Index] }

func (r *Run) covered() []topology.Draw {
	draws := make([]topology.Draw, len(r.Result.Sessions))
	for i := range draws {
		draws[i] = r.Actual(i)
	}
	return draws
}

// A Judgement is a run that has been judged.
type Judgement struct {
	Run
	// Anonymity is nil if the prior has one session, or the capture covers none.
	Anonymity *summary.Anonymity
	Verdict   *summary.Verdict
	Marks     *summary.Marks
	// Leaks holds the pairs that Verdict names.
	Leaks [][2]topology.ID
	// Certainties holds each session's posterior of the truth.
	Certainties []float64

	null    *redraw.Null
	redrawn *redraw.Outcome
	hops    []hop
	// plain tests the hops without contrast, and dependent is what it found.
	plain     *independence.Outcome
	dependent []measure.Dependence
	truth     *score.Truth
	// blind is set if the attacker could not follow what the plan gives away.
	blind bool
}

// Test runs only the two tests for a leak, whose p-values it leaves in Verdict.
func Test(run Run, seed uint64) *Judgement {
	j, reading := &Judgement{Run: run}, run.Result.Reading
	features := learner.NewFeatures(run.Result, run.Ear)
	drawn := make([]redraw.Drawn, features.Rows)
	for row := range drawn {
		drawn[row] = redraw.Drawn{Row: row, Index: run.Result.Sessions[row].Index, Draw: run.Actual(row)}
	}
	j.null = redraw.NewNull(reading.Law, drawn, reading.Facts.Census, seed)
	j.redrawn = j.null.Test(features, seed)
	j.hops = j.hiddenHops()
	j.plain = independence.Run(reading.Meter, withoutContrast(j.hops))
	j.dependent = j.plain.Dependent()
	j.Verdict = &summary.Verdict{P: j.redrawn.P, NoContrast: j.plain.Summary, Leaks: []string{}, Missing: []string{}}
	j.testLives(features, drawn, seed)
	return j
}

// Fired reports whether either test has.
func (j *Judgement) Fired() bool { return j.redrawn.Leak() || len(j.dependent) > 0 }

// Judge tests a run for leaks, and measures its anonymity.
func Judge(run Run) *Judgement {
	j := Test(run, 1)
	if score.HasSecret(run.Network()) && len(run.Result.Sessions) > 0 {
		j.measure()
	}
	var flows []summary.Flow
	if run.Summary != nil {
		flows = run.Summary.Flows
	}
	j.Marks = score.Marks(run.Result, run.covered(), flows)
	j.decide()
	return j
}

func (j *Judgement) measure() {
	reading := j.Result.Reading
	j.truth = score.NewTruth(reading.Laws, reading.Indexes(), j.covered())
	learned := score.Learn(j.redrawn.Choices, j.null, len(j.Result.Sessions), j.Fired())
	result := j.truth.Measure(j.Result, learned, j.Fired())
	j.Anonymity = result.Anonymity
	if learned != nil {
		j.Anonymity.Learned.Evidence = max(-math.Log2(j.redrawn.P), 0)
		j.Anonymity.Learned.SidePackets = j.Ear.Side
	}
	for _, loss := range result.Losses {
		j.Certainties = append(j.Certainties, math.Exp2(-loss))
	}
	j.blind = j.truth.Missed(result.Blind, j.truth.Generous) || j.missesLinks()
}

func (j *Judgement) decide() {
	v, reading := j.Verdict, j.Result.Reading
	behind, overloaded := j.overload()
	g := grounds{
		ran: len(j.Draws), scored: len(j.Result.Sessions), stayed: j.null.Stayed(), overloaded: overloaded && !j.redrawn.Leak(),
		capture:  audit.Of(audit.Run{Reading: reading, Draws: j.Draws, Summary: j.Summary, Behind: behind}),
		untested: j.untested, truth: j.truth, testsAllHearing: reading.Laws.Vary(), clean: "the eavesdropper learned no more than the plan allows",
	}
	if j.Anonymity != nil {
		g.measured = j.Anonymity.Estimate
	}
	// Otherwise the test of independence stands in, and untested says whether it could have fired. It knows nothing of traffic.
	if len(j.hops) == 0 || j.redrawn.HasKinds() {
		g.least = leastOf(j.null, j.truth)
	}
	g.checkPlan(j.Edited, reading.Facts.Planned.Anonymity)
	if g.overloaded {
		const mostNamed = 3
		for _, d := range j.dependent[:min(len(j.dependent), mostNamed)] {
			g.capture.Note("a leak, or the overload: %s", d)
		}
	} else {
		g.leak = j.explainLeak()
	}
	v.Coupling = j.plain.Coupling(j.neighboursApart(), j.Fired())
	if c := v.Coupling; c != nil && reading.Facts.Simulated() && !reading.Exact {
		g.capture.Note("there is a dependence between %s, of %+.1f %% of the cells %s, and a simulation has no host to cause it; check that the capture is of this run", c.Between, 100*c.Share, c.Where)
	}
	ruling := g.decide()
	v.Result, v.Reason = ruling.result, ruling.reason
	v.Missing = append(v.Missing, ruling.missing...)
	v.Warnings = j.warnings(g.capture.TooShort)
	if j.Anonymity != nil && g.capture.TooShort {
		j.Anonymity.Low = 0 // a longer look could find anything
	}
}
