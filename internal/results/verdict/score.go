// Package verdict compares the eavesdropper's posteriors with the truth.
//
// Measured anonymity is the attacker's mean log-loss over the prior's entropy. No
// attacker's log-loss is below the equivocation, so it bounds α from above.
package verdict

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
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
	// hidden and untested are the results of Pairs(Hidden).
	hidden   []attacker.Pair
	untested int
}

// Score returns the measured anonymity, which is nil if the prior has one session
// or the capture covers none, and the verdict.
func Score(run Run) (*summary.Anonymity, *summary.Verdict) {
	s := &scorer{Run: run, entropy: theory.Entropy(run.Network.Prior())}
	if len(run.Network.Sessions) == 1 || len(run.Result.Sessions) == 0 {
		return nil, s.verdict(nil, 0)
	}
	s.expect()
	a := &summary.Anonymity{Planned: run.Facts.Planned.Anonymity}
	a.Fano = theory.Fano(a.Planned*s.entropy, len(run.Network.Sessions))
	var gain float64
	for stage := attacker.Stages - 1; stage >= 0; stage-- {
		var losses []float64
		losses, a.ErrorRate = s.losses(stage)
		a.Timeline = append(a.Timeline, s.estimate(losses, stage))
		gain = floats.Sum(s.ideal) - floats.Sum(losses)
	}
	whole := a.Timeline[len(a.Timeline)-1]
	a.Measured, a.Low, a.High = whole.Measured, whole.Low, whole.High
	verdict := s.verdict(a, gain)
	if s.tooShort() {
		a.Low = 0 // a longer look could find anything
	}
	return a, verdict
}

// expect works out what the plan predicts for the sessions that were drawn.
func (s *scorer) expect() {
	sessions := s.Network.Sessions
	seen := map[string]float64{}
	joint := make([]map[string]float64, len(sessions))
	for i, options := range s.Strategy {
		joint[i] = map[string]float64{}
		for _, option := range options {
			key, p := sessions[i].Observe(option.Covert).Key(), sessions[i].Probability*option.Probability
			seen[key], joint[i][key] = seen[key]+p, joint[i][key]+p
		}
	}
	means, squares := make([]float64, len(sessions)), make([]float64, len(sessions))
	for i, options := range s.Strategy {
		for _, option := range options {
			key := sessions[i].Observe(option.Covert).Key()
			loss := math.Log2(seen[key] / joint[i][key])
			means[i], squares[i] = means[i]+option.Probability*loss, squares[i]+option.Probability*loss*loss
		}
	}
	census := s.Facts.Census && len(s.Result.Sessions) == len(sessions)
	mean := floats.Dot(s.Network.Prior(), means)
	variance := floats.Dot(s.Network.Prior(), squares) - mean*mean
	variances := make([]float64, len(s.Result.Sessions))
	for i, session := range s.Result.Sessions {
		d := s.Draws[session.Index]
		weight, ideal := 1.0, 0.0
		if key := sessions[d.Session].Observe(d.Covert).Key(); joint[d.Session][key] > 0 {
			ideal = math.Log2(seen[key] / joint[d.Session][key])
		}
		if s.Facts.Census {
			weight = sessions[d.Session].Probability
		}
		if variances[i] = variance; census { // only the covert set is left to chance
			variances[i] = squares[d.Session] - means[d.Session]*means[d.Session]
		}
		s.weights, s.ideal = append(s.weights, weight), append(s.ideal, ideal)
	}
	floats.Scale(1/floats.Sum(s.weights), s.weights)
	for i, w := range s.weights {
		s.sampling += w * w * max(variances[i], 0)
	}
}

// losses returns the attacker's log-loss in each session, in bits, and its error
// rate. Among equally good guesses it picks at random.
func (s *scorer) losses(stage int) (losses []float64, errorRate float64) {
	for i, session := range s.Result.Sessions {
		posterior, actual := s.Result.Posterior(i, stage), s.Draws[session.Index].Session
		losses = append(losses, -math.Log2(posterior[actual]))
		best := floats.Max(posterior) * (1 - 1e-9)
		if errorRate += s.weights[i]; posterior[actual] >= best {
			errorRate -= s.weights[i] / float64(floats.Count(func(p float64) bool { return p >= best }, posterior))
		}
	}
	return losses, max(0, min(errorRate, 1))
}

// estimate splits the loss into the plan's part, whose variance is known, and the
// rest, whose variance is estimated. One made-up session that is off by a quarter
// of the entropy keeps a few equal sessions from giving an interval of no width.
func (s *scorer) estimate(losses []float64, stage int) summary.Observed {
	n := float64(len(losses))
	mean := floats.Dot(s.weights, losses)
	excess := mean - floats.Dot(s.weights, s.ideal)
	squares, seconds := s.entropy*s.entropy/16, 0.0
	for i, loss := range losses {
		residual := loss - s.ideal[i] - excess
		squares += residual * residual
		seconds += s.Result.Sessions[i].Seconds / n
	}
	t, z := distuv.StudentsT{Sigma: 1, Nu: n}.Quantile(0.975), distuv.UnitNormal.Quantile(0.975)
	half := math.Sqrt(z*z*s.sampling + t*t*squares/n*floats.Dot(s.weights, s.weights))
	alpha := func(bits float64) float64 { return max(0, min(bits/s.entropy, 1)) }
	return summary.Observed{Seconds: math.Ldexp(seconds, -stage), Measured: alpha(mean), Low: alpha(min(mean, s.entropy) - half), High: alpha(mean + half)}
}
