package summary_test

import (
	"math"
	"testing"
	"time"

	"github.com/veilhop/veilhop/test/trials"
)

// Each session has about 93 cells, too few for a p99 of its own. That of 186,000 has a standard error of 0.23 ms.
func TestTheP99OfAnExponentialMixOverShortSessions(t *testing.T) {
	const network = "{rate: 100, deadline: 100ms, links: {S: [B], B: [D]}, sessions: [{paths: [[S, B, D]]}], covert: [], mix: {exponential: 10ms}}"
	got := trials.Simulate(t, trials.Plan(t, network), 2000, time.Second, 1).Summary.Delays.P99
	if want := 0.01 * math.Log(100); !(math.Abs(float64(got)-want) < 0.0007) {
		t.Errorf("got %.4f, want %.4f", got, want)
	}
}
