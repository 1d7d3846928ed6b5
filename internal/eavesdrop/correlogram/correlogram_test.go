package correlogram

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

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
