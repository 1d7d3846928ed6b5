package correlogram

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestBinsHalveEachOctave(t *testing.T) {
	for bin, edge := range []time.Duration{0, 8 * 1024, 12 * 1024, 16 * 1024, 24 * 1024, 32 * 1024, 48 * 1024} {
		if Edge(bin) != edge || BinOf(edge) != bin || BinOf(Edge(bin+1)-1) != bin {
			t.Errorf("bin %d starts at %d ns, and %d ns is in bin %d", bin, Edge(bin), edge, BinOf(edge))
		}
	}
}

func TestWindowsStartAtZeroOrSpanAnOctave(t *testing.T) {
	want := []Window{{0, 1}, {0, 2}, {0, 3}, {1, 3}, {0, 4}, {2, 4}}
	if got := Windows(4); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTheEndIsJoinedToTheStart(t *testing.T) {
	const us = time.Microsecond
	// The lags are 10 µs from 100 to 110, and 20 µs from 990 round to 10.
	c := new(Counter).Count([]time.Duration{100 * us, 990 * us}, []time.Duration{10 * us, 110 * us}, 1000*us, 0, 5)
	if want := []int{0, 1, 0, 1, 0}; !slices.Equal(c.Seen, want) {
		t.Errorf("got %v, want %v", c.Seen, want)
	}
	// Chance puts each of the 4 pairs into the first 32.768 of 1000 µs.
	if seen, expected := c.Sum(Window{0, 5}); seen != 2 || math.Abs(expected-4*0.032768) > 1e-12 {
		t.Errorf("got %g where chance gives %g", seen, expected)
	}
}

func TestChance(t *testing.T) {
	for name, c := range map[string]struct{ got, want float64 }{
		"the threshold of one test":   {Threshold(1), 3.090},
		"the threshold of 1000 tests": {Threshold(1000), 4.753},
		"no deviation":                {Deviation(100, 100), 0},
		"one σ of a large count":      {Deviation(1_001_000, 1_000_000), 1},
		"none for 8":                  {Deviation(0, 8), -4},
		"an odd median":               {Median([]float64{9, 1, 2}), 2},
		"an even median":              {Median([]float64{9, 1, 2, 4}), 3},
	} {
		if math.Abs(c.got-c.want) > 1e-3 {
			t.Errorf("%s is %g, want %g", name, c.got, c.want)
		}
	}
}

func TestCorrelogramAgreesWithBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const length = 20 * time.Millisecond
		draw := func(name string) (epochs []time.Duration) {
			step := rapid.SampledFrom([]time.Duration{1, 4096}).Draw(t, "step") // the second lands on edges
			n := rapid.SampledFrom([]int{1, 30, 500}).Draw(t, "n")
			for _, at := range rapid.SliceOfN(rapid.Int64Range(0, int64(length/step)-1), n, n).Draw(t, name) {
				epochs = append(epochs, time.Duration(at)*step)
			}
			slices.Sort(epochs)
			return epochs
		}
		from, to, bins := draw("from"), draw("to"), BinOf(length/8)
		want, origin := make([]int, bins), time.Duration(rapid.Int64Range(-3e7, 3e7).Draw(t, "origin"))
		for _, a := range from {
			for _, b := range to {
				lag := (b - a - origin + 4*length) % length
				for bin := range want {
					if Edge(bin) <= lag && lag < Edge(bin+1) {
						want[bin]++
					}
				}
			}
		}
		if got := new(Counter).Count(from, to, length, origin, bins).Seen; !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}
