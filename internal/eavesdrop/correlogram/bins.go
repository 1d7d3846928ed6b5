package correlogram

import (
	"math/bits"
	"time"
)

// Lags are binned at 0, 8, 12, 16, 24, 32, 48 µs and so on, in units of 1024 ns. After the first
// bin, each octave has two.
const (
	firstEdgeBit = 13
	firstEdge    = time.Duration(1) << firstEdgeBit
)

// Edge returns the least lag in a bin.
func Edge(bin int) time.Duration {
	if bin == 0 {
		return 0
	}
	octave := (bin - 1) / 2
	start := firstEdge << octave
	if bin%2 == 0 {
		return start + start/2
	}
	return start
}

// BinOf returns the bin of a lag, which must not be negative.
func BinOf(lag time.Duration) int {
	highestBit := bits.Len64(uint64(lag)) - 1
	if highestBit < firstEdgeBit {
		return 0
	}
	octave := highestBit - firstEdgeBit
	upperHalf := int(lag>>(highestBit-1)) & 1
	return 1 + 2*octave + upperHalf
}

// A Window is the bins from Low up to, but not including, High.
type Window struct{ Low, High int }

// Width returns the range of lags in w.
func (w Window) Width() time.Duration { return Edge(w.High) - Edge(w.Low) }

// Windows returns those that start at zero, and those that span a doubling of the lag.
func Windows(bins int) (windows []Window) {
	for high := 1; high <= bins; high++ {
		windows = append(windows, Window{0, high})
		if high > 2 {
			windows = append(windows, Window{high - 2, high})
		}
	}
	return windows
}
