package verdict_test

import (
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

func loaded(t *testing.T, sessions experiment.Count, duration time.Duration, lines ...string) *trial {
	return simulate(t, planned(t, strings.Replace(networks.TenNodes, "sessions: {pairs: 1}\ncover: all\nanonymity: 1", strings.Join(lines, "\n"), 1)), sessions, duration, 1)
}

func TestSlowChosenCoverAndManyFlowsAreMeasuredAndTested(t *testing.T) {
	for _, lines := range []string{
		"sessions: {pairs: 1}\ncover: auto\nanonymity: 0.7", "sessions: {pairs: 6}\ncovert: all", "sessions: {pairs: 4}\ncover: auto\nanonymity: 0.9",
	} {
		r := loaded(t, 80, time.Second, lines)
		if a, _ := r.judge(t, summary.NoLeak); a.Planned < a.Low || a.Planned > a.High || a.High-a.Low > 0.05 {
			t.Errorf("%q: got %+v for %.3f", lines, a.Estimate, a.Planned)
		}
		if a, v := r.atRelays(t, trials.Move(0.03, 50*time.Microsecond)).judge(t, summary.Leak); v.P > 0.001 || a.Measured > a.Planned-0.05 {
			t.Errorf("%q: got %+v and %+v", lines, a.Estimate, v)
		}
	}
}

func TestSlowManyVisibleFlowsAreTraced(t *testing.T) {
	a, _ := loaded(t, 30, 3*time.Second, "sessions: {pairs: 8}", "covert: []", "allocation: fair").judge(t, summary.NoLeak)
	if a.Planned < a.Low || a.Planned > a.High || a.High-a.Low > 0.15 {
		t.Errorf("got %+v for %.3f", a.Estimate, a.Planned)
	}
}

// Two neighbours then share cells over other routes too, at lags that could pass for an offset.
// And many hidden pairs count the same cells.
func TestSlowCrossingFlowsMoveNoClockAndRaiseNoAlarm(t *testing.T) {
	network := strings.Replace(networks.Mesh(24, 200, "20ms", "covert: []", "allocation: fair"), "pairs: 1", "pairs: 20", 1)
	r := simulate(t, planned(t, network), 10, 20*time.Second, 1)
	for _, c := range r.Analyze(t).Result.Channels {
		if c.Offset != 0 || c.Drift != 0 {
			t.Errorf("%s is %g s and %g ppm ahead", c.Node, c.Offset, c.Drift)
		}
	}
	r.expect(t, r.Facts.Planned.Anonymity, summary.NoLeak)
}
