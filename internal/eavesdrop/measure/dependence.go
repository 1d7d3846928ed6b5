package measure

import (
	"fmt"
	"math"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
)

// A Dependence is the lag at which one channel follows another most clearly.
type Dependence struct {
	From string `json:"from"`
	To   string `json:"to"`
	// LagLow and LagHigh are in seconds.
	LagLow  float64 `json:"lag_low_s"`
	LagHigh float64 `json:"lag_high_s"`
	// Sigma is the excess over independence, in standard deviations. It is negative for a deficit.
	Sigma float64 `json:"sigma"`
	// Test says what was compared.
	Test Test `json:"test"`
}

// A Test names a kind of cue in the results.
type Test string

// The tests. The last two are for a channel with a grid.
const (
	ByCoincidences Test = "coincidences"
	ByCounts       Test = "counts"
	ByDeviations   Test = "deviations"
)

// Dependence describes a cue of a pair.
func (m *Meter) Dependence(p, cue int, sigma float64) Dependence {
	d, pair := Dependence{Sigma: sigma, Test: ByCoincidences}, &m.All[p]
	low, high := m.Lags(pair, m.Cues[cue])
	d.From, d.To = m.Names(p)
	d.LagLow, d.LagHigh = low.Seconds(), high.Seconds()
	if m.Cues[cue].OnGrid() {
		d.Test = ByDeviations
	} else if m.Channels[pair.To].Tick > 0 {
		d.Test = ByCounts
	}
	return d
}

// Strength returns the size of the excess or the deficit.
func (d Dependence) Strength() float64 { return math.Abs(d.Sigma) }

// Lags returns the range of lags, rounded for reading.
func (d Dependence) Lags() (low, high time.Duration) {
	round := func(seconds float64) time.Duration {
		unit := math.Pow(10, math.Floor(math.Log10(max(math.Abs(seconds), 1e-6)))-1)
		return time.Duration(math.Round(math.Round(seconds/unit) * unit * 1e9))
	}
	return round(d.LagLow), round(d.LagHigh)
}

// String names the channels and the cue.
func (d Dependence) String() string {
	low, high := d.Lags()
	verb, test := "follows", ""
	if d.Sigma < 0 {
		verb = "avoids"
	}
	if d.Test != ByCoincidences {
		test = ", by its " + string(d.Test) + " on the grid"
	}
	return fmt.Sprintf("%s %s %s at a lag of %v to %v%s (%.1f σ)", d.To, verb, d.From, low, high, test, d.Strength())
}

// Where says what a cue looks at, whichever the pair.
func (m *Meter) Where(cue int) string {
	c := m.Cues[cue]
	low, high := Dependence{LagLow: correlogram.Edge(c.Low).Seconds(), LagHigh: correlogram.Edge(c.High).Seconds()}.Lags()
	switch {
	case c.OnGrid():
		return "in how late the second is on its grid"
	case c.Kind == Coincidences && m.hasDelays():
		return fmt.Sprintf("at a lag of %v to %v beyond the links' delay", low, high)
	}
	return fmt.Sprintf("at a lag of %v to %v", low, high)
}
