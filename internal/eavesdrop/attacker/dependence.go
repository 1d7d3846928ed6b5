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
	// Sigma is the excess of coincidences over what the host explains, in standard deviations.
	Sigma float64 `json:"sigma"`
}

// Lags returns the range of lags, rounded for reading.
func (d Dependence) Lags() (low, high time.Duration) {
	round := func(seconds float64) time.Duration {
		unit := math.Pow(10, math.Floor(math.Log10(max(seconds, 1e-6)))-1)
		return time.Duration(math.Round(math.Round(seconds/unit) * unit * 1e9))
	}
	return round(d.LagLow), round(d.LagHigh)
}

// A test is one window of one pair's correlogram.
type test struct {
	window
	seen, expected float64
	// spread is the standard deviation, in units of Poisson's.
	spread float64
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

func (t *test) sigma() float64 { return deviation(t.seen, t.expected) / t.spread }

func strongest(tests []test) (best test) {
	for i, sigma := 0, math.Inf(-1); i < len(tests); i++ {
		if s := tests[i].sigma(); s > sigma {
			best, sigma = tests[i], s
		}
	}
	return best
}

// A baseline is what the shared host does to channels that no path connects.
// Processes that stall together, or wait for one core, coincide more often than
// chance at some lags. The control pairs show by how much, and how unevenly.
type baseline struct {
	model        *model
	correlograms []Correlogram // by pair
	windows      []window
	// The sums over the control pairs, by window.
	seen, expected, squares []float64
	controls                int
}

func (m *model) newBaseline(correlograms []Correlogram, bins int) *baseline {
	windows := windowsOf(bins)
	b := &baseline{m, correlograms, windows, make([]float64, len(windows)), make([]float64, len(windows)), make([]float64, len(windows)), 0}
	var controls []Correlogram
	for p := range m.pairs {
		if b.isControl(p) {
			controls = append(controls, correlograms[p])
		}
	}
	b.controls = len(controls)
	for i, w := range windows {
		for _, c := range controls {
			seen, expected := c.sum(w)
			b.seen[i], b.expected[i] = b.seen[i]+seen, b.expected[i]+expected
		}
		for _, c := range controls {
			b.squares[i] += b.square(c, i)
		}
	}
	return b
}

func (b *baseline) isControl(p int) bool {
	pair, c := &b.model.pairs[p], b.correlograms[p]
	return !pair.ordered && !b.model.pairs[pair.reverse].ordered && !pair.periodic && len(c.Expected) > 0 && c.Expected[0] > 0
}

func (b *baseline) square(c Correlogram, i int) float64 {
	seen, expected := c.sum(b.windows[i])
	d := deviation(seen, expected*b.seen[i]/b.expected[i])
	return d * d
}

// fewestControls are needed to estimate a spread.
const fewestControls = 4

// tests returns every window of a pair, corrected for the host. A control pair is
// left out of its own correction.
func (b *baseline) tests(p int, into []test) []test {
	c, pair := b.correlograms[p], &b.model.pairs[p]
	for i, w := range b.windows {
		t := test{window: w, spread: 1}
		t.seen, t.expected = c.sum(w)
		seen, expected, squares, controls := b.seen[i], b.expected[i], b.squares[i], b.controls
		if b.isControl(p) {
			seen, expected, squares, controls = seen-t.seen, expected-t.expected, squares-b.square(c, i), controls-1
		}
		switch {
		case controls >= fewestControls:
			t.spread = math.Sqrt(max(1, squares/float64(controls-1)))
		case !pair.periodic && (!pair.ordered || !b.model.pairs[pair.reverse].ordered):
			// A stall has no direction, and a leak runs along the path.
			if seen, expected = b.correlograms[pair.reverse].sum(w); deviation(seen, expected) > 2 {
				t.spread = math.Sqrt2 // the correction is as noisy as the count
			}
		default:
			expected = 0
		}
		if expected > 0 && seen > expected {
			t.expected *= seen / expected
		}
		into = append(into, t)
	}
	return into
}
