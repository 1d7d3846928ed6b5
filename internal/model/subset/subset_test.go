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

func TestALawTakesOneItemOfAClass(t *testing.T) {
	const k, draws, given = 3, 20000, 2
	weights, classes := []float64{5, 0.1, 1, 2, 30, 0.5, 7, 3}, []int{9, 0, 4, 9, 0, 4, 9, 1}
	law, rng := subset.NewExclusive(weights, classes, k), rand.New(rand.NewPCG(1, 1))
	shares, sharesWith, total, entropy := make([]float64, len(weights)), make([]float64, len(weights)), 0.0, 0.0
	for _, set := range combin.Combinations(len(weights), k) {
		if sharesAClass(set, func(id int) int { return classes[id] }) {
			continue
		}
		p := math.Exp(law.LogProbability(set))
		total, entropy = total+p, entropy-p*math.Log2(p)
		for _, i := range set {
			shares[i] += p
			if slices.Contains(set, given) {
				sharesWith[i] += p / law.Shares()[given]
			}
		}
	}
	if math.Abs(total-1) > 1e-9 || math.Abs(entropy-law.Entropy()) > 1e-9 || !floats.EqualApprox(shares, law.Shares(), 1e-9) {
		t.Errorf("a total of %g, %g bits against %g, and the shares %.3f against %.3f", total, entropy, law.Entropy(), shares, law.Shares())
	}
	drawn, drawnWith := make([]float64, len(weights)), make([]float64, len(weights))
	for range draws {
		for _, i := range law.Draw(rng) {
			drawn[i] += 1.0 / draws
		}
		for _, i := range law.DrawWith(given, rng) {
			drawnWith[i] += 1.0 / draws
		}
	}
	if !floats.EqualApprox(shares, drawn, 0.015) || !floats.EqualApprox(sharesWith, drawnWith, 0.015) {
		t.Errorf("drew %.3f for %.3f, and with one item %.3f for %.3f", drawn, shares, drawnWith, sharesWith)
	}
}
