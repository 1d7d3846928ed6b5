package verdict_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/internal/results/verdict"
	"github.com/veilhop/veilhop/test/trials"
)

const (
	randomMessages   = "{poisson: 150, bytes: 1200}"
	periodicMessages = "{every: 20ms, bytes: 182}"
)

// eitherTraffic has one path, and a session for each kind of traffic on it.
func eitherTraffic(lines string, kinds ...string) string {
	network := "rate: 200\ndeadline: 20ms\nlinks: {A: [R], R: [B]}\n" + lines + "\nsessions:\n"
	for _, kind := range kinds {
		network += fmt.Sprintf("  - paths: [{path: [A, R, B], traffic: %s}]\n", kind)
	}
	return network
}

func TestTrafficDoesNotShowOnTheAir(t *testing.T) {
	honest := trials.Quick(t, eitherTraffic("covert: all", randomMessages, "idle"), 60, time.Second)
	a, _ := (&trial{honest}).judge(t, summary.NoLeak)
	if a.Planned != 1 || a.Measured < 0.999 {
		t.Errorf("planned %g, measured %+v", a.Planned, a.Estimate)
	}
	a, v := (&trial{honest.WhereBusy(t, 0, trials.NoDummies)}).judge(t, summary.Leak)
	if a.Measured > 0.5 || !strings.Contains(v.Reason, "is a source, in a flow") {
		t.Errorf("without dummies: %+v: %s", a.Estimate, v.Reason)
	}
}

func TestAFewSessionsCannotClearTraffic(t *testing.T) {
	(&trial{trials.Quick(t, eitherTraffic("covert: all", randomMessages, "idle"), 6, 2*time.Second)}).judge(t, summary.TooLittleData)
}

// The first two sizes and the fourth were caught under each of ten seeds. A Poisson schedule hides much of what Poisson
// messages do to it, so that leak must be large.
func TestSlowTimingThatDependsOnTrafficIsALeak(t *testing.T) {
	const source, relay = 0, 1
	later := func(_ topology.Path, _, effects []time.Duration) []time.Duration {
		for i := range effects {
			effects[i] += 40 * time.Microsecond
		}
		return effects
	}
	for _, c := range []struct {
		name, network string
		place         int
		fault         trials.Fault
	}{
		{"random messages wake the source", eitherTraffic("covert: all", randomMessages, "idle"), source, trials.Hasten(0.7)},
		{"periodic messages wake it", eitherTraffic("covert: all", periodicMessages, "idle"), source, trials.Hasten(0.2)},
		{"messages hold up a periodic source", eitherTraffic("covert: all\nschedule: periodic", randomMessages, "idle"), source, trials.Hasten(0.02)},
		{"data move a covert relay", eitherTraffic("covert: all", randomMessages, "idle"), relay, trials.Move(0.01, 50*time.Microsecond)},
		{"a busy relay drops its dummies", eitherTraffic("covert: all", periodicMessages, "idle", "always"), relay, trials.NoDummies},
		{"a visible relay takes longer over data", eitherTraffic("covert: []", randomMessages, "idle"), relay, later},
	} {
		t.Run(c.name, func(t *testing.T) {
			honest := trials.Quick(t, c.network, 300, time.Second)
			a, v := (&trial{honest.WhereBusy(t, c.place, c.fault)}).judge(t, summary.Leak)
			if a.Planned != 1 || a.High >= 1 || !strings.Contains(v.Reason, "a flow ") {
				t.Errorf("planned %g, measured %+v: %s", a.Planned, a.Estimate, v.Reason)
			}
			t.Logf("α = %.2f: %s", a.Measured, v.Reason)
		})
	}
}

// Of 200 exact p-values, 10 are expected at 0.05 or less, and over 22 come once in 5000 tries.
func TestSlowTheLevelHoldsWithTraffic(t *testing.T) {
	const runs, most = 200, 22
	p, low := trials.PlanRoughly(t, eitherTraffic("covert: all", randomMessages, periodicMessages, "idle")), 0
	for seed := range uint64(runs) {
		if verdict.Test(trials.Simulate(t, p, 30, 500*time.Millisecond, seed).Analyze(t), seed).Verdict.P <= 0.05 {
			low++
		}
	}
	if low > most {
		t.Errorf("%d of %d honest runs have p ≤ 0.05", low, runs)
	}
	t.Log(low, "of", runs)
}
