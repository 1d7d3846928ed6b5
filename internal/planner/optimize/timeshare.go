package optimize

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// timeSharing searches the strategies that draw one of some fixed sets, whatever the session.
//
// The eavesdropper is not told which set was drawn, so a mixture can hide more than its parts do on average. The
// Lagrangian is concave in the sets' shares, and exponentiated gradient ascent maximizes it.
type timeSharing struct {
	*table
	fixed []*mixture
	looks [][]int32 // by session, then by set
}

func newTimeSharing(t *table, fixed []*mixture) *timeSharing {
	looks := make([][]int32, len(t.prior))
	for s := range looks {
		looks[s] = make([]int32, len(fixed))
		for set, m := range fixed {
			looks[s][set] = m.rows[s][0].look
		}
	}
	return &timeSharing{t, fixed, looks}
}

// maximize is a lagrangian.
func (t *timeSharing) maximize(u utility, multiplier float64) (*mixture, float64) {
	if multiplier == 0 {
		best := u.front(t.fixed)[0]
		return best, u.of(best.figures)
	}
	const visitsPerLogarithm = 10 // which takes that much longer than a visit of Blahut-Arimoto
	slope, sets := t.slope(multiplier), len(t.fixed)
	iterations := min(maxIterations, 1+maxVisits/(visitsPerLogarithm*sets*len(t.prior)))
	shares := slices.Repeat([]float64{1 / float64(sets)}, sets)
	gradient := make([]float64, sets)
	marginal, given := make([]float64, t.tabulated), make([]float64, t.tabulated)
	bound := math.Inf(1)
	for range iterations {
		for set, m := range t.fixed {
			gradient[set] = slope * u.of(m.figures)
		}
		t.subtractInformation(gradient, shares, marginal, given)
		// The Lagrangian is the mean of its gradient, and by concavity no strategy passes the largest entry.
		steepest := floats.Max(gradient)
		bound = min(bound, steepest)
		if steepest-floats.Dot(shares, gradient) < converged {
			break
		}
		for set := range shares {
			shares[set] = max(shares[set]*math.Exp(gradient[set]-steepest), leastProbability)
		}
		floats.Scale(1/floats.Sum(shares), shares)
	}
	negligible := min(t.effort().negligible, floats.Max(shares))
	var parts []*mixture
	var kept []float64
	for set, share := range shares {
		if share >= negligible {
			parts = append(parts, t.fixed[set])
			kept = append(kept, share)
		}
	}
	floats.Scale(1/floats.Sum(kept), kept)
	return t.mix(parts, kept), t.bound(bound, slope)
}

// subtractInformation subtracts the gradient of I(S;Ŝ), with S the secret. Marginal and given are room for P(Ŝ) and P(Ŝ|S).
func (t *timeSharing) subtractInformation(gradient, shares, marginal, given []float64) {
	clear(marginal)
	for s, looks := range t.looks {
		for set, look := range looks {
			marginal[look] += t.prior[s] * shares[set]
		}
	}
	for _, sessions := range t.secret.values {
		for _, s := range sessions {
			for set, look := range t.looks[s] {
				given[look] += t.secret.within[s] * shares[set]
			}
		}
		for _, s := range sessions {
			for set, look := range t.looks[s] {
				gradient[set] -= t.prior[s] * math.Log(given[look]/marginal[look])
			}
		}
		for _, s := range sessions {
			for _, look := range t.looks[s] {
				given[look] = 0
			}
		}
	}
}
