package clocks

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
)

// Two channels on a grid coincide at every lag that joins their phases, so their correlogram is a
// comb whether or not one repeats the other. At 100 cells in a tick, the tooth of a visible relay is
// only 1 % higher than the rest. The shift predictor of spike-train analysis takes the comb away:
// it subtracts the same window a whole number of ticks later.
//
// Here each channel's count in a window is compared with its count after that shift, and only the
// sign is kept. A channel that repeats another rises and falls with it. This is the difference-sign
// test of Moore and Wallis, in which a stall or a burst weighs no more than any other tick.
const (
	// slots is the number of parts of a tick at which a window can start or end.
	slots = 4
	// A stretch has at least fewestTicks, with which a plain repetition reaches 11 σ. Only its
	// first mostTicks are used, with which one of four equal lanes reaches 10 σ.
	fewestTicks = 256
	mostTicks   = 2000
	// longestShift is in ticks.
	longestShift = 64
	// signDispersion bounds the variance of a sum of products of signs, over their number. Each
	// count is in two differences, whose signs correlate by at most a half.
	signDispersion = 2
)

// combShift returns a shift that keeps the comb of two channels and clears their peak, or zero if
// they make no comb. A relay can carry several grids, so it is a multiple of all, within a limit.
func (a *aligner) combShift(pair *pairs.Pair) time.Duration {
	from, to := a.Blur(pair.From), a.Blur(pair.To)
	fromGridded := from > narrowest || a.Channels[pair.From].Periodic()
	toGridded := to > narrowest || a.Channels[pair.To].Periodic()
	grid := max(from, to)
	if !fromGridded || !toGridded || grid <= narrowest {
		return 0
	}
	const shortest = 2 // ticks, since a burst can lie across the border of two
	for ticks := time.Duration(shortest); ticks <= longestShift; ticks++ {
		shift := ticks * grid
		breaksGrid := func(c pairs.Channel) bool { return c.Tick > 0 && c.Tick <= grid && shift%c.Tick != 0 }
		if !slices.ContainsFunc(a.Channels, breaksGrid) {
			return shift
		}
	}
	return shortest * grid
}

// grid returns the longer of the two channels' ticks.
func (pr *probe) grid() time.Duration { return max(pr.from.blur, pr.to.blur) }

// A tooth is a window in each tick of one channel, and a window of the same length in the other's.
type tooth struct {
	// All three are in slots. The lag counts from the probe's lowest.
	phase, length, lag int
	sigma              float64
}

// overlaps reports whether two teeth could be of the same cells.
func (t tooth) overlaps(o tooth) bool {
	startsWithin := func(x, y tooth) bool { return (x.phase-y.phase+slots)%slots < y.length }
	near := max(t.lag-o.lag, o.lag-t.lag) <= slots
	return near && (startsWithin(t, o) || startsWithin(o, t))
}

// repeatedTeeth returns the teeth of the comb in which cells are repeated.
func (pr *probe) repeatedTeeth(stretch traffic.Span) (samples []sample) {
	grid := pr.grid()
	ticks := min(int((stretch.End-stretch.Start)/grid), mostTicks)
	lags := int((pr.high-pr.low)*slots/grid) + 1
	shift := int(pr.shift / grid * slots)
	middle := stretch.Start + time.Duration(ticks)*grid/2
	drift := line{-pr.slope * float64(middle), pr.slope}

	needed := (ticks+1)*slots + shift
	from := newSlotted(pr.from, stretch.Start, grid, needed, line{})
	to := newSlotted(pr.to, stretch.Start, grid, needed+lags, drift.plus(constant(pr.low)))
	var teeth []tooth
	for length := 1; length <= slots; length *= 2 {
		teeth = append(teeth, significantTeeth(from.changes(length, shift), to.changes(length, shift), ticks, lags, length)...)
	}
	slices.SortStableFunc(teeth, func(x, y tooth) int { return cmp.Compare(y.sigma, x.sigma) })
	for len(teeth) > 0 && len(samples) < pr.peaks {
		best := teeth[0]
		samples = append(samples, sampleOfTooth(from, to, best, ticks, drift, middle)...)
		teeth = slices.DeleteFunc(teeth, best.overlaps)
	}
	return samples
}

