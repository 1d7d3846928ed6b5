package clocks

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
)

// A peak that is too broad or too faint for a stretch to show comes from a mix, from jitter, or from a
// leak. It is followed by shift and add: some time is cut into slabs, each slab is correlated by itself,
// and the slabs are added up along each slope that a drift could give.
const (
	slabs = 16
	// mostSlabBins bounds the work. Of a longer slab, only the middle is used.
	mostSlabBins = 1 << 16
	// binsPerPeak is the resolution: a candidate's width is cut into so many bins.
	binsPerPeak = 8
	// finestBroadBin bounds it, since a bin costs the same with cells or without.
	finestBroadBin = finestBin / 4
	// broadLags is the number of bins in which the peak is looked for, around the present line.
	broadLags = 8 * binsPerPeak
	// mostTilt is how many bins a slope may add at either end of the time.
	mostTilt = broadLags / 2
	// growth is the factor by which the time grows. A line that is off by a peak's width then stays within mostTilt.
	growth = mostTilt / binsPerPeak
)

var boxcarWidths = [...]int{1, 2, 3, 4, 6, 8, 12, 16, 24, 32}

// confirmed is the height that chance does not reach around one candidate.
var confirmed = correlogram.Threshold(broadLags * len(boxcarWidths))

// A follower measures one broad peak.
type follower struct {
	from, to *channel
	bin      time.Duration
	// whole is the time for which the first channel sent.
	whole traffic.Span
}

func (a *aligner) follower(p int, width time.Duration) follower {
	pair := &a.All[p]
	f := follower{from: &a.channels[pair.From], to: &a.channels[pair.To], bin: max(width/binsPerPeak, finestBroadBin)}
	sent := traffic.Span{Start: f.from.epochs[0], End: f.from.epochs[len(f.from.epochs)-1]}
	f.whole = overlap(sent, traffic.Span{End: a.end})
	return f
}

// level returns a candidate's peak without drift, and whether it holds up.
func (f *follower) level(c candidate) (found peak, holds bool) {
	found = f.best(f.whole, constant(c.lag), 0)
	if found.sigma > confirmed {
		return found, true
	}
	// Over the whole run, sessions with a peak and sessions with a dip can cancel.
	found = f.best(overlap(c.during, f.whole), constant(c.lag), 0)
	return found, found.sigma > significant
}

// drifting follows a candidate over more and more of the run. It reports whether a drift explains
// clearly more than the level peak does, by a likelihood-ratio test.
func (f *follower) drifting(c candidate, level peak) (found peak, better bool) {
	found.middle = constant(c.lag)
	during := overlap(c.during, f.whole)
	for {
		found = f.best(during, found.middle, maxDrift)
		if found.sigma <= confirmed {
			return found, false
		}
		if during == f.whole {
			break
		}
		more := (growth - 1) * (during.End - during.Start) / 2
		during = overlap(traffic.Span{Start: during.Start - more, End: during.End + more}, f.whole)
	}
	// A tilt can also gain a bin of the peak, just by where the bins' edges fall.
	byBinning := level.sigma * level.sigma / binsPerPeak
	gain := found.sigma*found.sigma - level.sigma*level.sigma
	return found, found.middle.slope != 0 && gain > significant*significant+byBinning
}

// best returns the highest peak near a line, among those with at most the given slope.
func (f *follower) best(during traffic.Span, around line, steepest float64) (best peak) {
	length := during.End - during.Start
	if length < slabs*f.bin {
		return best
	}
	tilts := 0
	if steepest > 0 {
		tilts = mostTilt
	}
	excess, expected := f.correlateSlabs(during, around, broadLags+2*tilts)
	middle := during.Start + length/2
	for tilt := -tilts; tilt <= tilts; tilt++ {
		slope := float64(tilt) * float64(f.bin) / float64(length/2)
		if math.Abs(around.slope+slope) > steepest {
			continue
		}
		sum := make([]float64, broadLags)
		for slab := range slabs {
			fromMiddle := float64(2*slab+1-slabs) / slabs // from -1 to 1
			shift := int(math.Round(float64(tilt) * fromMiddle))
			floats.Add(sum, excess[slab][tilts+shift:][:broadLags])
		}
		w := highestBoxcar(sum, expected)
		if w.sigma > best.sigma {
			offset := float64(f.bin) * (float64(w.low-broadLags/2) + float64(w.bins-1)/2)
			tilted := line{offset - slope*float64(middle), slope}
			best = peak{middle: around.plus(tilted), width: time.Duration(w.bins) * f.bin, sigma: w.sigma}
		}
	}
	return best
}

// correlateSlabs returns each slab's excess of coincidences at so many lags around a line, and what
// independent channels give at one lag in all slabs together.
func (f *follower) correlateSlabs(during traffic.Span, around line, lags int) (excess [slabs][]float64, expected float64) {
	length := (during.End - during.Start) / slabs
	bins := min(int(length/f.bin), mostSlabBins)
	unused := length - time.Duration(bins)*f.bin
	for slab := range excess {
		start := during.Start + time.Duration(slab)*length + unused/2
		from := f.from.binned(start, f.bin, bins, line{})
		to := f.to.binned(start-time.Duration(lags/2)*f.bin, f.bin, bins+lags, around)
		excess[slab] = make([]float64, lags)
		atLine := floats.Dot(from.mean, to.mean[lags/2:][:bins])
		if atLine == 0 {
			continue
		}
		expected += atLine
		for lag := range lags {
			excess[slab][lag] = floats.Dot(from.excess, to.excess[lag:][:bins])
		}
	}
	return excess, expected
}

// highestBoxcar measures against the median bin.
func highestBoxcar(excess []float64, expected float64) (best window) {
	baseline := correlogram.Median(slices.Clone(excess))
	for _, bins := range boxcarWidths {
		sums := movingSums(excess, bins)
		low := floats.MaxIdx(sums)
		mean := expected * float64(bins)
		sigma := correlogram.Deviation(mean+sums[low]-baseline*float64(bins), mean)
		if sigma > best.sigma {
			best = window{low, bins, sigma}
		}
	}
	return best
}
