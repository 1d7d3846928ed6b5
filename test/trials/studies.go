package trials

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/internal/results/verdict"
)

// Schedules are the rows of the table of planted leaks.
var Schedules = []string{"schedule: poisson", "schedule: {erlang: 16}", "schedule: pareto", "schedule: periodic", "tick: 500us"}

// A Row of that table holds, by lag and by share, the percentage of runs that were called a LEAK.
type Row [5][3]int

var (
	lags   = [...]time.Duration{10 * time.Microsecond, 100 * time.Microsecond, time.Millisecond, 4 * time.Millisecond, 12 * time.Millisecond}
	shares = [...]float64{0.01, 0.05, 0.3}
)

// Plant takes each leak of a row through the whole analysis of each run. The runs as they are must be clean.
func Plant(t testing.TB, runs []*Trial) (row Row) {
	for seed, r := range runs {
		honest := r.Judge(t)
		if honest.Verdict.Result != summary.NoLeak {
			t.Errorf("without a leak: %+v", honest.Verdict)
		}
		for l, lag := range lags {
			for s, share := range shares {
				if r.AtRelays(t, Planted(honest.Meter(), measure.Leak{Share: share, Lag: lag}, uint64(seed))).Judge(t).Verdict.Result == summary.Leak {
					row[l][s] += 100 / len(runs)
				}
			}
		}
	}
	return row
}

func (r Row) String() string {
	var cells []string
	for _, c := range r {
		cells = append(cells, fmt.Sprintf("%d, %d, %d", c[0], c[1], c[2]))
	}
	return strings.Join(cells, " | ")
}

// Redrawn returns the p-values of a capture under other truths, each drawn as the true one was
// given what it shows. It is for sessions that are drawn independently.
func (r *Trial) Redrawn(t testing.TB, truths int) (values []float64) {
	run, rng := r.Analyze(t), rand.New(rand.NewPCG(7, 7))
	listing, actual := run.Result.Reading.Law.(*law.Listing), run.Draws
	for seed := range uint64(truths) {
		run.Draws = nil
		for _, d := range actual {
			alike := listing.Looks[listing.Cases[listing.Find(d)].Look].Cases
			var weights []float64
			for _, c := range alike {
				weights = append(weights, listing.Cases[c].Probability)
			}
			run.Draws = append(run.Draws, listing.Draw(alike[schedule.Draw(weights, rng)]))
		}
		values = append(values, verdict.Test(run, seed).Verdict.P)
	}
	return values
}

// CheckLevel fails if p-values are smaller than uniform ones would be in one sample of a thousand. It
// returns how many are at or under each of some levels.
func CheckLevel(t testing.TB, values []float64) string {
	t.Helper()
	levels, counts := []float64{0.001, 0.01, 0.05, 0.2, 0.5}, []string(nil)
	for _, level := range levels {
		under := len(slices.DeleteFunc(slices.Clone(values), func(p float64) bool { return p > level || math.IsNaN(p) }))
		if (distuv.Binomial{N: float64(len(values)), P: level}).Survival(float64(under-1)) < 1e-3/float64(len(levels)) {
			t.Errorf("%d of %d p-values are at most %g", under, len(values), level)
		}
		counts = append(counts, fmt.Sprintf("%d ≤ %g", under, level))
	}
	return fmt.Sprintf("of %d p-values, %s", len(values), strings.Join(counts, ", "))
}
