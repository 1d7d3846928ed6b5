package streams

import (
	"cmp"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"
)

// normalScores is the rank-based inverse normal transform for samples of one size n. The
// rank r, counted from 1, has the score Φ⁻¹((r − ½) / n), which is at index 2r − 1. The even
// indexes hold the scores between those, which ties need.
type normalScores []float32

func newNormalScores(n int) normalScores {
	scores := make(normalScores, 2*n)
	for i := 1; i < len(scores); i++ {
		scores[i] = float32(distuv.UnitNormal.Quantile(float64(i) / float64(len(scores))))
	}
	return scores
}

// of returns the score of each value, or nil if all values are equal. Equal values get the
// score of their middle rank, and NaN ranks lowest.
func (s normalScores) of(values []float32) []float32 {
	order := make([]int, len(values))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(values[a], values[b]) })

	scores := make([]float32, len(values))
	for first := 0; first < len(order); {
		end := first + 1
		for end < len(order) && cmp.Compare(values[order[end]], values[order[first]]) == 0 {
			end++
		}
		if end-first == len(order) {
			return nil
		}
		for _, i := range order[first:end] {
			scores[i] = s[first+end]
		}
		first = end
	}
	return scores
}
