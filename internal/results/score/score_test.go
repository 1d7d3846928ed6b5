package score_test

import (
	"math"
	"slices"
	"testing"

	"github.com/veilhop/veilhop/internal/results/roc"
	"github.com/veilhop/veilhop/internal/results/score"
	"github.com/veilhop/veilhop/test/networks"
)

// The plan hides 2 bits of 4 on average. This run happened to draw sessions of which it hides 2.6.
func lucky() score.Estimator {
	ideal := slices.Repeat([]float64{1, 3, 3, 3, 3}, 20)
	return score.Estimator{Entropy: 4, Planned: 0.5, Ideal: ideal, Weights: slices.Repeat([]float64{1}, len(ideal)), Repeats: 1}
}

func TestTheLuckOfTheDrawDropsOut(t *testing.T) {
	e, none := lucky(), make([]bool, 100)
	if got := e.Estimate(e.Ideal); math.Abs(got.Measured-0.5) > 1e-9 || got.High-got.Low > 0.02 || got.High == got.Low || e.Missed(e.Ideal, none) {
		t.Errorf("an ideal attacker has %+v", got)
	}
	blind := slices.Repeat([]float64{4}, 100)
	if got := e.Estimate(blind); got.Measured < 0.99 || !e.Missed(blind, none) || e.Missed(blind, slices.Repeat([]bool{true}, 100)) {
		t.Errorf("a blind attacker has %+v", got)
	}
}

func TestTheBestGuessIsRandomAmongEquals(t *testing.T) {
	posterior := []float64{0.4, 0.4, 0.2}
	if score.Wrong(posterior, 1) != 0.5 || score.Wrong(posterior, 2) != 1 {
		t.Fail()
	}
}

func talks(t *testing.T) *score.Talks {
	return score.NewTalks(networks.Parse(t, "rate: 100\ndeadline: 4ms\nlinks: {S: [D1, D2]}\nsessions: {pairs: 1, demands: {S: {D1: 3, D2: 1}}}\ncovert: []").Prior)
}

// An attacker who answers with the prior ranks D1 first, and is right in three sessions of four.
func TestThePriorAloneIsTheBaseline(t *testing.T) {
	var trials [][]roc.Trial
	for _, actual := range []int{0, 0, 0, 1} {
		trials = append(trials, talks(t).Trials([]float64{0.75, 0.25}, []int{actual}))
	}
	if curve := talks(t).Curve(trials); curve.Area != 0.75 || curve.Prior.Area != 0.75 {
		t.Errorf("got areas of %g and %g", curve.Area, curve.Prior.Area)
	}
}

func TestProbabilitiesNextToZeroOrOneKeepTheirOrder(t *testing.T) {
	sure, surer := talks(t).Trials([]float64{1, 1e-200}, nil), talks(t).Trials([]float64{1, 1e-300}, nil)
	if surer[0].Score <= sure[0].Score || surer[1].Score >= sure[1].Score {
		t.Errorf("got %v and %v", sure, surer)
	}
}
