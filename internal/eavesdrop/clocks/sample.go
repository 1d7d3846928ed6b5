package clocks

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
)

const (
	// mostSamples and mostStretches bound the work for one pair. Of a stretch, at most mostCells
	// are used, and only until they have given mostLags.
	mostSamples   = 120
	mostStretches = 400
	mostCells     = 400
	mostLags      = 100_000
	// fewestCells make a stretch. If half of them are repeated, that is significant at any usual rate.
	fewestCells = 60
	// narrowest is about the jitter of a relay on an idle host.
	narrowest = 12 * time.Microsecond
	// leastShare is that of a channel's cells that another must repeat to give a sharp peak.
	leastShare = 0.1
	// windowsPerStretch is how many of the narrowest fit into the 5 ms around a candidate.
	windowsPerStretch = 400
)

// significant is the height, about 6.5 σ, that chance does not reach in all the windows of an analysis.
var significant = correlogram.Threshold(mostSearched * mostStretches * windowsPerStretch)

// A sample is the lag at which one channel plainly repeated another, around some time.
type sample struct{ at, lag, width time.Duration }

// A probe says where to look for samples.
type probe struct {
	from, to *channel
	// low and high bound the lag, and slope is its drift, as far as that is known.
	low, high time.Duration
	slope     float64
	// peaks is how many there can be at one time.
	peaks int
	// shift is that of the shift predictor. It is zero unless the two channels make a comb.
	shift time.Duration
}

func (a *aligner) probe(p int, low, high time.Duration) probe {
	pair := &a.All[p]
	pr := probe{from: &a.channels[pair.From], to: &a.channels[pair.To], low: low, high: high, peaks: 1, shift: a.combShift(pair)}
	if pair.Ordered() && a.All[pair.Reverse].Ordered() {
		pr.peaks = directions
	}
	return pr
}

// samplesNear measures a pair around the candidates that single blocks gave.
func (a *aligner) samplesNear(p int, candidates []candidate, slope float64) (samples []sample) {
	byStretch := a.measureStretches(p, candidates, slope)
	pair := &a.All[p]
	regular := a.Channels[pair.From].Order > 1 && a.Channels[pair.To].Order > 1
	for _, start := range slices.Sorted(maps.Keys(byStretch)) {
		found := byStretch[start]
		if regular && len(found) > 1 {
			// A regular schedule's peak has side lobes, whole gaps away, which are wider than it is.
			main := slices.MinFunc(found, func(x, y sample) int { return cmp.Compare(x.width, y.width) })
			found = []sample{main}
		}
		samples = append(samples, found...)
	}
	return samples
}

// measureStretches returns the samples by the start of their stretch.
func (a *aligner) measureStretches(p int, candidates []candidate, slope float64) map[time.Duration][]sample {
	byStretch := map[time.Duration][]sample{}
	samples, stretches := 0, 0
	for _, c := range candidates {
		if c.summed {
			continue
		}
		reach := c.width + 2*a.bin // for what drift smears
		pr := a.probe(p, c.lag-reach, c.lag+reach)
		pr.slope = slope
		for _, session := range a.heard.Sessions {
			for stretch := range pr.stretches(overlap(session, c.during)) {
				found := pr.measure(stretch)
				byStretch[stretch.Start] = append(byStretch[stretch.Start], found...)
				samples += len(found)
				stretches++
				if samples >= mostSamples || stretches == mostStretches {
					return byStretch
				}
			}
		}
	}
	return byStretch
}

// stretches cuts some time into seconds, or into what it takes to hold enough cells and ticks.
// It leaves out a remainder with less than half the cells that a stretch should have.
func (pr *probe) stretches(during traffic.Span) iter.Seq[traffic.Span] {
	length := max(time.Second, fewestTicks*pr.grid())
	return func(yield func(traffic.Span) bool) {
		cells := pr.from.during(during)
		for len(cells) >= fewestCells/2 {
			inLength, _ := slices.BinarySearch(cells, cells[0]+length)
			taken := min(max(inLength, fewestCells), len(cells))
			if !yield(traffic.Span{Start: cells[0], End: cells[taken-1] + 1}) {
				return
			}
			cells = cells[taken:]
		}
	}
}

// measure returns the sharp peaks of one stretch.
func (pr *probe) measure(stretch traffic.Span) []sample {
	switch {
	case len(pr.to.during(traffic.Span{Start: stretch.Start + pr.low, End: stretch.End + pr.high})) == 0:
		return nil
	case pr.shift > 0:
		return pr.repeatedTeeth(stretch)
	}
	return pr.densestWindows(stretch)
}

