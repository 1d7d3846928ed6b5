// Package correlogram counts how often one channel sends at each lag after another. This is the
// cross-correlogram of spike-train analysis, on a circle and with logarithmic bins.
package correlogram

import (
	"slices"
	"time"
)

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

// mostVisited is the number of pairs for each epoch up to which visiting them is quicker than a
// pass over both channels for each bin.
const mostVisited = 24

// Count takes sorted times that lie within one stretch of the given length, and counts lags
// from origin on. It joins the stretch's end to its start. Given the two numbers of epochs,
// each bin then has a known mean, with no edge effect. The last bin must end within length.
func (c *Counter) Count(from, to []time.Duration, length, origin time.Duration, bins int) Correlogram {
	c.seen = append(c.seen[:0], make([]int, bins)...)
	if len(from) == 0 || len(to) == 0 {
		return Correlogram{Seen: c.seen}
	}
	c.rotate(from, origin, to[0], length)
	c.unroll(to, length, Edge(bins))

	longestVisited := mostVisited * length / time.Duration(len(to))
	visited := min(bins, BinOf(longestVisited))
	c.visitPairs(visited)
	c.countInBulk(visited)
	density := float64(len(from)) * float64(len(to)) / float64(length)
	return Correlogram{Seen: c.seen, Density: density}
}

// rotate sets c.from to the times plus origin, on the turn of the circle that begins at start.
func (c *Counter) rotate(from []time.Duration, origin, start, length time.Duration) {
	firstAt := start + modulo(from[0]+origin-start, length)
	shift := firstAt - from[0]
	wrapped, _ := slices.BinarySearch(from, start+length-shift)
	c.from = c.from[:0]
	for _, at := range from[wrapped:] {
		c.from = append(c.from, at+shift-length)
	}
	for _, at := range from[:wrapped] {
		c.from = append(c.from, at+shift)
	}
}

// modulo is never negative.
func modulo(d, length time.Duration) time.Duration { return (d%length + length) % length }

// unroll sets c.to to one turn of the circle, and as much of the next as a lag can reach. A
// sentinel that no lag reaches spares the loops a test for the end.
func (c *Counter) unroll(to []time.Duration, length, reach time.Duration) {
	repeated, _ := slices.BinarySearch(to, to[0]+reach)
	c.to = append(c.to[:0], to...)
	for _, at := range to[:repeated] {
		c.to = append(c.to, at+length)
	}
	sentinel := to[0] + 3*length
	c.to = append(c.to, sentinel)
}

// visitPairs fills the first so many bins, one pair at a time.
func (c *Counter) visitPairs(bins int) {
	limit := Edge(bins)
	to, seen := c.to, c.seen
	for _, at := range c.from {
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

// countInBulk fills the bins from first on, as differences of cumulative counts.
func (c *Counter) countInBulk(first int) {
	if first == len(c.seen) {
		return
	}
	below := pairsBelow(c.from, c.to, Edge(first))
	for bin := first; bin < len(c.seen); bin++ {
		belowNext := pairsBelow(c.from, c.to, Edge(bin+1))
		c.seen[bin] = belowNext - below
		below = belowNext
	}
}

// pairsBelow counts the pairs whose lag, negative ones included, is under lag.
func pairsBelow(from, to []time.Duration, lag time.Duration) (pairs int) {
	before := 0
	for _, at := range from {
		for to[before] < at+lag {
			before++
		}
		pairs += before
	}
	return pairs
}
