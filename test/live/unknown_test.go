//go:build linux

package live

import (
	"testing"

	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
)

// Any corrupt node learns which source talks. The second relay can only do so from the times that it tells, in the
// sessions in which it is corrupt.
func TestSlowCorruptNodesThatChangeTellOfTheirSessions(t *testing.T) {
	const network = `{rate: 1000, deadline: 3ms, links: {S1: [A], S2: [A], A: [B], B: [D]}, sessions: [{paths: [[S1, A, B, D]]}, {paths: [[S2, A, B, D]]}],
		cover: all, covert: all, eavesdropper: {corrupt: 1, known: false}}`
	s := harness.StartRun(t, network, "--sessions=12", "--duration=1s", "--seed=1").Finish()
	if a := s.Anonymity; a.Planned != 0 || a.Measured > 0.05 || s.Verdict.Result == summary.Leak || s.Adversary.Known {
		t.Errorf("got %+v and %+v", a.Estimate, s.Verdict)
	}
}
