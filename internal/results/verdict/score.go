// Package verdict compares the eavesdropper's posteriors with the truth.
//
// Measured anonymity is the attacker's mean log-loss over the prior's entropy. No
// attacker's log-loss is below the equivocation, so it bounds α from above.
package verdict

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Run is what is scored.
type Run struct {
	Network  *topology.Network
	Facts    *public.Facts
	Strategy plan.Strategy
	Result   *attacker.Result
	Ear      *learner.Ear
	// Summary has what the nodes counted.
	Summary *summary.Summary
	// Draws is indexed like Facts.Windows.
	Draws []runfolder.Draw
}

type scorer struct {
	Run
	entropy float64
	// The slices are indexed like Result.Sessions. Ideal is the log-loss, in bits,
	// of an attacker who sees the observation and nothing else: what the plan allows.
	weights, ideal []float64
	// sampling is the variance of the mean of ideal over repeated runs.
	sampling float64
	// cases holds each session's index in Result.Cases, or -1 if the strategy cannot draw it.
	cases []int
	// repeats is the factor by which sessions that stay raise a variance.
	repeats float64
	hidden  []attacker.Pair
	// behind holds the nodes whose schedule the host could not keep.
	behind []topology.ID
	// gain is the bits that the first attacker won over the plan, in all sessions together.
	gain float64
}

// Score returns the measured anonymity, which is nil if the prior has one session
// or the capture covers none, and the verdict.
func Score(run Run) (*summary.Anonymity, *summary.Verdict) {
	s := &scorer{Run: run, entropy: theory.Entropy(run.Network.Prior()), repeats: 1}
	if len(run.Network.Sessions) == 1 || len(run.Result.Sessions) == 0 {
		return nil, s.verdict(nil)
	}
	s.expect()
	a := &summary.Anonymity{Planned: run.Facts.Planned.Anonymity, PlannedExposure: run.Result.Cases().Exposure()}
	a.Fano = theory.Fano(a.Planned*s.entropy, len(run.Network.Sessions))
	exposure := newExposure(run.Network)
	for _, stage := range slices.Backward(run.Result.Stages) {
		losses, seconds := make([]float64, len(s.ideal)), 0.0
		for i, session := range run.Result.Sessions {
			posterior, actual := run.Result.Posterior(i, stage), s.actual(i)
			losses[i], seconds = -math.Log2(posterior[actual]), seconds+session.Seconds/float64(len(losses))
			if stage == 0 {
				a.ErrorRate += s.weights[i] * missed(posterior, actual)
				exposure.add(posterior, actual, s.weights[i])
			}
		}
		a.Model, s.gain = s.estimate(losses), floats.Sum(s.ideal)-floats.Sum(losses)
		a.Timeline = append(a.Timeline, summary.Observed{Seconds: math.Ldexp(seconds, -stage), Estimate: a.Model})
	}
	a.Estimate, a.ErrorRate, a.Exposure, a.Patient = a.Model, min(a.ErrorRate, 1), exposure.result(), s.patient()
	if a.Learned = s.learn(); taught(a) && a.Learned.Measured < a.Measured {
		a.Estimate = a.Learned.Estimate
	}
	verdict := s.verdict(a)
	if s.tooShort() {
		a.Low = 0 // a longer look could find anything
	}
	return a, verdict
}

// actual returns the true session of the prior for Result.Sessions[i].
func (r *Run) actual(i int) int { return r.Draws[r.Result.Sessions[i].Index].Session }

// expect works out what the plan predicts for the sessions that were drawn.
func (s *scorer) expect() {
	sessions, cases := s.Network.Sessions, s.Result.Cases()
	means, squares := make([]float64, len(sessions)), make([]float64, len(sessions))
	for i, c := range cases.All {
		loss, p := -math.Log2(cases.Certainty(i)), s.Strategy[c.Session][c.Option].Probability
		means[c.Session], squares[c.Session] = means[c.Session]+p*loss, squares[c.Session]+p*loss*loss
	}
	census := s.Facts.Census && len(s.Result.Sessions) == len(sessions)
	if !s.Facts.Census {
		s.repeats = (1 + s.Network.Stay) / (1 - s.Network.Stay)
	}
	mean := floats.Dot(s.Network.Prior(), means)
	variance := floats.Dot(s.Network.Prior(), squares) - mean*mean
	variances := make([]float64, len(s.Result.Sessions))
	for i, session := range s.Result.Sessions {
		d := s.Draws[session.Index]
		weight, ideal, c := 1.0, 0.0, cases.Find(d.Session, d.Covert)
		if c >= 0 {
			ideal = -math.Log2(cases.Certainty(c))
		}
		if s.Facts.Census {
			weight = sessions[d.Session].Probability
		}
		if variances[i] = variance; census { // only the covert set is left to chance
			variances[i] = squares[d.Session] - means[d.Session]*means[d.Session]
		}
		s.weights, s.ideal, s.cases = append(s.weights, weight), append(s.ideal, ideal), append(s.cases, c)
	}
	floats.Scale(1/floats.Sum(s.weights), s.weights)
	for i, w := range s.weights {
		s.sampling += w * w * max(variances[i], 0)
	}
}

// missed returns the chance that the best guess is wrong. Among equally good ones it is random.
func missed(posterior []float64, actual int) float64 {
	best := floats.Max(posterior) * (1 - 1e-9)
	if posterior[actual] < best {
		return 1
	}
	return 1 - 1/float64(floats.Count(func(p float64) bool { return p >= best }, posterior))
}

// estimate splits the loss into the plan's part, whose variance is known, and the
// rest, whose variance is estimated. One made-up session that is off by a quarter
// of the entropy keeps a few equal sessions from giving an interval of no width.
func (s *scorer) estimate(losses []float64) summary.Estimate {
	n := float64(len(losses))
	mean := floats.Dot(s.weights, losses)
	excess := mean - floats.Dot(s.weights, s.ideal)
	squares := s.entropy * s.entropy / 16
	for i, loss := range losses {
		residual := loss - s.ideal[i] - excess
		squares += residual * residual
	}
	t, z := distuv.StudentsT{Sigma: 1, Nu: n}.Quantile(0.975), distuv.UnitNormal.Quantile(0.975)
	return s.around(mean, math.Sqrt(z*z*s.sampling+t*t*squares/n*floats.Dot(s.weights, s.weights)))
}

// plainEstimate is for losses of which the plan predicts nothing.
func (s *scorer) plainEstimate(losses []float64) summary.Estimate {
	n := float64(len(losses))
	mean, variance := stat.PopMeanVariance(losses, nil)
	return s.around(mean, distuv.StudentsT{Sigma: 1, Nu: n}.Quantile(0.975)*math.Sqrt((variance+s.entropy*s.entropy/16/n)/n))
}

// around takes a mean loss, and half its interval if sessions were independent.
func (s *scorer) around(mean, half float64) summary.Estimate {
	half *= math.Sqrt(s.repeats)
	return summary.Estimate{Measured: s.alpha(mean), Low: s.alpha(min(mean, s.entropy) - half), High: s.alpha(mean + half)}
}

func (s *scorer) alpha(bits float64) float64 {
	return max(0, min(bits/s.entropy, 1))
}
