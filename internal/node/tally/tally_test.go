package tally_test

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/node/tally"
)

func TestHistogramAgreesWithItsSamples(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		samples := rapid.SliceOfN(rapid.Int64Range(0, int64(time.Minute)), 1, 99).Draw(t, "samples")
		var live tally.LiveHistogram
		for _, d := range samples {
			live.Observe(time.Duration(d))
		}
		slices.Sort(samples)
		h, median := live.Snapshot(), time.Duration(samples[(len(samples)-1)/2])
		if got := h.Quantile(0.5); (got - median).Abs() > median/8+128 {
			t.Fatalf("median %v, want %v", got, median)
		}
		if want, _ := slices.BinarySearch(samples, 1<<20); h.Below(1<<20) != uint64(want) {
			t.Fatalf("%d are below the limit, want %d", h.Below(1<<20), want)
		}
	})
}
