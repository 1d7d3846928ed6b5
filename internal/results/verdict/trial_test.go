package verdict_test

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/internal/results/verdict"
	"github.com/veilhop/veilhop/test/networks"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func quiet(string, int, int) {}

// A trial is a simulated run and all that was heard of it.
type trial struct {
	*experiment.Experiment
	heard []attacker.Sighting
	// side holds further packets, for the learning attacker.
	side []learner.Packet
}

func planned(t testing.TB, network string) *experiment.Planned {
	p, err := experiment.Plan(t.Context(), networks.Parse(t, network), plan.Chosen, quiet)
	must(t, err)
	return p
}

func simulate(t testing.TB, p *experiment.Planned, count experiment.Count, duration time.Duration, seed uint64) *trial {
	r := &trial{Experiment: experiment.New(p, experiment.Design{Count: count, Duration: duration, Seed: seed})}
	must(t, r.Simulate(t.Context(), func(channel netip.AddrPort, at int64, cells int) {
		r.heard = append(r.heard, attacker.Sighting{UnixNano: at, From: channel, Bytes: 1400 * cells})
	}, func() {}))
	return r
}

func census(t testing.TB, duration time.Duration, lines ...string) *trial {
	return simulate(t, planned(t, networks.Switch(lines...)), experiment.All, duration, 1)
}

// skew puts the clocks of some nodes ahead, and makes them faster.
func (r *trial) skew(ahead time.Duration, ppm float64, names ...string) *trial {
	start := r.Facts.Windows[0].Start.UnixNano()
	for _, name := range names {
		for i, s := range r.heard {
			if s.From == r.Facts.Channels[name] {
				r.heard[i].UnixNano += int64(ahead) + int64(ppm/1e6*float64(s.UnixNano-start))
			}
		}
	}
	return r
}

// thin keeps every so-manyth packet of some nodes, or none for zero.
func (r *trial) thin(every int, names ...string) *trial {
	for _, name := range names {
		n := 0
		r.heard = slices.DeleteFunc(r.heard, func(s attacker.Sighting) bool {
			if s.From != r.Facts.Channels[name] {
				return false
			}
			n++
			return every == 0 || n%every != 0
		})
	}
	return r
}

func (r *trial) analyze(t testing.TB) verdict.Run {
	strategy, err := r.Facts.Resolve(r.Network)
	must(t, err)
	run := verdict.Run{Network: r.Network, Facts: &r.Facts, Strategy: strategy, Ear: learner.NewEar(&r.Facts), Summary: r.Summary(summary.Simulated)}
	traffic := attacker.NewTraffic(r.Network, &r.Facts)
	for _, s := range r.heard {
		run.Ear.Add(&learner.Packet{UnixNano: s.UnixNano, From: traffic.Add(s), Bytes: s.Bytes})
	}
	for i := range r.side {
		run.Ear.Add(&r.side[i])
	}
	run.Result, err = attacker.Run(traffic, strategy, quiet)
	must(t, err)
	run.Draws, err = r.Truth.Resolve(r.Network)
	must(t, err)
	return run
}

func (r *trial) expect(t *testing.T, alpha float64, result summary.Result) *summary.Verdict {
	t.Helper()
	a, v := verdict.Score(r.analyze(t))
	if math.Abs(a.Measured-alpha) > 0.03 || v.Result != result {
		t.Errorf("measured %.3f and %+v; want %.3f and %s", a.Measured, v, alpha, result)
	}
	return v
}

func (r *trial) judge(t *testing.T, result summary.Result) (*summary.Anonymity, *summary.Verdict) {
	t.Helper()
	a, v := verdict.Score(r.analyze(t))
	if v.Result != result {
		t.Errorf("got %+v; want %s", v, result)
	}
	return a, v
}
