package verdict_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type trial struct{ *trials.Trial }

var planned = trials.Plan

func simulate(t testing.TB, p *experiment.Planned, count experiment.Count, duration time.Duration, seed uint64) *trial {
	return &trial{trials.Simulate(t, p, count, duration, seed)}
}

func (r *trial) atRelays(t testing.TB, fault trials.Fault) *trial {
	return &trial{r.AtRelays(t, fault)}
}

func census(t testing.TB, duration time.Duration, lines ...string) *trial {
	return simulate(t, planned(t, networks.Switch(lines...)), experiment.All, duration, 1)
}

// skew puts the clocks of some nodes ahead, and makes them faster, in a capture that the user brings.
func (r *trial) skew(ahead time.Duration, ppm float64, names ...string) *trial {
	r.Brought = true
	start := r.Facts.Windows[0].Start.UnixNano()
	for _, name := range names {
		for i, s := range r.Heard {
			if s.From == r.Facts.Channels[name] {
				r.Heard[i].UnixNano += int64(ahead) + int64(ppm/1e6*float64(s.UnixNano-start))
			}
		}
	}
	return r
}

// thin keeps every so-manyth packet of some nodes, or none for zero.
func (r *trial) thin(every int, names ...string) *trial {
	for _, name := range names {
		n := 0
		r.Heard = slices.DeleteFunc(r.Heard, func(s traffic.Sighting) bool {
			if s.From != r.Facts.Channels[name] {
				return false
			}
			n++
			return every == 0 || n%every != 0
		})
	}
	return r
}

func (r *trial) expect(t *testing.T, alpha float64, result summary.Result) *summary.Verdict {
	t.Helper()
	a, v := r.score(t)
	if math.Abs(a.Measured-alpha) > 0.03 || v.Result != result {
		t.Errorf("measured %.3f and %+v; want %.3f and %s", a.Measured, v, alpha, result)
	}
	return v
}

func (r *trial) judge(t *testing.T, result summary.Result) (*summary.Anonymity, *summary.Verdict) {
	t.Helper()
	a, v := r.score(t)
	if v.Result != result {
		t.Errorf("got %+v; want %s", v, result)
	}
	return a, v
}

func (r *trial) score(t testing.TB) (*summary.Anonymity, *summary.Verdict) {
	j := r.Judge(t)
	return j.Anonymity, j.Verdict
}
