package theory

import (
	"math"
	"testing"

	"pgregory.net/rapid"
)

func TestContinuousAtEqualRates(t *testing.T) {
	for _, off := range []float64{0, 1e-13, -1e-13, 1e-7, -1e-7} {
		r := Relay{In: 1000 * (1 + off), Out: 1000}
		if loss, delay := r.Loss(0.004), r.MeanDelay(0.004); math.Abs(loss-0.2) > 1e-6 || math.Abs(delay-0.002) > 1e-9 {
			t.Errorf("rates %g apart: loss %v, mean delay %v", off, loss, delay)
		}
	}
}

func TestStableAtAnyExponent(t *testing.T) {
	power := func(t *rapid.T, name string, low, high float64) float64 {
		return math.Pow(10, rapid.Float64Range(low, high).Draw(t, name))
	}
	rapid.Check(t, func(t *rapid.T) {
		r, deadline := Relay{power(t, "in", -2, 6), power(t, "out", -2, 6)}, power(t, "deadline", -5, 2)
		loss, delay, half := r.Loss(deadline), r.MeanDelay(deadline), r.DelayCDF(deadline, deadline/2)
		if sane := loss >= r.Loss(math.Inf(1))-1e-12 && loss <= 1 && delay > 0 && delay < deadline && half >= 0 && half <= 1; !sane {
			t.Fatalf("loss %v, mean delay %v, CDF %v", loss, delay, half)
		}
		if back := r.MeanDelay(r.DeadlineFor(delay)); math.Abs(back/delay-1) > 1e-6 {
			t.Fatalf("DeadlineFor(%v) has mean delay %v", delay, back)
		}
	})
}

func TestFano(t *testing.T) {
	if got := Fano(math.Log2(24), math.Log2(24)); math.Abs(got-23.0/24) > 1e-6 {
		t.Errorf("with nothing seen the error is %v, want 23/24", got)
	}
	if got, printed := Fano(2, math.Log2(24)), (2-1)/math.Log2(24); got < printed || got > 0.75 {
		t.Errorf("the bound %v is not between the paper's %v and the true error 0.75", got, printed)
	}
}