// significantTeeth correlates the signs of two channels' changes, at each phase and lag.
func significantTeeth(from, to []int8, ticks, lags, length int) (teeth []tooth) {
	for phase := range slots {
		// By lag: the ticks in which both changed, and those of them that agree less those that differ.
		both, agreement := make([]int32, lags), make([]int32, lags)
		changes := 0
		for slot := phase; slot < ticks*slots; slot += slots {
			if from[slot] == 0 {
				continue
			}
			changes++
			for lag, other := range to[slot : slot+lags] {
				product := int32(from[slot] * other)
				agreement[lag] += product
				both[lag] += product * product
			}
		}
		for lag := range lags {
			if float64(agreement[lag]) <= leastShare*float64(changes) {
				continue
			}
			sigma := float64(agreement[lag]) / math.Sqrt(signDispersion*float64(both[lag]))
			if sigma > significant {
				teeth = append(teeth, tooth{phase, length, lag, sigma})
			}
		}
	}
	return teeth
}

// sampleOfTooth places a tooth to well within its window. A relay keeps the order of the cells, so
// the quantiles of each window's cells are matched. It returns one sample, or none if no tick has
// cells in both windows.
func sampleOfTooth(from, to slotted, t tooth, ticks int, drift line, middle time.Duration) []sample {
	const quantiles = 16
	var lags []time.Duration
	for slot := t.phase; slot < ticks*slots; slot += slots {
		sent := from.window(slot, t.length)
		repeated := to.window(slot+t.lag, t.length)
		if len(sent) == 0 || len(repeated) == 0 {
			continue
		}
		matched := min(len(sent), quantiles)
		for i := range matched {
			share := (float64(i) + 0.5) / float64(matched)
			at := sent[int(share*float64(len(sent)))]
			later := repeated[int(share*float64(len(repeated)))]
			lags = append(lags, later-at-drift.at(at))
		}
	}
	if len(lags) == 0 {
		return nil
	}
	slices.Sort(lags)
	interquartile := lags[3*len(lags)/4] - lags[len(lags)/4]
	return []sample{{at: middle, lag: lags[len(lags)/2], width: max(2*interquartile, narrowest)}}
}

// A slotted is a channel cut into slots.
type slotted struct {
	*channel
	// edges holds the start of each slot and the end of the last, and before the epochs before each.
	edges  []time.Duration
	before []int
}

// newSlotted starts at a time on a clock that the channel's is ahead of.
func newSlotted(c *channel, start, grid time.Duration, count int, ahead line) slotted {
	s := slotted{channel: c, edges: make([]time.Duration, count+1), before: make([]int, count+1)}
	for i := range s.edges {
		edge := start + time.Duration(i)*grid/slots
		s.edges[i] = edge + ahead.at(edge)
		s.before[i], _ = slices.BinarySearch(c.epochs, s.edges[i])
	}
	return s
}

func (s slotted) window(slot, length int) []time.Duration {
	return s.epochs[s.before[slot]:s.before[slot+length]]
}

// changes returns, for the window at each slot, the sign of its count less that of the shifted
// window. It is zero where the channel is not steady.
func (s slotted) changes(length, shift int) []int8 {
	signs := make([]int8, len(s.edges)-length-shift)
	for slot := range signs {
		sign := cmp.Compare(len(s.window(slot, length)), len(s.window(slot+shift, length)))
		if sign != 0 && s.steadyThrough(traffic.Span{Start: s.edges[slot], End: s.edges[slot+shift+length]}) {
			signs[slot] = int8(sign)
		}
	}
	return signs
}
