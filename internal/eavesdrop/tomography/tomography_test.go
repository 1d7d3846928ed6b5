package tomography_test

import (
	"math"
	"testing"

	"github.com/veilhop/veilhop/internal/eavesdrop/tomography"
)

func sum(value float64, routes ...int) tomography.Measurement {
	m := tomography.Measurement{Value: value, Variance: 1}
	for _, route := range routes {
		m.Terms = append(m.Terms, tomography.Term{Route: route, Factor: 1})
	}
	return m
}

// The routes are AB, BC and ABC. With 100 from A to B, 130 from B to C and 100 from A to C, nothing takes AB alone.
func TestALongRouteExplainsItsHops(t *testing.T) {
	got := tomography.Solve(3, []tomography.Measurement{sum(100, 0, 2), sum(130, 1, 2), sum(100, 2)})
	// ABC is the mean of two measurements, BC the difference from a third, and AB that of the first two.
	for route, want := range []tomography.Estimate{{Rate: 0, Variance: 2}, {Rate: 30, Variance: 1.5}, {Rate: 100, Variance: 0.5}} {
		if math.Abs(got[route].Rate-want.Rate) > 1e-9 || math.Abs(got[route].Variance-want.Variance) > 1e-9 {
			t.Errorf("route %d: got %+v, want %+v", route, got[route], want)
		}
	}
}

// ABC looks the strongest by itself, and must leave again once its two hops are in.
func TestARouteThatOnlySeemedToFitLeaves(t *testing.T) {
	got := tomography.Solve(3, []tomography.Measurement{sum(100, 0, 2), sum(100, 1, 2), sum(0, 2)})
	if math.Abs(got[0].Rate-100) > 1e-9 || math.Abs(got[0].Variance-1) > 1e-9 || math.Abs(got[2].Rate) > 1e-9 {
		t.Errorf("got %+v", got)
	}
}

func TestRoutesThatNoMeasurementTellsApart(t *testing.T) {
	got := tomography.Solve(3, []tomography.Measurement{sum(50, 0, 1)})
	if got[0].Rate != 50 || !math.IsInf(got[1].Variance, 1) || !math.IsInf(got[2].Variance, 1) {
		t.Errorf("got %+v", got)
	}
}
