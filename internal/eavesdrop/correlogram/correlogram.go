// Package correlogram counts how often one channel sends at each lag after another.
package correlogram

import (
	"math/bits"
	"slices"
	"time"
)

// Lags are binned at 0, 8, 12, 16, 24, 32, 48 µs and so on, in units of 1024 ns.
const firstEdgeBit = 13

// Edge returns the least lag in a bin.
func Edge(bin int) time.Duration {
	if bin == 0 {
		return 0
	}
	return time.Duration(2+(bin-1)%2) << (firstEdgeBit - 1 + (bin-1)/2)
}

// BinOf returns the bin of a lag.
func BinOf(lag time.Duration) int {
	length := bits.Len64(uint64(lag))
	if length <= firstEdgeBit {
		return 0
	}
	return 2*(length-firstEdgeBit) - 1 + int(lag>>(length-2)&1)
}

// A Window is the bins from Low up to, but not including, High.
type Window struct{ Low, High int }

// Width returns the range of lags in w.
func (w Window) Width() time.Duration { return Edge(w.High) - Edge(w.Low) }

// Windows returns those that start at zero, and those that span a doubling of the lag.
func Windows(bins int) (windows []Window) {
	for high := 1; high <= bins; high++ {
		if windows = append(windows, Window{0, high}); high > 2 {
			windows = append(windows, Window{high - 2, high})
		}
	}
	return windows
}

// A Correlogram counts the pairs of an epoch of one channel and a later epoch of another.
type Correlogram struct {
	Seen []int // by bin
	// Density is the pairs in each nanosecond of lag that independent channels would give.
	Density float64
}

// Sum returns the pairs in a window, and what chance would give. Both are zero for a
// window beyond the last bin.
func (c Correlogram) Sum(w Window) (seen, expected float64) {
	if w.High > len(c.Seen) {
		return 0, 0
	}
	pairs := 0
	for _, n := range c.Seen[w.Low:w.High] {
		pairs += n
	}
	return float64(pairs), c.Density * float64(w.Width())
}

// A Counter makes correlograms. Each is valid until the next.
type Counter struct {
	from, to []time.Duration
	seen     []int
}

// Count takes sorted times that lie within one stretch of the given length, and counts lags
// from origin on. It joins the stretch's end to its start. Given the two numbers of epochs,
// each bin then has a known mean, with no edge effect. The last bin must end within length.
func (c *Counter) Count(from, to []time.Duration, length, origin time.Duration, bins int) Correlogram {
	c.seen = append(c.seen[:0], make([]int, bins)...)
	if len(from) == 0 || len(to) == 0 {
		return Correlogram{Seen: c.seen}
	}
	c.unroll(from, to, length, origin, Edge(bins))
	// Short lags have few pairs, which are visited. Long ones are counted in bulk.
	const mostVisited = 24
	visited := min(bins, BinOf(mostVisited*length/time.Duration(len(to))))
	visit(c.from, c.to, c.seen[:visited])
	if visited < bins {
		below := countBefore(c.from, c.to, Edge(visited))
		for bin := visited; bin < bins; bin++ {
			next := countBefore(c.from, c.to, Edge(bin+1))
			c.seen[bin], below = next-below, next
		}
	}
	return Correlogram{c.seen, float64(len(from)) * float64(len(to)) / float64(length)}
}

// unroll moves from by origin into the turn that begins at to's first epoch, and continues
// to beyond that turn, until an epoch that no lag reaches.
func (c *Counter) unroll(from, to []time.Duration, length, origin, reach time.Duration) {
	shift := to[0] - from[0] + ((from[0]+origin-to[0])%length+length)%length
	wrap, _ := slices.BinarySearch(from, to[0]+length-shift)
	c.from = c.from[:0]
	for _, at := range from[wrap:] {
		c.from = append(c.from, at+shift-length)
	}
	for _, at := range from[:wrap] {
		c.from = append(c.from, at+shift)
	}
	again, _ := slices.BinarySearch(to, to[0]+reach)
	c.to = append(c.to[:0], to...)
	for _, at := range to[:again] {
		c.to = append(c.to, at+length)
	}
	c.to = append(c.to, to[0]+3*length)
}

func visit(from, to []time.Duration, seen []int) {
	limit := Edge(len(seen))
	for _, at := range from {
		for to[0] < at {
			to = to[1:]
		}
		for _, later := range to {
			if later-at >= limit {
				break
			}
			seen[BinOf(later-at)]++
		}
	}
}

// countBefore counts the pairs whose lag, negative ones included, is under lag.
func countBefore(from, to []time.Duration, lag time.Duration) (pairs int) {
	i := 0
	for _, at := range from {
		for to[i] < at+lag {
			i++
		}
		pairs += i
	}
	return pairs
}
