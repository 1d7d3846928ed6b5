//go:build linux

package live_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
)

// Each path has a visible relay and a covert one of its own, which no deadline makes lose a cell. A link takes 40 ms, so
// about 13 cells are on their way at each change. A flow loses those whenever it ends: the lasting one once, and the others often.
const lastingNetwork = `rate: 400
deadline: 2s
link: {delay: 40ms}
links: {A: [U], U: [R], R: [X], B: [V], V: [S], S: [Y], C: [W], W: [T], T: [Z]}
nodes: {A: {rate: 100}, B: {rate: 100}, C: {rate: 100}}
covert: [R, S, T]
fec: off
sessions:
  pairs: 2
  demands: {A: {X: 1}, B: {Y: 1}, C: {Z: 1}}
`

func TestSlowALastingFlowLosesNoCellToAChangeOfSession(t *testing.T) {
	const mostUnderWay = 35 // six deviations above the mean
	// busiest returns the flow with the most sessions, and the cells that it lost.
	busiest := func(network string) (summary.Flow, uint64) {
		s := harness.StartRun(t, network, "--sessions=10", "--duration=400ms").Finish()
		flow := slices.MaxFunc(s.Flows, func(a, b summary.Flow) int { return int(1000 * (a.Seconds - b.Seconds)) })
		t.Logf("%s in %.1f s: %d sent, %d delivered", strings.Join(flow.Path, " "), flow.Seconds, flow.Sent, flow.Delivered)
		return flow, flow.Sent - flow.Delivered
	}
	if flow, lost := busiest(lastingNetwork + "  lasting: 10\n"); flow.Seconds < 3.9 || flow.Sent < 300 || lost > mostUnderWay {
		t.Errorf("the lasting flow lost %d cells", lost)
	}
	if _, lost := busiest(lastingNetwork); lost <= mostUnderWay {
		t.Errorf("control: without lasting, seven changes or more lost only %d cells", lost)
	}
}
