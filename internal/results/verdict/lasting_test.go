package verdict_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/internal/results/verdict"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// islands are four short lines, on which cover that belongs to each flow is the cheaper.
const islands = `rate: 300
deadline: 10ms
two_way: true
links: {A: [B], B: [C], D: [E], E: [F], G: [H], H: [I], J: [K], K: [L]}
sessions: {pairs: 2, lasting: 10}
allocation: fair
covert: all
cover: auto
anonymity: 0.4
`

func remembers(t *testing.T, name string, s *summary.Summary) {
	t.Helper()
	if s.Verdict.Result != summary.NoLeak {
		t.Errorf("%s: %s: %s %q", name, s.Verdict.Result, s.Verdict.Reason, s.Verdict.Missing)
	}
	for _, age := range s.Lasting.ByAge {
		if !(math.Abs(float64(age.Measured)-age.Planned) <= max(float64(age.High-age.Low), 0.01)) {
			t.Errorf("%s: %+v", name, age)
		}
	}
}

func TestAnAttackerWhoRemembersReachesThePlan(t *testing.T) {
	for name, network := range map[string]string{
		"no cover": networks.Ring(6, "sessions: {pairs: 3, lasting: 10}", "covert: all"),
		"one flow": networks.Ring(6, "sessions: {pairs: 1, lasting: 5}", "cover: auto", "anonymity: 0.6"),
	} {
		s := trials.Quick(t, network, 100, time.Second).Summarize(t)
		remembers(t, name, s)
		if falls := s.Lasting.Last().Measured < s.Lasting.ByAge[0].Measured-0.2; falls != (name == "no cover") {
			t.Errorf("%s: %+v", name, s.Lasting.ByAge)
		}
	}
}

func TestALeakOfTheLastingFlowAloneIsCaught(t *testing.T) {
	for name, network := range map[string]string{
		"fixed cover": networks.Ring(6, "sessions: {pairs: 2, lasting: 10}", "covert: all", "cover: all", "allocation: fair"), "own cover": islands,
	} {
		p := trials.PlanRoughly(t, network)
		r := trials.Simulate(t, p, 200, time.Second, 1)
		remembers(t, name, r.Summarize(t))
		leaking := r.AtLastingRelays(t, trials.Move(0.05, 100*time.Microsecond)).Summarize(t)
		own := p.Plan.Strategy.IsOwnCover(p.Prior) // whose looks leave redrawing few flows to choose from, so the test of independence fires
		if leaking.Verdict.Result != summary.Leak || !own && leaking.Verdict.P > 0.001 || own != (name == "own cover") {
			t.Errorf("%s, by %s: %+v", name, p.Plan.Drawn.Family, leaking.Verdict)
		}
	}
}

// A host that ties all neighbours to each other is no leak. It would be if the sessions of a life were redrawn as if they were independent.
func TestSlowLivesKeepTheLevel(t *testing.T) {
	const runs = 30
	p := trials.PlanRoughly(t, networks.Ring(5, "sessions: {pairs: 2, lasting: 10}", "covert: all", "cover: [N00, N01, N02]", "allocation: fair"))
	low := 0
	for seed := range uint64(runs) {
		coupled := trials.Simulate(t, p, 100, 500*time.Millisecond, seed).Everywhere(t, trials.Move(0.05, 100*time.Microsecond))
		if verdict.Test(coupled.Analyze(t), seed).Verdict.P <= 0.1 {
			low++
		}
	}
	if low > 8 { // which chance exceeds once in 500
		t.Errorf("%d of %d runs have p ≤ 0.1", low, runs)
	}
}

func TestSlowALastingPairOnAbileneIsMeasuredAsPlanned(t *testing.T) {
	for flows, length := range map[int]int{3: 10, 10: 30, 20: 30} {
		network := fmt.Sprintf("%scovert: all\nsessions: {pairs: %d, lasting: %d}", networks.Abilene, flows, length)
		remembers(t, network, trials.Quick(t, network, experiment.Count(10*length), time.Second).Summarize(t))
	}
}
