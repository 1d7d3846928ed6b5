package roc_test

import (
	"math"
	"testing"

	"github.com/veilhop/veilhop/internal/results/roc"
)

// Of the 200 comparisons of a true pair with a false one, 100 + 90 go the right way, and 10 are ties.
func TestACurveByHand(t *testing.T) {
	trials := []roc.Trial{{Score: 3, True: true}, {Score: 2, True: true}}
	for i := range 100 {
		trials = append(trials, roc.Trial{Score: 1})
		if i < 10 {
			trials[len(trials)-1].Score = 2
		}
	}
	c := roc.Of(trials)
	if math.Abs(c.Area-0.975) > 1e-12 || c.Lowest != 0.1 || len(c.At) != 1 || math.Abs(c.At[0].True-1) > 1e-9 {
		t.Errorf("got %+v", c)
	}
	if roc.Of(trials[:1]) != nil {
		t.Error("one pair has a curve")
	}
}
