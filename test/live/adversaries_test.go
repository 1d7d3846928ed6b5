//go:build linux

package live

import (
	"testing"

	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

func TestSlowACorruptRelayTracesItsSources(t *testing.T) {
	const network = `{rate: 1000, deadline: 3ms, links: {S1: [A], S2: [A], A: [B], B: [D]}, sessions: [{paths: [[S1, A, B, D]]}, {paths: [[S2, A, B, D]]}],
		cover: all, covert: all, eavesdropper: {corrupt: [B]}}`
	s := harness.StartRun(t, network, "--sessions=8", "--duration=1s").Finish()
	if a := s.Anonymity; a.Planned != 0 || a.Measured > 0.05 || s.Verdict.Result == summary.Leak {
		t.Errorf("got %+v and %+v", a.Estimate, s.Verdict)
	}
}

func TestSlowAMarkPassesAVisibleRelayOnly(t *testing.T) {
	for covert, linked := range map[string]summary.Figure{"[]": 1, "[B]": 0} {
		m := harness.StartRun(t, networks.Single(1000, "deadline: 4ms", "covert: "+covert, "eavesdropper: {marks: {links: [[S, B]], drop: 0.6, slot: 25ms}}"), "--sessions=3", "--duration=1s").Finish().Marks
		if harness.Near(t, "the share linked", m.Linked, linked, 0.34); linked == 1 {
			harness.Near(t, "the loss", m.Loss.Measured, 0.3, 0.06)
		}
	}
}

// TestNoNeighbourCanOpenCover is what keeps a corrupt node from seeing which of its neighbours are on a path.
func TestNoNeighbourCanOpenCover(t *testing.T) {
	s := harness.StartRun(t, "{rate: 500, links: {S: [D], C: [D]}, sessions: [{paths: [[S, D]]}], cover: all, covert: []}", "--duration=1s").Finish()
	if d := s.Nodes["D"]; d.Unopened != s.Nodes["C"].Sent || d.Unopened < 300 || d.DataIn != s.Nodes["S"].Sent {
		t.Errorf("got %+v", s.Nodes)
	}
}
