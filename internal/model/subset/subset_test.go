package subset_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/combin"

	"github.com/veilhop/veilhop/internal/model/subset"
)

func TestTheLawIsThatOfTheListedSets(t *testing.T) {
	weights := []float64{5, 1e-3, 1, 2, 300, 0.5, 7}
	for k := 2; k < len(weights); k++ {
		law, shares, total, entropy := subset.New(weights, k), make([]float64, len(weights)), 0.0, 0.0
		for _, entries := range combin.Combinations(len(weights), k) {
			p := math.Exp(law.LogProbability(entries))
			total, entropy = total+p, entropy-p*math.Log2(p)
			for _, i := range entries {
				shares[i] += p
			}
		}
		drawn, rng := make([]float64, len(weights)), rand.New(rand.NewPCG(1, 1))
		for range 20000 {
			for _, i := range law.Draw(rng) {
				drawn[i] += 1.0 / 20000
			}
		}
		if math.Abs(total-1) > 1e-9 || math.Abs(entropy-law.Entropy()) > 1e-9 || !floats.EqualApprox(shares, law.Shares(), 1e-9) || !floats.EqualApprox(shares, drawn, 0.015) {
			t.Errorf("%d: a total of %g, %g bits against %g, and the shares %.3f, %.3f and %.3f", k, total, entropy, law.Entropy(), shares, law.Shares(), drawn)
		}
	}
}
