//go:build linux

package live_test

import (
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/trials"
)

// Every session has the same path, and the secret is whether its source is busy. The run records all packets, so the
// cues include the gaps between a cell's copies, and the times that nodes take to answer.
func TestSlowTrafficDoesNotShowOnTheAir(t *testing.T) {
	const network = `rate: 1000
deadline: 4ms
links: {A: [R], R: [B]}
covert: [R]
sessions:
  - paths: [{path: [A, R, B], traffic: {every: 2ms, bytes: 1200}}]
  - paths: [{path: [A, R, B], traffic: idle}]
`
	run := harness.StartRun(t, network, "--sessions=200", "--duration=200ms", "--record=all")
	s := run.Finish()
	t.Logf("p = %.2g", s.Verdict.P)
	if s.Verdict.Result != summary.NoLeak || s.Anonymity.Planned != 1 || s.Anonymity.High < 1 {
		t.Errorf("got %+v and %+v", s.Verdict, s.Anonymity.Estimate)
	}
	if data, cells := s.Nodes["R"].DataIn, s.Nodes["A"].Sent; data < cells/8 || data > cells/2 {
		t.Errorf("%d of %d cells had data; half of them should, in half of the sessions", data, cells)
	}

	const source, relay = 0, 1
	captured := trials.Load(t, run.Dir)
	for name, planted := range map[string]*trials.Trial{
		"one message in ten wakes the source":           captured.WhereBusy(t, source, trials.Hasten(0.1)),
		"the busy source sends no dummies":              captured.WhereBusy(t, source, trials.NoDummies),
		"3 % of the busy relay's cells follow its data": captured.WhereBusy(t, relay, trials.Move(0.03, 50*time.Microsecond)),
	} {
		j := planted.Judge(t)
		t.Logf("%s: α = %.2f; %s", name, j.Anonymity.Measured, j.Verdict.Reason)
		if j.Verdict.Result != summary.Leak || j.Anonymity.Measured >= 1 {
			t.Errorf("control: %s, and that is not found: %+v", name, j.Verdict)
		}
	}
}
