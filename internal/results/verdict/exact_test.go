package verdict_test

import (
	"flag"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

func mesh(t *testing.T, sessions experiment.Count, seed uint64, lines ...string) *trial {
	return simulate(t, planned(t, networks.TenNodes+strings.Join(lines, "\n")), sessions, time.Second, seed)
}

func TestAFaultOnTheTruePathIsALeakAndShowsInAlpha(t *testing.T) {
	r := mesh(t, 120, 1)
	if _, v := r.judge(t, summary.NoLeak); v.NoContrast != nil || v.Coupling != nil {
		t.Errorf("got %+v and %+v", v.NoContrast, v.Coupling)
	}
	for _, fault := range []trials.Fault{trials.Delay(10 * time.Microsecond), trials.Move(0.01, 50*time.Microsecond), trials.Move(0.03, time.Millisecond)} {
		if _, v := r.atRelays(t, fault).judge(t, summary.Leak); !strings.Contains(v.Reason, "a covert relay and the node before it") || !strings.Contains(v.Leaks[0], " at a lag of ") {
			t.Errorf("got %+v", v)
		}
	}
	if a, _ := r.atRelays(t, trials.Delay(40*time.Microsecond)).judge(t, summary.Leak); a.Measured > 0.55 || a.Model.Measured < 0.99 {
		t.Errorf("got %+v", a.Estimate)
	}
}

func TestSlowTheSameFaultEverywhereIsCoupling(t *testing.T) {
	r := &trial{mesh(t, 120, 2).Everywhere(t, trials.Delay(40*time.Microsecond))}
	// 600 cells/s put 2.4 % of them into any 40 µs.
	if a, v := r.judge(t, summary.NoLeak); a.Measured < 0.99 || v.Coupling == nil || math.Abs(math.Abs(v.Coupling.Share)-0.02) > 0.01 {
		t.Errorf("got %+v and %+v", a.Estimate, v.Coupling)
	}
	r.atRelays(t, trials.Move(0.01, 50*time.Microsecond)).judge(t, summary.Leak)
}

func TestSlowEveryWayToDrawSessionsIsTested(t *testing.T) {
	for _, c := range []struct {
		count experiment.Count
		lines string
	}{{experiment.All, "anonymity: 1"}, {experiment.All, "anonymity: 0.7"}, {80, "anonymity: 0.7"}, {120, "anonymity: 0.8\nstay: 0.6"}, {120, "anonymity: 0.8\nstay: 0.6\nkeep_covert: true"}} {
		r := simulate(t, planned(t, strings.Replace(networks.TenNodes, "anonymity: 1", c.lines, 1)), c.count, 500*time.Millisecond, 1)
		r.judge(t, summary.NoLeak)
		if _, v := r.atRelays(t, trials.Move(0.03, 50*time.Microsecond)).judge(t, summary.Leak); v.P > 0.001 {
			t.Errorf("%q: got %+v", c.lines, v)
		}
	}
}

func TestSlowAFaultAtOneRelayAlone(t *testing.T) {
	r, fault := mesh(t, 120, 3), trials.Move(0.03, 50*time.Microsecond)
	_, v := r.atRelays(t, func(link topology.Path, causes, effects []time.Duration) []time.Duration {
		if r.Network.List(link) == "[n2, n1]" {
			return fault(link, causes, effects)
		}
		return effects
	}).judge(t, summary.Leak)
	if len(v.Leaks) == 0 || !strings.HasPrefix(v.Leaks[0], "n1 follows n2") {
		t.Errorf("got %q", v.Leaks)
	}
}

// The daemon adds a link's delay after the packet has come.
func TestSlowAFaultThatDoesNotWaitForTheLink(t *testing.T) {
	mesh(t, 60, 1, "link: {delay: 5ms}").atRelays(t, trials.Move(0.02, 50*time.Microsecond)).judge(t, summary.Leak)
}

func TestTheVerdictNamesTheHopsWithoutContrast(t *testing.T) {
	if _, v := single(t, 1).judge(t, summary.NoLeak); fmt.Sprint(v.NoContrast.Hops) != "[[S B]]" || v.NoContrast.HostBound != 0 || v.P != 1 {
		t.Errorf("got %+v", v.NoContrast)
	}
	_, v := simulate(t, planned(t, networks.Switch("covert: [M1, M3]")), 60, 500*time.Millisecond, 1).judge(t, summary.NoLeak)
	if !slices.Contains(v.NoContrast.Hops, [2]string{"S1", "M1"}) {
		t.Errorf("got %+v", v.NoContrast)
	}
}

func TestPeriodicRelaysAreFollowed(t *testing.T) {
	for _, line := range []string{"", "nodes: {A: {mix: {exponential: 10us}}}"} {
		r := simulate(t, planned(t, networks.PeriodicRing+line), 60, time.Second, 1)
		r.expect(t, r.Facts.Planned.Anonymity, summary.NoLeak)
	}
}

func TestAMixDoesNotExcuseABlindAttacker(t *testing.T) {
	_, v := census(t, 500*time.Millisecond, "covert: []", "mix: {exponential: 30ms}").judge(t, summary.Inconclusive)
	if !strings.Contains(strings.Join(v.Missing, "\n"), "could not follow links") {
		t.Errorf("got %q", v.Missing)
	}
}

// holds plants a leak of exactly the stated size, in the run that stated it.
func holds(t *testing.T, runs int, of func(seed uint64) *trial) {
	t.Helper()
	var planted, caught int
	for seed := range uint64(runs) {
		r := of(seed)
		j := r.Judge(t)
		for i := 0; j.Verdict.Sensitivity != nil && i < len(j.Verdict.Sensitivity.Weakest); i++ {
			if w := j.Verdict.Sensitivity.Weakest[i]; w.Share != nil {
				leak := measure.Leak{Share: *w.Share, Lag: time.Duration(w.Lag * float64(time.Second))}
				if planted++; r.AtRelays(t, trials.Planted(j.Meter(), leak, seed)).Judge(t).Verdict.Result == summary.Leak {
					caught++
				}
			}
		}
	}
	if t.Logf("caught %d of %d", caught, planted); planted < runs || 10*caught < 9*planted {
		t.Fail()
	}
}

var plantedRuns = flag.Int("planted", 6, "the runs of each network in TestSlowTheSensitivityHolds")

func TestSlowTheSensitivityHolds(t *testing.T) {
	for _, c := range []struct {
		network string
		count   experiment.Count
	}{{networks.TenNodes, 30}, {networks.Switch("covert: [M2, M4]"), experiment.All}, {networks.Switch("covert: [M1, M3]"), 10}, {networks.TenNodes + "tick: 1ms\nlink: {delay: 3ms}", 20}} {
		p := planned(t, c.network)
		holds(t, *plantedRuns, func(seed uint64) *trial { return simulate(t, p, c.count, time.Second, seed) })
	}
	for _, kind := range trials.Schedules {
		holds(t, *plantedRuns, func(seed uint64) *trial { return single(t, seed, kind) })
	}
}

var honestRuns = flag.Int("honest", 200, "the runs of TestSlowTheLevelHolds")

func TestSlowTheLevelHolds(t *testing.T) {
	var plans []*experiment.Planned
	for _, lines := range [][]string{
		{"covert: [M1]"}, {"covert: [M1, M3]"}, {"covert: [M2, M4]"}, {"anonymity: 0.8"},
		{"covert: [M1, M3]", "schedule: {erlang: 16}"}, {"covert: [M2, M4]", "schedule: periodic"}, {"covert: [M1, M3]", "schedule: pareto"},
		{"covert: [M1, M3]", "tick: 500us"}, {"covert: [M1]", "link: {delay: 5ms, jitter: 200us, loss: 0.01}"}, {"anonymity: 0.8", "stay: 0.3"},
	} {
		plans = append(plans, planned(t, networks.Switch(lines...)))
	}
	for _, lines := range []string{"anonymity: 1", "anonymity: 0.7", "anonymity: 0.7\nstay: 0.7", "anonymity: 0.7\nstay: 0.7\nkeep_covert: true", "anonymity: 0.6\nschedule: periodic",
		"anonymity: 0.8\ntick: 2ms", "anonymity: 0.8\nmix: {exponential: 1ms}", "anonymity: 0.8\nschedule: {erlang: 64}", "anonymity: 0.7\nstrategy: time_shared"} {
		plans = append(plans, planned(t, networks.Ring(6, "sessions: {pairs: 1}", "cover: all", lines)))
	}
	for _, kind := range trials.Schedules {
		plans = append(plans, planned(t, networks.TwoSources(500, 500, "rate: 1000, deadline: 4ms")+kind))
	}
	var redrawn, plain []float64
	covered, measured := 0, 0
	for seed := range *honestRuns {
		a, v := simulate(t, plans[seed%len(plans)], []experiment.Count{12, 36, experiment.All}[seed/len(plans)%3], time.Second, uint64(seed)).score(t)
		if redrawn = append(redrawn, v.P); v.NoContrast != nil {
			plain = append(plain, v.NoContrast.P)
		}
		if v.Result != summary.NoLeak {
			t.Logf("plan %d, seed %d: %s %q %q", seed%len(plans), seed, v.Reason, v.Leaks, v.Missing)
		}
		if a == nil {
			continue
		}
		if measured++; a.Low <= a.Planned && a.Planned <= a.High {
			covered++
		}
	}
	t.Log("redrawing:", trials.CheckLevel(t, redrawn))
	t.Log("independence:", trials.CheckLevel(t, plain))
	if t.Logf("%d of %d intervals covered the plan", covered, measured); 100*covered < 92*measured {
		t.Fail()
	}
}

func TestSlowRedrawnTruthsAreNoLeakEvenOfALeakingCapture(t *testing.T) {
	t.Log(trials.CheckLevel(t, mesh(t, 30, 1).AtRelays(t, trials.Delay(40*time.Microsecond)).Redrawn(t, 100)))
}
