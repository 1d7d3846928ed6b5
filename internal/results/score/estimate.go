// Package score holds an attacker's beliefs against the true sessions.
//
// Measured anonymity is the attacker's mean log-loss over the prior's entropy. No
// attacker's log-loss is below the equivocation, so it bounds α from above.
package score

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/results/summary"
)

// Notable is the share of the secret that a clean verdict must not be wrong by.
const Notable = 0.1

// An Estimator turns the log-losses of some sessions into an anonymity, with a control variate.
//
// Most of their scatter is the draw: some sessions are better hidden than others. We know what
// the plan expects of each session, and the mean of that over all that it can draw. So each
// session is scored against its own expectation, and the luck of the draw drops out.
type Estimator struct {
	// Entropy is that of the secret, and Planned the share of it that the plan hides.
	Entropy, Planned float64
	// PlannedError is the standard error of Planned, if that is itself a mean over draws.
	PlannedError float64
	// Ideal is each session's log-loss, in bits, for an attacker who sees the look and nothing else.
	Ideal []float64
	// Weights say how much each session counts. They need not add up to 1.
	Weights []float64
	// Repeats is the factor by which sessions that stay raise a variance.
	Repeats float64
}

// pseudoSquare is that of one made-up session, which is off by a quarter of the entropy. It keeps a few equal
// sessions from giving an interval of no width.
func (e *Estimator) pseudoSquare() float64 { return e.Entropy * e.Entropy / 16 }

func (e *Estimator) shares() []float64 {
	shares := slices.Clone(e.Weights)
	floats.Scale(1/floats.Sum(shares), shares)
	return shares
}

// Estimate regresses the losses on the ideal ones, and reads the line at their known mean. The slope is 1 for an
// attacker who does as planned, and less for one who is blind or has a leak. The made-up session pulls it to 1.
func (e *Estimator) Estimate(losses []float64) summary.Estimate {
	n, shares := float64(len(losses)), e.shares()
	loss, ideal := stat.Mean(losses, shares), stat.Mean(e.Ideal, shares)
	products, spread := e.pseudoSquare(), e.pseudoSquare()
	for i := range losses {
		x := e.Ideal[i] - ideal
		products += n * shares[i] * x * (losses[i] - loss)
		spread += n * shares[i] * x * x
	}
	slope := max(0, min(products/spread, 1))
	squares := 0.0
	for i := range losses {
		residual := losses[i] - loss - slope*(e.Ideal[i]-ideal)
		squares += residual * residual
	}
	luck := ideal - e.Planned*e.Entropy
	ofMean := (squares + e.pseudoSquare()) / n * floats.Dot(shares, shares)
	ofSlope := luck * luck * squares / n / spread
	planError := slope * e.PlannedError * e.Entropy
	ofPlan := planError * planError
	margin := distuv.StudentsT{Sigma: 1, Nu: n}.Quantile(0.975) * math.Sqrt((ofMean+ofSlope+ofPlan)*e.Repeats)
	bits := loss - slope*luck
	return summary.Estimate{
		Measured: e.Alpha(bits), Unclipped: bits / e.Entropy,
		Low: e.Alpha(min(bits, e.Entropy) - margin), High: e.Alpha(max(bits, 0) + margin),
	}
}

// Alpha returns the share of the secret that so many bits are.
func (e *Estimator) Alpha(bits float64) float64 { return max(0, min(bits/e.Entropy, 1)) }

// idealMean returns the α that the sessions of the run would give an ideal attacker, and its standard error.
func (e *Estimator) idealMean() (alpha, standardError float64) {
	shares := e.shares()
	mean, squares := stat.Mean(e.Ideal, shares), e.pseudoSquare()
	for _, bits := range e.Ideal {
		squares += (bits - mean) * (bits - mean)
	}
	variance := squares / float64(len(shares)) * floats.Dot(shares, shares) * e.Repeats
	return mean / e.Entropy, math.Sqrt(variance) / e.Entropy
}

// Missed reports whether an attacker has clearly failed to get what the plan gives away: a tenth of the
// secret, or half of what there was to get. It is excused the sessions whose look may hold more than can be got.
func (e *Estimator) Missed(losses []float64, excused []bool) bool {
	losses = slices.Clone(losses)
	for i := range losses {
		if excused[i] {
			losses[i] = e.Ideal[i]
		}
	}
	ideal := stat.Mean(e.Ideal, e.Weights)
	shortfall := stat.Mean(losses, e.Weights) - ideal
	return e.Estimate(losses).Low > e.Planned && shortfall > min(Notable*e.Entropy, (e.Entropy-ideal)/2)
}
