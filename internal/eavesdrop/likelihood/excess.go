package likelihood

import (
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// An excess is what a probe finds beyond chance.
type excess struct {
	// cells has the given variance if the channels are independent. Chance has been taken off it.
	cells, variance, chance float64
	// seconds is the time over which they were counted. It is zero if the evidence is too short for the probe.
	seconds float64
	// perBurst is the cells that the second channel sends in one tick or batch.
	perBurst float64
}

func (e *Evidence) excessOf(p *probe) *excess {
	if e.excesses[p.number] == nil {
		e.excesses[p.number] = new(e.count(p, e.windowOf(p)))
	}
	return e.excesses[p.number]
}

// overlap returns the cells of a probe's two channels during the time in which both have their rates, and the
// second sends what the first did. Each counts from the start of its own part of that time.
func (e *Evidence) overlap(p *probe, w window) (from, to timeline, length time.Duration) {
	start, lag := e.fill[p.from], w.low+w.unstated
	length = e.length - start - max(lag, 0)
	if e.onGrids(p) {
		length = length.Truncate(e.period)
	}
	if length <= 0 {
		return from, to, 0
	}
	sent := p.way.AddMarks(e.sent(p.from), e.session.Inside.Keys)
	return timeline{traffic.Between(sent, start, start+length), start}, timeline{traffic.Between(e.sent(p.to), start+lag, start+lag+length), start + lag}, length
}

// A timeline is sorted times, which count from an origin.
type timeline struct {
	times  []time.Duration
	origin time.Duration
}

// onGrids reports whether a channel of a probe can send on a grid.
func (m *Model) onGrids(p *probe) bool {
	channels := m.reading.Meter.Channels
	return m.period > 0 && (m.coarse() || channels[p.from].Tick > 0 || channels[p.to].Tick > 0)
}

// count measures a probe with a given window.
//
// Between channels that send at any time, chance follows from their numbers of cells. Grids that happen to be
// in phase give many times that, and so do marks. There, chance is what the same window holds a whole number
// of periods later: the shift predictor of spike-train analysis.
func (e *Evidence) count(p *probe, w window) (found excess) {
	const fewestWidths = 4
	const hostCoupling = 0.02 // of the cells
	from, to, length := e.overlap(p, w)
	if length < fewestWidths*w.width() {
		return excess{variance: 1}
	}
	causes, effects := float64(len(from.times)), float64(len(to.times))
	found.seconds = length.Seconds() * e.awake
	found.chance = causes * effects * w.width().Seconds() / found.seconds
	found.variance = found.chance
	if e.onGrids(p) || len(e.network.Adversary.Marks.Links) > 0 {
		predicted, ok := e.shiftPredictor(p, w, from, to, length)
		if !ok {
			return excess{variance: 1}
		}
		found.chance = predicted
		found.variance = predicted * (1 + medianOfFour)
		found.perBurst = effects / found.seconds * e.reading.Meter.Blur(p.to).Seconds()
	}
	found.cells = coincidences(from, to, 0, w.width(), length) - found.chance
	if !e.lockedWith(p, w) {
		found.variance *= e.reading.Meter.Dispersion(p.from, p.to, w.width(), len(to.times))
	}
	if p.oneHost {
		found.variance += square(slack*found.chance) + square(hostCoupling*min(causes, effects))
	}
	found.variance++ // for counts too small to be normal
	return found
}

// medianOfFour is the variance of the median of four normal variables.
const medianOfFour = 0.3

// shiftPredictor takes the median of four shifts, so that the peak of another way between the two does not matter.
func (e *Evidence) shiftPredictor(p *probe, w window, from, to timeline, length time.Duration) (chance float64, ok bool) {
	step := max(w.width(), p.way.Spread())
	if e.onGrids(p) {
		step = (step + e.period - 1).Truncate(e.period)
	}
	var counts [4]float64
	if time.Duration(len(counts)+1)*step > length {
		return 0, false
	}
	for i := range counts {
		counts[i] = coincidences(from, to, time.Duration(i+1)*step, w.width(), length)
	}
	slices.Sort(counts[:])
	return (counts[1] + counts[2]) / 2, true
}

// coincidences counts the pairs whose lag is from shift up to shift + width. It joins the end of the time to
// its start, so that chance gives every shift the same.
func coincidences(from, to timeline, shift, width, length time.Duration) float64 {
	low := to.origin - from.origin + shift
	wrapping := traffic.Between(from.times, from.origin+length-shift-width, math.MaxInt64)
	return float64(countPairs(from.times, to.times, low, width) + countPairs(wrapping, to.times, low-length, width))
}

// countPairs counts the pairs whose lag is from low up to low + width.
func countPairs(from, to []time.Duration, low, width time.Duration) (pairs int) {
	first, last := 0, 0
	for _, at := range from {
		for first < len(to) && to[first] < at+low {
			first++
		}
		for last < len(to) && to[last] < at+low+width {
			last++
		}
		pairs += last - first
	}
	return pairs
}

// A linkTerm says that a probe finds so many cells each second, give or take doubt.
type linkTerm struct {
	probe       *probe
	rate, doubt float64
}

func (t linkTerm) logRatio(e *Evidence) float64 {
	found := e.excessOf(t.probe)
	if found.seconds == 0 {
		return 0
	}
	expected := t.rate * found.seconds
	// The number of cells is itself a count, and in bursts each also meets the others.
	variance := found.variance + expected*(1+2*found.perBurst) + square(t.doubt*found.seconds)
	if e.locked(t.probe) {
		return e.logLocked(t.probe, expected, variance) - e.logLocked(t.probe, 0, found.variance)
	}
	return logStudent(found.cells-expected, variance) - logStudent(found.cells, found.variance)
}

// Finds counts the hops between heard nodes of a lane, and those of them whose cells stand out from chance.
func (e *Evidence) Finds(fragment topology.Path, rate float64) (found, asked int) {
	const sigmas = 3
	heard := e.network.Adversary.Heard(fragment)
	responses := e.responsesTo(fragment, rate)
	for i := 1; i < len(heard); i++ {
		asked++
		if slices.ContainsFunc(responses, func(r response) bool {
			return r.probe.from == heard[i-1] && r.probe.to == heard[i] && e.repeated(r.probe) > sigmas*math.Sqrt(e.excessOf(r.probe).variance)
		}) {
			found++
		}
	}
	return found, asked
}
