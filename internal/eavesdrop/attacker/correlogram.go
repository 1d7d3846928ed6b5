package attacker

import (
	"math/bits"
	"slices"
	"time"
)

// Lags are binned at 0, 8, 12, 16, 24, 32, 48 µs and so on, in units of 1024 ns.
const firstEdgeBit = 13

// LagEdge returns the least lag in a bin.
func LagEdge(bin int) time.Duration {
	if bin == 0 {
		return 0
	}
	return time.Duration(2+(bin-1)%2) << (firstEdgeBit - 1 + (bin-1)/2)
}

func binOf(lag time.Duration) int {
	length := bits.Len64(uint64(lag))
	if length <= firstEdgeBit {
		return 0
	}
	return 2*(length-firstEdgeBit) - 1 + int(lag>>(length-2)&1)
}

// A Correlogram counts the pairs of an epoch of one channel and a later epoch of
// another, by lag, beside what independent channels would give.
type Correlogram struct{ Seen, Expected []float64 }

func newCorrelogram(bins int) Correlogram {
	return Correlogram{make([]float64, bins), make([]float64, bins)}
}

// shifted returns the epochs of a recording that repeats, so much later.
func shifted(epochs []time.Duration, by, length time.Duration) []time.Duration {
	if by = (by%length + length) % length; by == 0 {
		return epochs
	}
	wrap, _ := slices.BinarySearch(epochs, length-by)
	moved := make([]time.Duration, 0, len(epochs))
	for _, at := range epochs[wrap:] {
		moved = append(moved, at+by-length)
	}
	for _, at := range epochs[:wrap] {
		moved = append(moved, at+by)
	}
	return moved
}

// correlate joins the end of the recording to its start. Given the two counts,
// each bin then has a known mean and a Poisson variance, with no edge effect.
func correlate(from, to []time.Duration, length time.Duration, bins int) Correlogram {
	c := newCorrelogram(bins)
	if len(from) == 0 || len(to) == 0 {
		return c
	}
	// Short lags have few pairs, which are visited. Long ones are counted in bulk.
	const mostVisited = 24
	visited := min(bins, binOf(mostVisited*length/time.Duration(len(to))))
	seen := make([]int, bins)
	visit(from, to, length, seen[:visited])
	if visited < bins {
		below := countBefore(from, to, length, LagEdge(visited))
		for bin := visited; bin < bins; bin++ {
			next := countBefore(from, to, length, LagEdge(bin+1))
			seen[bin], below = next-below, next
		}
	}
	for bin := range bins {
		c.Seen[bin] = float64(seen[bin])
		c.Expected[bin] = float64(len(from)) * float64(len(to)) * float64(LagEdge(bin+1)-LagEdge(bin)) / float64(length)
	}
	return c
}

// circular returns epoch i of a recording that repeats once.
func circular(epochs []time.Duration, length time.Duration, i int) time.Duration {
	if i < len(epochs) {
		return epochs[i]
	} else if i < 2*len(epochs) {
		return epochs[i-len(epochs)] + length
	}
	return 3 * length
}

func visit(from, to []time.Duration, length time.Duration, seen []int) {
	first, limit := 0, LagEdge(len(seen))
	for _, at := range from {
		for first < len(to) && to[first] < at {
			first++
		}
		for i := first; ; i++ {
			lag := circular(to, length, i) - at
			if lag >= limit {
				break
			}
			seen[binOf(lag)]++
		}
	}
}

// countBefore counts the pairs whose lag, negative ones included, is under lag.
func countBefore(from, to []time.Duration, length, lag time.Duration) (pairs int) {
	i := 0
	for _, at := range from {
		for circular(to, length, i) < at+lag {
			i++
		}
		pairs += i
	}
	return pairs
}

// A window is the bins from low up to, but not including, high.
type window struct{ low, high int }

// windowsOf returns windows of 1, 2, 4 and 8 bins, and those that start at zero.
func windowsOf(bins int) []window {
	var windows []window
	for high := 1; high <= bins; high++ {
		windows = append(windows, window{0, high})
		for width := 1; width <= 8 && width < high; width *= 2 {
			windows = append(windows, window{high - width, high})
		}
	}
	return windows
}

func (c Correlogram) sum(w window) (seen, expected float64) {
	for bin := w.low; bin < w.high; bin++ {
		seen, expected = seen+c.Seen[bin], expected+c.Expected[bin]
	}
	return seen, expected
}
