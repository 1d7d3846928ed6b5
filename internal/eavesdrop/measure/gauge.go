package measure

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
)

// A Gauge is a Meter with room to work in, for one goroutine.
type Gauge struct {
	*Meter
	counter  correlogram.Counter
	readings []Reading
}

// Gauge returns a new Gauge.
func (m *Meter) Gauge() *Gauge { return &Gauge{Meter: m, readings: make([]Reading, len(m.Cues))} }

// Read returns a reading for each cue, until the next call. Those that do not apply are zero.
func (g *Gauge) Read(p *pairs.Pair, from, to *Track, during traffic.Span) []Reading {
	return g.readShifted(p, from, to, during, 0)
}

// readShifted reads as if the first channel had sent everything so much later.
func (g *Gauge) readShifted(p *pairs.Pair, from, to *Track, during traffic.Span, shift time.Duration) []Reading {
	clear(g.readings)
	causes := traffic.Between(from.Epochs, during.Start, during.End)
	effects := traffic.Between(to.Epochs, during.Start, during.End)
	length := during.End - during.Start
	g.readCounts(Coincidences, causes, effects, length, p.Origin+shift, g.Bins)
	if p.Origin > 0 && p.Adjacent() {
		g.readCounts(Undelayed, causes, effects, length, shift, correlogram.BinOf(pairs.HostZone))
	}
	if to.beats == nil {
		return g.readings
	}
	shifted := *p
	shifted.Origin += shift
	if from.beats != nil {
		g.readLateness(LateAfterLate, &shifted, from.beats.due, from.beats.late, to.beats, during)
	}
	if from.beats == nil || !g.Channels[p.From].Periodic() { // whose counts do not vary
		g.readLateness(LateAfterCells, &shifted, from.Sent, nil, to.beats, during)
	}
	return g.readings
}

// readCounts counts coincidences at lags of up to a quarter of the length.
func (g *Gauge) readCounts(kind Kind, causes, effects []time.Duration, length, origin time.Duration, bins int) {
	counts := g.counter.Count(causes, effects, length, origin, min(bins, correlogram.BinOf(length/4)))
	for i, cue := range g.Cues {
		if cue.Kind != kind {
			continue
		}
		seen, expected := counts.Sum(cue.Window)
		if expected > 0 {
			g.readings[i] = Reading{Excess: seen - expected, Variance: expected, Cells: float64(len(effects))}
		}
	}
}

// readLateness correlates the lateness of each beat with the sum of the causes' values in a window
// before it. Without values, each cause counts one.
func (g *Gauge) readLateness(kind Kind, p *pairs.Pair, causes []time.Duration, values []float64, to *beats, during traffic.Span) {
	const fewestBeats = 8
	first, _ := slices.BinarySearch(to.due, max(during.Start, g.gridEdge(p, 1)))
	due := traffic.Between(to.due[first:], during.Start, during.End)
	if len(due) < fewestBeats {
		return
	}
	tooEarly, _ := slices.BinarySearch(causes, during.Start-g.gridEdge(p, doublings)-pairs.HostZone)
	causes = causes[tooEarly:]
	if values != nil {
		values = values[tooEarly:]
	}
	var before [doublings + 1][]float64
	for doubling := range before {
		before[doubling] = sumBefore(causes, values, due, g.gridEdge(p, doubling))
	}
	beats, period := float64(len(due)), float64(to.period)
	late := to.late[first:][:len(due)]
	inWindow := make([]float64, len(due))
	for i, cue := range g.Cues {
		if cue.Kind != kind {
			continue
		}
		floats.SubTo(inWindow, before[cue.Low], before[cue.High])
		floats.AddConst(-floats.Sum(inWindow)/beats, inWindow)
		deviation := floats.Norm(inWindow, 2) / math.Sqrt(beats)
		if deviation > 1e-6 {
			g.readings[i] = Reading{Excess: floats.Dot(inWindow, late) / deviation / period, Variance: floats.Dot(late, late) / period / period, Cells: beats}
		}
	}
}

// sumBefore adds up, for each of the times, the values of the causes that came more than lag before it.
//
// A beat's due time shares its error with its lateness. If that error decided whether a cause
// comes before it, the two would seem to depend on each other. So each time is dithered.
func sumBefore(causes []time.Duration, values []float64, times []time.Duration, lag time.Duration) []float64 {
	const span, stride = 32, 13 // microseconds; the stride visits each of them in turn
	sums := make([]float64, len(times))
	sum, next := 0.0, 0
	for i, at := range times {
		dither := time.Duration(i*stride%span-span/2) * time.Microsecond
		for ; next < len(causes) && causes[next] < at+dither-lag; next++ {
			if values == nil {
				sum++
			} else {
				sum += values[next]
			}
		}
		sums[i] = sum
	}
	return sums
}
