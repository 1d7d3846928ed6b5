// Package measure says how one channel's timing follows another's. It takes the same
// measures, the cues, of every pair, and judges none of them.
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

// A Kind is a way to compare two channels.
type Kind int

const (
	// Coincidences counts the second channel's cells at some lag after the first one's.
	Coincidences Kind = iota
	// Undelayed does so without the links' delay. The receiving daemon adds that
	// delay, so the packet itself comes at once.
	Undelayed
	// Echoes asks whether a channel on a grid is late after the first channel was.
	Echoes
	// Nudges asks whether it is late after the first channel's cells.
	Nudges
)

// A Cue is one measure of a pair. For the two kinds on a grid, the window counts doublings
// of the first channel's period, and not bins.
type Cue struct {
	Kind Kind
	correlogram.Window
}

// OnGrid reports whether the cue is about lateness.
func (c Cue) OnGrid() bool { return c.Kind >= Echoes }

// A Reading is a cue's value for some stretch of a pair.
type Reading struct {
	// Excess is in cells beyond chance. A lateness counts as the part of a period that it is.
	// Variance is that of Excess between independent Poisson channels.
	Excess, Variance float64
	// Cells are those that the second channel sent.
	Cells float64
}

// Add adds another stretch.
func (r *Reading) Add(o Reading) {
	*r = Reading{r.Excess + o.Excess, r.Variance + o.Variance, r.Cells + o.Cells}
}

// Sigma returns a reading in standard deviations, if the channels were Poisson.
func (c Cue) Sigma(r Reading) float64 {
	if c.OnGrid() && r.Variance > 0 {
		return r.Excess / math.Sqrt(r.Variance)
	}
	return correlogram.Deviation(r.Variance+r.Excess, r.Variance)
}

// Score is like Sigma, but linear in the excess, so that scores can be added up. Beyond
// 4 σ it grows only slowly, so that one stall cannot outweigh many sessions.
func (c Cue) Score(r Reading) float64 {
	const knee = 4
	score := r.Excess / math.Sqrt(r.Variance+1)
	if c.OnGrid() {
		score = c.Sigma(r)
	}
	if math.Abs(score) > knee {
		return math.Copysign(knee+knee*math.Log(math.Abs(score)/knee), score)
	}
	return score
}

// doublings is the number of lags at which lateness is compared.
const doublings = 6

// A Meter measures the pairs of one network.
type Meter struct {
	*pairs.Set
	Cues []Cue
}

// NewMeter returns a Meter with the cues that can apply.
func NewMeter(set *pairs.Set) *Meter {
	m := &Meter{Set: set}
	for _, w := range correlogram.Windows(set.Bins) {
		m.Cues = append(m.Cues, Cue{Coincidences, w})
	}
	if slices.ContainsFunc(set.All, func(p pairs.Pair) bool { return p.Origin > 0 }) {
		for lag := correlogram.Edge(3); lag < pairs.HostZone; lag *= 4 {
			m.Cues = append(m.Cues, Cue{Undelayed, correlogram.Window{High: correlogram.BinOf(lag)}})
		}
	}
	for kind := Echoes; kind <= Nudges && slices.ContainsFunc(set.Channels, func(c pairs.Channel) bool { return c.Gridded() }); kind++ {
		for high := 1; high <= doublings; high++ {
			if m.Cues = append(m.Cues, Cue{kind, correlogram.Window{High: high}}); high > 1 {
				m.Cues = append(m.Cues, Cue{kind, correlogram.Window{Low: high - 1, High: high}})
			}
		}
	}
	return m
}

// Lags returns the range of lags that a cue covers for a pair.
func (m *Meter) Lags(p *pairs.Pair, c Cue) (low, high time.Duration) {
	switch c.Kind {
	case Coincidences:
		return p.Origin + correlogram.Edge(c.Low), p.Origin + correlogram.Edge(c.High)
	case Undelayed:
		return correlogram.Edge(c.Low), correlogram.Edge(c.High)
	}
	return m.gridEdge(p, c.Low), m.gridEdge(p, c.High)
}

