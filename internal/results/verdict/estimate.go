package verdict

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// An estimator turns the log-losses of some sessions into an anonymity.
//
// Most of their scatter is the draw: some sessions are better hidden than others. We know what
// the plan expects of each session, and the mean of that over all that it can draw. So each
// session is scored against its own expectation, and the luck of the draw drops out.
type estimator struct {
	// entropy is that of the secret, and planned the share of it that the plan hides.
	entropy, planned float64
	// blur is the standard error of planned, if that is itself a mean over draws.
	blur float64
	// ideal is each session's log-loss, in bits, for an attacker who sees the observation and
	// nothing else. The weights add up to 1.
	ideal, weights []float64
	// repeats is the factor by which sessions that stay raise a variance.
	repeats float64
}

func (j listed) estimator() estimator {
	var actual []int
	for i := range j.cases {
		actual = append(actual, j.Actual(i))
	}
	return newEstimator(j.Result.Cases, j.Facts.Census, actual, j.cases)
}

// newEstimator takes each session's index in the prior, and among the cases.
func newEstimator(cases *law.Listing, census bool, actual, drawn []int) estimator {
	e := estimator{entropy: theory.Entropy(prior.Weights(cases.Network().Prior)), planned: cases.Anonymity(), repeats: 1}
	if !census {
		e.repeats = (1 + cases.Network().Stay) / (1 - cases.Network().Stay)
	}
	for i, c := range drawn {
		weight, ideal := 1.0, e.planned*e.entropy
		if c >= 0 {
			ideal = -math.Log2(cases.Certainty(c))
		}
		if census {
			weight = cases.Network().Prior.Entries()[actual[i]].Probability
		}
		e.weights, e.ideal = append(e.weights, weight), append(e.ideal, ideal)
	}
	floats.Scale(1/floats.Sum(e.weights), e.weights)
	return e
}

// estimate regresses the losses on the ideal ones, and reads the line at their known mean. The
// slope is 1 for an attacker who does as planned, and less for one who is blind or has a leak.
// One made-up session, which is off by a quarter of the entropy, pulls the slope to 1 and keeps a
// few equal sessions from giving an interval of no width.
func (e *estimator) estimate(losses []float64) summary.Estimate {
	n, madeUp := float64(len(losses)), e.entropy*e.entropy/16
	loss, ideal := stat.Mean(losses, e.weights), stat.Mean(e.ideal, e.weights)
	products, spread := madeUp, madeUp
	for i := range losses {
		x := e.ideal[i] - ideal
		products, spread = products+n*e.weights[i]*x*(losses[i]-loss), spread+n*e.weights[i]*x*x
	}
	slope, luck, squares := max(0, min(products/spread, 1)), ideal-e.planned*e.entropy, 0.0
	for i := range losses {
		residual := losses[i] - loss - slope*(e.ideal[i]-ideal)
		squares += residual * residual
	}
	blurred := slope * e.blur * e.entropy
	variance := (squares+madeUp)/n*floats.Dot(e.weights, e.weights) + luck*luck*squares/n/spread + blurred*blurred
	mean, half := loss-slope*luck, distuv.StudentsT{Sigma: 1, Nu: n}.Quantile(0.975)*math.Sqrt(variance*e.repeats)
	return summary.Estimate{Measured: e.alpha(mean), Low: e.alpha(min(mean, e.entropy) - half), High: e.alpha(max(mean, 0) + half), Unclipped: mean / e.entropy}
}

func (e *estimator) alpha(bits float64) float64 { return max(0, min(bits/e.entropy, 1)) }

// missed reports whether an attacker has clearly failed to get what the plan gives away: a tenth
// of the secret, or half of what there was to get.
func (e *estimator) missed(losses []float64, got summary.Estimate) bool {
	const share = 0.1
	ideal := stat.Mean(e.ideal, e.weights)
	return got.Low > e.planned && stat.Mean(losses, e.weights)-ideal > min(share*e.entropy, (e.entropy-ideal)/2)
}
