package attacker

import (
	"math"
	"time"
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
	// Host is set if it has the marks of a shared host, and is no leak.
	Host bool `json:"host,omitempty"`
}

// A Test is a way to compare two channels.
type Test string

// The tests. The last two are for channels with a grid.
const (
	Coincidences Test = "coincidences"
	Counts       Test = "counts"
	Deviations   Test = "deviations"
)

// Strength returns the size of the excess or the deficit.
func (d Dependence) Strength() float64 {
	return math.Abs(d.Sigma)
}

// Lags returns the range of lags, rounded for reading.
func (d Dependence) Lags() (low, high time.Duration) {
	round := func(seconds float64) time.Duration {
		unit := math.Pow(10, math.Floor(math.Log10(max(math.Abs(seconds), 1e-6)))-1)
		return time.Duration(math.Round(math.Round(seconds/unit) * unit * 1e9))
	}
	return round(d.LagLow), round(d.LagHigh)
}

// A test is one window of one pair's correlogram.
type test struct {
	window
	// Counts from least to expected are no surprise: the host may add some, or take some away.
	seen, least, expected float64
	// spread is the standard deviation, in units of Poisson's.
	spread float64
	// sigma is signed, and leak is the part of it that no shared host explains.
	sigma, leak float64
}

// deviation is the signed root of the Poisson deviance, which is close to
// standard normal even for small counts.
func deviation(seen, expected float64) float64 {
	if expected <= 0 {
		return 0
	}
	deviance := expected - seen
	if seen > 0 {
		deviance += seen * math.Log(seen/expected)
	}
	return math.Copysign(math.Sqrt(2*max(deviance, 0)), seen-expected)
}

// strongest returns the test that is highest by some measure.
func strongest(tests []test, measure func(*test) float64) (best test) {
	for i, highest := 0, math.Inf(-1); i < len(tests); i++ {
		if m := measure(&tests[i]); m > highest {
			best, highest = tests[i], m
		}
	}
	return best
}

func excess(t *test) float64    { return t.sigma }
func departure(t *test) float64 { return math.Abs(t.sigma) }
func leakiness(t *test) float64 { return math.Abs(t.leak) }

func (m *model) dependence(p int, low, high time.Duration, sigma float64, kind Test) Dependence {
	nodes, pair := m.network.Nodes, &m.pairs[p]
	return Dependence{From: nodes[pair.from].Name, To: nodes[pair.to].Name, LagLow: (pair.origin + low).Seconds(), LagHigh: (pair.origin + high).Seconds(), Sigma: sigma, Test: kind}
}

// finding returns a pair's strongest sign of a leak.
func (m *model) finding(p int, tests []test, grid gridTests) Dependence {
	best := m.dependence(p, 0, 0, 0, Coincidences)
	if t := strongest(tests, leakiness); !m.pairs[p].onGrids {
		best = m.dependence(p, LagEdge(t.low), LagEdge(t.high), t.leak, Coincidences)
	}
	for i := range grid {
		if g := &grid[i]; math.Abs(g.sigma()) > best.Strength() {
			best = m.dependence(p, g.low, g.high, g.sigma(), g.kind)
		}
	}
	return best
}
