package optimize

import (
	"math"
	"slices"
	"testing"

	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

func strategyAt(anonymity, sumRate float64) *mixture {
	return &mixture{figures: figures{anonymity: anonymity, sumRate: sumRate}}
}

func TestTheHullDropsWhatTimeSharingBeats(t *testing.T) {
	all := []*mixture{strategyAt(0, 10), strategyAt(0.2, 10), strategyAt(0.5, 7), strategyAt(0.8, 7.5), strategyAt(0.9, 4), strategyAt(1, 2)}
	h := hullOf(all, utility{rate: 1})
	if !slices.Equal(h.corners, []*mixture{all[1], all[3], all[5]}) {
		t.Errorf("the corners are %+v", pointsOf(h.corners))
	}
	if math.Abs(h.at(0.5).sumRate-8.75) > 1e-9 || h.at(0.1).sumRate != 10 || math.Abs(h.around(0.9).multiplier(h.utility)-27.5) > 1e-9 {
		t.Errorf("got %+v, %+v and %g", h.at(0.5), h.at(0.1), h.around(0.9).multiplier(h.utility))
	}
}

// The curve is 2 - α², whose tangent has the slope -m at α = m/2.
func TestTheSandwichClosesOnAParabola(t *testing.T) {
	u := utility{rate: 1}
	s := &sandwich{tolerance: 1e-4, pool: []*mixture{strategyAt(0, 2), strategyAt(1, 1)}}
	s.maximize = func(_ utility, multiplier float64) (*mixture, float64) {
		return strategyAt(multiplier/2, 2-multiplier*multiplier/4), 2 + multiplier*multiplier/4
	}
	if s.proves(u, 0.3) {
		t.Error("two ends prove the middle")
	}
	steps, _ := s.refine(func() (utility, float64) { return u, 0.3 }, 20, progress.Meter{})
	if steps > 8 || !s.proves(u, 0.3) || s.proves(u, 0.8) || s.hull(u).at(0.3).sumRate < 1.91-2e-4 {
		t.Errorf("after %d steps at 0.3, the corners are %+v", steps, pointsOf(s.hull(u).corners))
	}
	_, _ = s.refine(s.widest(func(float64) utility { return u }), 30, progress.Meter{})
	for alpha := 0.0; alpha < 1; alpha += 0.01 {
		if 2-alpha*alpha-s.hull(u).at(alpha).sumRate > 0.002 {
			t.Errorf("at %.2f the hull is at %g", alpha, s.hull(u).at(alpha).sumRate)
		}
	}
}

// A fair bit with Hamming distortion D leaves an equivocation of h(D).
func TestBlahutArimotoFindsTheRateDistortionFunctionOfABit(t *testing.T) {
	const right, wrong = 0, 1
	table := &table{
		prior: []float64{0.5, 0.5}, secret: newSecret([]float64{0.5, 0.5}, []int{0, 1}), size: 4, tabulated: 2, generous: make([]bool, 2),
		loads:   []predict.Load{right: {SumRate: 1}, wrong: {SumRate: 0}},
		entries: [][]entry{{{look: 0, load: right}, {look: 1, load: wrong}}, {{look: 0, load: wrong}, {look: 1, load: right}}},
	}
	u := utility{rate: 1}
	// The slope of h at D = 0.2 is log₂ 4.
	m, bound := blahutArimoto{table, table.choices(u)}.maximize(u, 0.5)
	if math.Abs(m.sumRate-0.8) > 1e-6 || math.Abs(m.anonymity-theory.BinaryEntropy(0.2)) > 1e-6 || math.Abs(bound-m.sumRate-0.5*m.anonymity) > 1e-6 {
		t.Errorf("got %+v with the bound %g", m.figures, bound)
	}
}

func TestEquivocationKeepsItsDigitsBesideACertainSession(t *testing.T) {
	const rare = 1e-30
	var e equivocation
	e.add(0, rare)
	e.add(0, 1)
	e.add(1, rare)
	want := rare * (1 - math.Log(rare))
	if math.Abs(e.take()/want-1) > 1e-12 || e.take() != 0 || math.Abs(entropyOf([]float64{0.25, 0.5, 0.25})-1.5*math.Ln2) > 1e-12 {
		t.Error("an equivocation is wrong")
	}
}

func TestFalsePositionEndsOnTheSafeSide(t *testing.T) {
	rising := func(x float64) float64 { return math.Sqrt(x) - 0.1 }
	falling := func(x float64) float64 { return 0.25 - x*x }
	for _, c := range []struct {
		f                  func(float64) float64
		negative, positive float64
	}{{rising, 0, 1}, {falling, 1, 0}} {
		x := falsePosition(c.f, probe{c.negative, c.f(c.negative)}, probe{c.positive, c.f(c.positive)}, 1e-4, 12)
		if c.f(x) < 0 || c.f(x) > 1e-4 {
			t.Errorf("f(%g) = %g", x, c.f(x))
		}
	}
}

func TestABoundaryIsFoundFromAnyGuess(t *testing.T) {
	for guess := range 6 {
		if boundary(6, guess, func(i int) bool { return i >= 3 }) != 3 || boundary(6, guess, func(int) bool { return false }) != 6 {
			t.Errorf("it is missed from %d", guess)
		}
	}
}
