package subset_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/combin"

	"github.com/veilhop/veilhop/internal/model/subset"
)

func TestTwinsSplitTheSetsThatHaveBoth(t *testing.T) {
	weights := []float64{1, 5, 2, 1, 1, 3, 0.5, 1, 4, 2, 1, 1}
	twins := slices.Repeat(subset.Twins{subset.NoTwin}, len(weights))
	twins[0], twins[3], twins[1], twins[8] = 3, 0, 8, 1
	for _, k := range []int{1, 2, 5} { // a Cover lists the sets of the first two, and runs a chain for the last
		want := make([]float64, len(weights))
		law, sets := subset.New(weights, k), combin.Combinations(len(weights), k)
		for _, set := range sets {
			for _, item := range set {
				share := math.Exp(law.LogProbability(set))
				if slices.Contains(set, twins[item]) {
					share /= 2
				}
				want[item] += share
			}
		}
		if got := subset.SplitShares(weights, nil, k, twins); !floats.EqualApprox(got, want, 1e-12) {
			t.Errorf("of %d: got %.4f, want %.4f", k, got, want)
		}
		var items []subset.Item
		for id, weight := range weights {
			items = append(items, subset.Item{ID: id, Weight: weight})
		}
		got := make([]float64, len(weights))
		subset.NewCover(items, []int{k}, 0).SplitShares(sets[0], twins, got, rand.New(rand.NewPCG(1, 1)))
		if floats.Distance(got, want, math.Inf(1)) > 0.03 {
			t.Errorf("of %d, by a cover: got %.3f, want %.3f", k, got, want)
		}
	}
}
