package clocks

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
)

// A fix is the lag at which one channel plainly repeated another, during a moment of one session.
type fix struct{ at, lag, width time.Duration }

// track measures a pair near its seeds, a second or so at a time. Most is 2 if cells can flow both ways.
// Slope is the drift, as far as it is known.
func (s *search) track(a, b []time.Duration, seeds []seed, most int, slope float64) (fixes []fix) {
	const mostFixes, mostLooks, fewestCells, mostCells = 120, 400, 60, 400
	seeds = slices.DeleteFunc(slices.Clone(seeds), func(x seed) bool { return x.summed })
	looks := 0
	for _, x := range seeds {
		for _, session := range s.sessions {
			start, end := max(session.Start, x.during.Start), min(session.End, x.during.End)
			cells := traffic.Between(a, start, max(start, end))
			step := max(min(len(cells)*int(time.Second/time.Millisecond)/max(int((end-start)/time.Millisecond), 1), len(cells)), fewestCells)
			for ; len(cells) >= fewestCells/2 && len(fixes) < mostFixes && looks < mostLooks; looks++ {
				reach := x.width + 2*s.bin
				fixes = append(fixes, fixesOf(cells[:min(len(cells), step, mostCells)], b, x.lag-reach, x.lag+reach, most, slope)...)
				cells = cells[min(len(cells), step):]
			}
		}
	}
	return fixes
}

// fixesOf returns the windows between two lags in which a good part of a's cells are repeated.
func fixesOf(a, b []time.Duration, low, high time.Duration, most int, slope float64) (fixes []fix) {
	const mostLags, narrowest = 100_000, 12 * time.Microsecond
	var lags []time.Duration
	middle := a[len(a)/2]
	for i, at := range a {
		for _, later := range traffic.Between(b, at+low, at+high) {
			lags = append(lags, later-at-time.Duration(slope*float64(at-middle)))
		}
		if len(lags) > mostLags {
			a = a[:i+1]
			break
		}
	}
	slices.Sort(lags)
	length := a[len(a)-1] - a[0] + high - low
	density := float64(len(a)) * float64(len(traffic.Between(b, a[0]+low, a[len(a)-1]+high))) / float64(length)
	for len(fixes) < most {
		best, highest := fix{at: middle}, plain
		for width := narrowest; width < (high-low)/2; width += width / 2 {
			first, count, level := 0, 0, density*float64(width)
			for i, last := 0, 0; i < len(lags); i++ {
				for last < len(lags) && lags[last] < lags[i]+width {
					last++
				}
				if last-i > count {
					first, count = i, last-i
				}
			}
			extra := float64(count) - level
			if sigma := correlogram.Deviation(float64(count), level); sigma > highest && extra > 0.1*float64(len(a)) && extra > level/2 {
				best.lag, best.width, highest = (lags[first]+lags[first+count-1])/2, width, sigma
			}
		}
		if best.width == 0 {
			break
		}
		fixes = append(fixes, best)
		lags = slices.DeleteFunc(lags, func(lag time.Duration) bool { return (lag - best.lag).Abs() < best.width })
	}
	return fixes
}

// fitLines finds up to most parallel lines through the fixes, at least apart from each
// other. A slope must explain more of them than no slope does: lags also change when
// the direction of the traffic does.
func fitLines(fixes []fix, most int, apart time.Duration) (peaks []peak) {
	const tries = 300
	tolerance := max(widthOf(fixes), 25*time.Microsecond)
	count := func(groups [][]fix) int { return len(slices.Concat(groups...)) }
	groups, rng := cluster(fixes, 0, tolerance, most, apart), rand.New(rand.NewPCG(1, 1))
	for try, bar := 0, count(groups)+len(fixes)/10; try < tries && bar < len(fixes); try++ {
		x, y := fixes[rng.IntN(len(fixes))], fixes[rng.IntN(len(fixes))]
		if slope := float64(y.lag-x.lag) / float64(y.at-x.at); math.Abs(slope) <= maxDrift {
			if other := cluster(fixes, slope, tolerance, most, apart); count(other) > bar {
				groups, bar = other, count(other)
			}
		}
	}
	if len(groups) > 1 && len(groups[1]) < 3 && len(groups[0]) >= 10*len(groups[1]) { // a stray, as from two nodes that repeat a third
		groups = groups[:1]
	}
	slope := slopeOf(groups)
	for _, group := range groups {
		at, lag := centre(group)
		peaks = append(peaks, peak{middle: line{lag - slope*at, slope}, width: widthOf(group), sigma: float64(len(group)), strong: true})
	}
	return peaks
}

// slopeOf returns the least-squares slope that the groups share, or zero if it could be noise.
func slopeOf(groups [][]fix) float64 {
	const leastT, leastNoise = 6, 2e3 // nanoseconds
	var products, times, lags, freedom float64
	for _, group := range groups {
		at, lag := centre(group)
		for _, f := range group {
			x, y := float64(f.at)-at, float64(f.lag)-lag
			products, times, lags = products+x*y, times+x*x, lags+y*y
		}
		freedom += float64(len(group) - 1)
	}
	explained := products * products / times
	if freedom < 2 || times == 0 || explained < leastT*leastT*max((lags-explained)/(freedom-1), leastNoise*leastNoise) {
		return 0
	}
	return products / times
}

func centre(fixes []fix) (at, lag float64) {
	for _, f := range fixes {
		at, lag = at+float64(f.at)/float64(len(fixes)), lag+float64(f.lag)/float64(len(fixes))
	}
	return at, lag
}

func widthOf(fixes []fix) time.Duration {
	var widths []float64
	for _, f := range fixes {
		widths = append(widths, float64(f.width))
	}
	return time.Duration(correlogram.Median(widths))
}

// cluster returns the largest groups of fixes that lie on a line with the given slope.
func cluster(fixes []fix, slope float64, tolerance time.Duration, most int, apart time.Duration) (groups [][]fix) {
	level := func(f fix) time.Duration { return f.lag - time.Duration(slope*float64(f.at)) }
	rest := slices.SortedFunc(slices.Values(fixes), func(x, y fix) int { return int(level(x) - level(y)) })
	for len(groups) < most && len(rest) > 0 {
		var best []fix
		for i, last := 0, 0; i < len(rest); i++ {
			for last < len(rest) && level(rest[last]) <= level(rest[i])+tolerance {
				last++
			}
			if last-i > len(best) {
				best = rest[i:last]
			}
		}
		middle := level(best[len(best)/2])
		groups = append(groups, slices.Clone(best))
		rest = slices.DeleteFunc(rest, func(f fix) bool { return (level(f) - middle).Abs() <= max(apart, tolerance) })
	}
	return groups
}
