package summary

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// A scatter holds the second moments of how far each session's measured terms are from its planned ones.
type scatter struct {
	sessions int
	// The last term of these is 1 in every session, so that its sum is the total weight.
	sum      []float64
	products [][]float64
}

// add takes a session's terms, each less its planned value.
func (s *scatter) add(off []float64, weight float64) {
	off = append(off, 1)
	for len(s.sum) < len(off) {
		s.sum = append(s.sum, 0)
		s.products = append(s.products, make([]float64, len(off)))
	}
	for i := range off {
		s.sum[i] += weight * off[i]
		for j := range off {
			s.products[i][j] += weight * weight * off[i] * off[j]
		}
	}
	s.sessions++
}

// perSecond, in place of a term below, stands for the total weight.
const perSecond = -1

// errorOf takes the measured sums of the terms. It returns the standard error of the ratio of two, or zero if there is none.
func (s *scatter) errorOf(total []float64, above, below int) float64 {
	if s.sessions < FewestSessions {
		return 0
	}
	one := len(total)
	total = append(total, s.sum[one])
	if below == perSecond {
		below = one
	}
	if total[below] == 0 {
		return 0
	}
	along := make([]float64, len(total))
	along[above], along[below] = 1, -total[above]/total[below]
	along[one] -= floats.Dot(along, s.sum) / total[one]
	variance := 0.0
	for i := range along {
		variance += along[i] * floats.Dot(along, s.products[i])
	}
	return math.Sqrt(max(variance, 0)*float64(s.sessions)/float64(s.sessions-1)) / total[below]
}
