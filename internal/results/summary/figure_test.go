package summary

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/tally"
)

func TestPercentilesAreThoseOfAllCells(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	exponential := func(int) float64 { return 0.01 * rng.ExpFloat64() }
	for name, c := range map[string]struct {
		sessions, cells int
		delay           func(session int) float64
	}{
		"tiny sessions":            {1000, 7, exponential},
		"short sessions":           {1000, 93, exponential},
		"longer sessions":          {100, 1234, exponential},
		"one session":              {1, 50_000, exponential},
		"up to a deadline":         {100, 1000, func(int) float64 { return 0.004 * rng.Float64() }},
		"behind a long link":       {100, 1000, func(int) float64 { return 0.2 + exponential(0) }},
		"a phase for each session": {1000, 50, func(session int) float64 { return float64(1+session*7%1000) * 1e-5 }},
		"a few slow sessions": {300, 300, func(session int) float64 {
			if session%50 == 0 {
				return 10 * exponential(session)
			}
			return exponential(session)
		}},
	} {
		var s tally.Spread
		var all []float64
		for session := range c.sessions {
			var live tally.LiveCohort
			live.Open(steady.Window{Until: time.Second}, true)
			for range c.cells {
				delay := c.delay(session)
				all = append(all, delay)
				live.Pass(0, time.Duration(delay*float64(time.Second)))
			}
			s.Add(new(live.Snapshot()), 1)
		}
		slices.Sort(all)
		p := percentilesOf(&s, 0)
		for percent, got := range map[int]Figure{50: p.P50, 90: p.P90, 99: p.P99} {
			want := all[len(all)*percent/100-1]
			if !(math.Abs(float64(got)/want-1) < 0.01) {
				t.Errorf("%s: p%d is %.5f, and the cells' own is %.5f", name, percent, got, want)
			}
		}
	}
}
