package attacker_test

import (
	"math"
	"testing"
	"time"

	"github.com/veilhop/veilhop/test/trials"
)

// S1 or S2 sends through the visible relay B, to D1 or D2. The air shows which source, and nothing of the destination.
func TestTheResultNamesTheLinkAndTheSessionsBehindIt(t *testing.T) {
	run := trials.Quick(t, "rate: 500\ndeadline: 4ms\nlinks: {S1: [B], S2: [B], B: [D1, D2]}\nsessions: {pairs: 1, demands: {S1: {D1: 3, D2: 1}, S2: {D1: 3, D2: 1}}}\ncover: all\ncovert: []", 3, time.Second).Analyze(t)
	for i, session := range run.Result.Sessions {
		actual := run.Actual(i).Entries[0]
		source := []string{"S1", "S2"}[actual/2]
		if len(session.Found) != 1 || session.Found[0].From != source || session.Found[0].To != "B" || session.Found[0].LagHigh > 100e-6 {
			t.Errorf("%s sends, and the attacker found %+v", source, session.Found)
		}
		if best := session.Posterior[0]; best.Session != actual/2*2 || math.Abs(best.Probability-0.75) > 0.01 || math.Abs(session.Posterior[1].Probability-0.25) > 0.01 {
			t.Errorf("session %d ran, and the posterior is %+v", actual, session.Posterior)
		}
	}
	if channels := run.Result.Channels; len(channels) != 3 || math.Abs(channels[0].Rate-500) > 50 || channels[0].Fit > 0.05 {
		t.Errorf("got %+v", channels)
	}
}
