package plan

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// timeShare maximizes slope·worth - I(S;Ŝ), in nats, over the strategies that draw one of the
// fixed sets whatever the session. It also returns an upper bound on that maximum.
//
// The eavesdropper is not told which set was drawn, so a mixture can hide more than its parts
// do on average. The objective is concave in the weights, and each step multiplies a weight by
// the exponential of its derivative.
func (t *table) timeShare(fixed []*mixture, slope float64) (m *mixture, most float64) {
	var usable []*mixture
	for _, m := range fixed {
		if m.worth >= 0 {
			usable = append(usable, m)
		}
	}
	n := len(usable)
	seen := make([]int32, 0, n*len(t.prior)) // by session and by set
	for s := range t.prior {
		for _, m := range usable {
			seen = append(seen, m.q[s][0].observation)
		}
	}
	weights, gains := slices.Repeat([]float64{1 / float64(n)}, n), make([]float64, n)
	marginal, given := make([]float64, t.observations), make([]float64, t.observations)
	most = math.Inf(1)
	for i := 0; i <= maxIterations && i*len(seen) < maxVisits/10; i++ {
		clear(marginal)
		for k, o := range seen {
			marginal[o] += t.prior[k/n] * weights[k%n]
		}
		for set, m := range usable {
			gains[set] = slope * m.worth
		}
		for s, p := range t.prior {
			row := seen[s*n:][:n]
			for set, o := range row {
				given[o] += weights[set]
			}
			for set, o := range row {
				gains[set] -= p * math.Log(given[o]/marginal[o])
			}
			for _, o := range row {
				given[o] = 0
			}
		}
		best := floats.Max(gains)
		if most = min(most, best); best-floats.Dot(weights, gains) < 1e-4 {
			break
		}
		for set, gain := range gains {
			weights[set] = max(weights[set]*math.Exp(gain-best), 1e-100)
		}
		floats.Scale(1/floats.Sum(weights), weights)
	}
	_, negligible := t.effort()
	total := 0.0
	for set, weight := range weights {
		if weight >= min(negligible, floats.Max(weights)) {
			if total += weight; m == nil {
				m = usable[set]
			} else {
				m = t.blend(m, usable[set], weight/total)
			}
		}
	}
	return m, most
}