func (m *Meter) gridEdge(p *pairs.Pair, doubling int) time.Duration {
	from := &m.Channels[p.From]
	unit := max(from.Tick, 64*time.Microsecond)
	if from.Periodic() {
		unit = max(unit, time.Duration(float64(time.Second)/from.Fastest))
	}
	return p.Origin + m.Channels[p.To].Tick + unit<<doubling/2*time.Duration(min(doubling, 1))
}

// A Gauge is a Meter with room to work in, for one goroutine.
type Gauge struct {
	*Meter
	counter  correlogram.Counter
	readings []Reading
}

// Gauge returns a new Gauge.
func (m *Meter) Gauge() *Gauge { return &Gauge{Meter: m, readings: make([]Reading, len(m.Cues))} }

// Correlate counts a pair's coincidences during some time, at lags of up to a quarter of it.
func (g *Gauge) Correlate(from, to *Track, during traffic.Span, origin time.Duration, bins int) correlogram.Correlogram {
	length := during.End - during.Start
	return g.counter.Count(traffic.Between(from.Epochs, during.Start, during.End), traffic.Between(to.Epochs, during.Start, during.End),
		length, origin, min(bins, correlogram.BinOf(length/4)))
}

// Read returns a reading for each cue, until the next call. Those that do not apply are zero.
func (g *Gauge) Read(p *pairs.Pair, from, to *Track, during traffic.Span) []Reading {
	clear(g.readings)
	cells := float64(len(traffic.Between(to.Epochs, during.Start, during.End)))
	count := func(kind Kind, c correlogram.Correlogram) {
		for i, cue := range g.Cues {
			if cue.Kind != kind {
				continue
			}
			if seen, expected := c.Sum(cue.Window); expected > 0 {
				g.readings[i] = Reading{seen - expected, expected, cells}
			}
		}
	}
	if count(Coincidences, g.Correlate(from, to, during, p.Origin, g.Bins)); p.Origin > 0 && p.Adjacent() {
		count(Undelayed, g.Correlate(from, to, during, 0, correlogram.BinOf(pairs.HostZone)))
	}
	if to.beats != nil && from.beats != nil {
		g.readGrid(Echoes, p, from.beats.due, from.beats.late, to.beats, during)
	}
	if to.beats != nil && (from.beats == nil || !g.Channels[p.From].Periodic()) { // whose counts do not vary
		g.readGrid(Nudges, p, from.sent, nil, to.beats, during)
	}
	return g.readings
}

func (g *Gauge) readGrid(kind Kind, p *pairs.Pair, causes []time.Duration, marks []float64, to *beats, during traffic.Span) {
	const fewest = 8
	first, _ := slices.BinarySearch(to.due, max(during.Start, g.gridEdge(p, 1)))
	due := traffic.Between(to.due[first:], during.Start, during.End)
	if len(due) < fewest {
		return
	}
	skipped, _ := slices.BinarySearch(causes, during.Start-g.gridEdge(p, doublings)-pairs.HostZone)
	if causes = causes[skipped:]; marks != nil {
		marks = marks[skipped:]
	}
	var sums [doublings + 1][]float64
	for doubling := range sums {
		sums[doubling] = sumBefore(causes, marks, due, g.gridEdge(p, doubling))
	}
	n, late, period, cause := float64(len(due)), to.late[first:][:len(due)], float64(to.period), make([]float64, len(due))
	for i, cue := range g.Cues {
		if cue.Kind != kind {
			continue
		}
		floats.SubTo(cause, sums[cue.Low], sums[cue.High])
		floats.AddConst(-floats.Sum(cause)/n, cause)
		if scale := floats.Norm(cause, 2) / math.Sqrt(n); scale > 1e-6 {
			g.readings[i] = Reading{floats.Dot(cause, late) / scale / period, floats.Dot(late, late) / period / period, n}
		}
	}
}
