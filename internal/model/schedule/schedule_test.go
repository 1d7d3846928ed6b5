package schedule

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestGapsFollowTheirKind(t *testing.T) {
	const n, rate = 200_000, 700.0
	for _, kind := range []Kind{Poisson, Pareto} {
		s := New(kind, rate, 0, rand.New(rand.NewPCG(1, 2)))
		gaps := make([]float64, n)
		for i := range gaps {
			before := s.Epoch()
			s.Advance()
			gaps[i] = (s.Epoch() - before).Seconds() * rate
		}
		if got := n / s.Epoch().Seconds(); math.Abs(got/rate-1) > 0.01 {
			t.Errorf("%s: rate %.1f, want %v", kind, got, rate)
		}
		slices.Sort(gaps)
		for i, gap := range gaps {
			if distance := math.Abs(kind.GapCDF(gap) - float64(i)/n); distance > 0.005 {
				t.Fatalf("%s: the gaps are %.4f from their distribution at %v", kind, distance, gap)
			}
		}
	}
}

func TestPeriodicDoesNotDrift(t *testing.T) {
	s := New(Periodic, 3000, 0, rand.New(rand.NewPCG(1, 2)))
	first := s.Epoch()
	for range 3_000_000 {
		s.Advance()
	}
	if drift := s.Epoch() - first - 1000*time.Second; drift.Abs() > time.Nanosecond {
		t.Errorf("drifted by %v in 1000 s", drift)
	}
}

func TestStarvedLaneHasNoEpoch(t *testing.T) {
	s := New(Poisson, 0, 0, nil)
	s.Advance()
	if lane, epoch := Earliest([]*Schedule{s}); lane != -1 || epoch != Never {
		t.Errorf("got lane %d at %v", lane, epoch)
	}
}
