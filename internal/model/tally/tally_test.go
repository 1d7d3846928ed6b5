package tally_test

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/tally"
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
		if got := h.Quantile(0.5); (got - median).Abs() > median/32+32 {
			t.Fatalf("median %v, want %v", got, median)
		}
		if want, _ := slices.BinarySearch(samples, 1<<20); h.Below(1<<20) != uint64(want) {
			t.Fatalf("%d are below the limit, want %d", h.Below(1<<20), want)
		}
	})
}

func TestQuantilesOfAnEvenSpread(t *testing.T) {
	var live tally.LiveHistogram
	for i := range time.Duration(10_000) {
		live.Observe((i + 1) * 10) // up to 100 µs
	}
	h := live.Snapshot()
	for level, want := range map[float64]time.Duration{0.01: time.Microsecond, 0.5: 50 * time.Microsecond, 0.9: 90 * time.Microsecond} {
		if got := h.Quantile(level); (got - want).Abs() > 10 {
			t.Errorf("at %v: got %v, want %v", level, got, want)
		}
	}
}

func TestAHistogramSurvivesJSON(t *testing.T) {
	var sent, got tally.Histogram
	sent.Buckets[0], sent.Buckets[len(sent.Buckets)-1], sent.Sum = 1<<63, 300, time.Hour
	data, err := json.Marshal(sent)
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(data, &got); err != nil || got != sent {
		t.Errorf("got %v, %v", got, err)
	}
	for _, bad := range []string{`""`, `"AAAA"`, `"?"`, `[1, 2]`} {
		if json.Unmarshal([]byte(bad), &got.Buckets) == nil {
			t.Errorf("%s was taken for buckets", bad)
		}
	}
}

func TestACohortGivesDelaysOfAnyLength(t *testing.T) {
	for _, step := range []time.Duration{time.Microsecond, time.Millisecond, 10 * time.Second} {
		var live tally.LiveCohort
		live.Open(steady.Window{Until: time.Second, Drain: 100 * step}, true)
		for i := range time.Duration(100) {
			live.Pass(0, (i+1)*step)
		}
		for i, got := range live.Snapshot().Delays {
			want := time.Duration(tally.Rank(tally.Levels[i], 100)) * step
			if (got - want).Abs() > want/32 {
				t.Errorf("at %v: got %v, want %v", tally.Levels[i], got, want)
			}
		}
	}
}
