// Package measure says how one channel's timing follows another's. It takes the same
// measures, the cues, of every pair, and judges none of them.
//
// A new cue is a Kind here, with its place in NewMeter, its reading in Gauge.Read and its words in
// dependence.go. The verdict and the learner then take it up by themselves.
package measure

import (
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
)

// A Kind is a way to compare two channels.
type Kind int

const (
	// Coincidences counts the second channel's cells at some lag after the first one's.
	Coincidences Kind = iota
	// Undelayed does so without the links' delay. The receiving daemon adds that
	// delay, so the packet itself comes at once.
	Undelayed
	// LateAfterLate correlates how late a channel on a grid is with how late the first channel was.
	LateAfterLate
	// LateAfterCells correlates it with the number of cells that the first channel sent.
	LateAfterCells
)

// A Cue is one measure of a pair. For the two kinds on a grid, the window counts doublings
// of the first channel's period, and not bins.
type Cue struct {
	Kind Kind
	correlogram.Window
}

// OnGrid reports whether the cue is about lateness.
func (c Cue) OnGrid() bool { return c.Kind == LateAfterLate || c.Kind == LateAfterCells }

// A Reading is a cue's value for some stretch of a pair.
type Reading struct {
	// Excess is in cells beyond chance. A lateness counts as the part of a period that it is.
	// Variance is that of Excess between independent Poisson channels.
	Excess, Variance float64
	// Cells are those that the second channel sent.
	Cells float64
}

// Add adds another stretch.
func (r *Reading) Add(other Reading) {
	r.Excess += other.Excess
	r.Variance += other.Variance
	r.Cells += other.Cells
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
	// gridded is set if any channel is.
	gridded bool
}

// NewMeter returns a Meter with the cues that can apply.
func NewMeter(set *pairs.Set) *Meter {
	m := &Meter{Set: set, gridded: slices.ContainsFunc(set.Channels, func(c pairs.Channel) bool { return c.Gridded() })}
	for _, window := range correlogram.Windows(set.Bins) {
		m.Cues = append(m.Cues, Cue{Coincidences, window})
	}
	if m.hasDelays() {
		for lag := correlogram.Edge(3); lag < pairs.HostZone; lag *= 4 {
			m.Cues = append(m.Cues, Cue{Undelayed, correlogram.Window{High: correlogram.BinOf(lag)}})
		}
	}
	if m.gridded {
		m.addGridCues(LateAfterLate)
		m.addGridCues(LateAfterCells)
	}
	return m
}

func (m *Meter) hasDelays() bool {
	return slices.ContainsFunc(m.All, func(p pairs.Pair) bool { return p.Origin > 0 })
}

// addGridCues adds the windows that start at zero, and those that span one doubling.
func (m *Meter) addGridCues(kind Kind) {
	for high := 1; high <= doublings; high++ {
		m.Cues = append(m.Cues, Cue{kind, correlogram.Window{High: high}})
		if high > 1 {
			m.Cues = append(m.Cues, Cue{kind, correlogram.Window{Low: high - 1, High: high}})
		}
	}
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

// gridEdge returns the lag at which a cue on a grid has made so many doublings. The first makes one period.
func (m *Meter) gridEdge(p *pairs.Pair, doubling int) time.Duration {
	const shortestPeriod = 64 * time.Microsecond
	origin := p.Origin + m.Channels[p.To].Tick
	if doubling == 0 {
		return origin
	}
	from := &m.Channels[p.From]
	period := max(from.Tick, shortestPeriod)
	if from.Periodic() {
		period = max(period, time.Duration(float64(time.Second)/from.Fastest))
	}
	return origin + period<<(doubling-1)
}