// densestWindows is a scan statistic on the lags from the stretch's first cells to the other channel's.
func (pr *probe) densestWindows(stretch traffic.Span) (samples []sample) {
	cells, steadyRate := pr.steadyCells(stretch)
	if len(cells) < fewestCells/2 {
		return nil
	}
	middle := cells[len(cells)/2]
	s := scan{reach: pr.high - pr.low}
	for _, at := range cells {
		drifted := time.Duration(pr.slope * float64(at-middle))
		for _, later := range traffic.Between(pr.to.epochs, at+pr.low, at+pr.high) {
			s.lags = append(s.lags, later-at-drifted)
		}
		s.cells++
		if len(s.lags) > mostLags {
			break
		}
	}
	cells = cells[:s.cells]
	// Cells that span n steps of a grid meet n or n + 1 of its bursts, by their phase alone.
	const fewestSteps = 4
	if cells[len(cells)-1]-cells[0] < fewestSteps*pr.grid() {
		return nil
	}
	slices.Sort(s.lags)
	reached := traffic.Span{Start: cells[0] + pr.low, End: cells[len(cells)-1] + pr.high}
	others := pr.to.during(reached)
	localRate := float64(len(others)) / float64(reached.End-reached.Start)
	s.density = float64(len(cells)) * max(localRate, steadyRate)
	s.dispersion = burstSize(cells, pr.from.blur) * burstSize(others, pr.to.blur)

	for range pr.peaks {
		lag, width := s.highest()
		if width == 0 {
			break
		}
		samples = append(samples, sample{middle, lag, width})
		s.lags = slices.DeleteFunc(s.lags, func(other time.Duration) bool { return (other - lag).Abs() < width })
	}
	return samples
}

// steadyCells returns the first mostCells of a stretch at which the first channel is steady, and the
// second is at all the probe's lags. It also returns the second's highest rate there.
func (pr *probe) steadyCells(stretch traffic.Span) (cells []time.Duration, rate float64) {
	for _, from := range pr.from.steadyDuring(stretch) {
		own := overlap(from.Span, stretch)
		for _, to := range pr.to.steadyDuring(traffic.Span{Start: own.Start + pr.low, End: own.End + pr.high}) {
			both := overlap(own, traffic.Span{Start: to.Start - pr.low, End: to.End - pr.high})
			more := pr.from.during(both)
			more = more[:min(len(more), mostCells-len(cells))]
			if len(more) > 0 {
				cells = append(cells, more...)
				rate = max(rate, to.rate)
			}
		}
	}
	return cells, rate
}

// burstSize is how many cells leave with a typical one, itself included: those of its tick, or
// those beyond chance that are as close as the copies of one cell. A count of coincidences varies
// by so much more than Poisson's.
func burstSize(cells []time.Duration, blur time.Duration) float64 {
	if len(cells) < 2 {
		return 1
	}
	rate := float64(len(cells)) / float64(cells[len(cells)-1]-cells[0]+blur+1)
	near := 0
	for _, at := range cells {
		near += len(traffic.Between(cells, at-pairs.Forwarding, at+pairs.Forwarding))
	}
	byChance := rate * float64(2*pairs.Forwarding)
	return max(1+rate*float64(blur), float64(near)/float64(len(cells))-byChance)
}

// A scan holds the sorted lags from some cells, within a range of the given reach.
type scan struct {
	lags  []time.Duration
	cells int
	reach time.Duration
	// density is the lags in each nanosecond that independent channels give, and dispersion
	// the variance of their number over its mean.
	density, dispersion float64
}

// highest returns the most significant sharp peak, or a width of zero. A peak is sharp if it
// holds a good part of the cells, and is at least half as high again as its surroundings.
func (s *scan) highest() (lag, width time.Duration) {
	highest := significant
	for w := narrowest; w < s.reach/2; w += w / 2 {
		inside := densest(s.lags, w, func(lag time.Duration) time.Duration { return lag })
		seen := float64(len(inside))
		expected := s.density * float64(w)
		excess := seen - expected
		sharp := excess > leastShare*float64(s.cells) && excess > expected/2
		sigma := correlogram.Deviation(seen/s.dispersion, expected/s.dispersion)
		if sharp && sigma > highest {
			highest = sigma
			lag = mean(inside)
			width = w
		}
	}
	return lag, width
}

func mean(lags []time.Duration) time.Duration {
	var sum time.Duration
	for _, lag := range lags {
		sum += lag
	}
	return sum / time.Duration(len(lags))
}

// densest takes items in order of their values, and returns the most whose values lie within a width.
func densest[T any](items []T, width time.Duration, value func(T) time.Duration) (most []T) {
	end := 0
	for i := range items {
		limit := value(items[i]) + width
		for end < len(items) && value(items[end]) < limit {
			end++
		}
		if end-i > len(most) {
			most = items[i:end]
		}
	}
	return most
}
