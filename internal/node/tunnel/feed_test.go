//go:build linux

package tunnel

import (
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/internal/node/control"
)

// beginFed begins a session with both ends of a flow of small periodic messages. It starts in an hour, so that only the test plays it.
func beginFed(t *testing.T, every time.Duration) (node, *Wiring) {
	n := newNode(t)
	source, destination := flow(control.Stream{Script: control.Script{Traffic: &workload.Traffic{Every: every, Bytes: 10}}})
	w, err := n.Prepare(&control.Part{Start: time.Now().Add(time.Hour), Feeds: true, Poll: control.SlowPoll, Ends: []control.End{source, destination}})
	must(t, err)
	w.Activate()
	n.work(w.start)
	return n, w
}

func TestAnEpochTakesAllThatIsDueAndEachDelayCountsFromItsOwnTime(t *testing.T) {
	const every, epoch = 10 * time.Millisecond, 100 * time.Millisecond
	_, w := beginFed(t, every)
	w.Feed(epoch, unhurried)
	carry(w, 0, w, 1, epoch)
	w.Feed(epoch, unhurried)
	_, got := w.Counts(1)
	if got.Passed != 10 || got.Delays[0] > every || got.Longest()-got.Delays[0] != 9*every {
		t.Errorf("%d of 10 messages arrived, after %v", got.Passed, got.Delays)
	}
}

func TestABurstIsFedInStepsAndWithoutAllocating(t *testing.T) {
	const steps = 50
	n, w := beginFed(t, time.Microsecond)
	allocations := testing.AllocsPerRun(9, func() {
		left := steps
		w.Feed(time.Millisecond, func() bool { left--; return left >= 0 })
	})
	if _, sent := w.Counts(0); sent.Entered != 10*steps || allocations > 0 {
		t.Errorf("%d steps handed over %d messages, with %v allocations in each call", 10*steps, sent.Entered, allocations)
	}
	n.work(w.start.Add(time.Millisecond))
	if _, sent := w.Counts(0); sent.Entered != 1000 {
		t.Errorf("the gateway's own clock has caught up with %d of 1000 messages", sent.Entered)
	}
}

func TestFeedingDoesNotWaitForTheGateway(t *testing.T) {
	n, w := beginFed(t, time.Millisecond)
	n.mutex.Lock()
	w.Feed(time.Second, unhurried)
	n.mutex.Unlock()
	if w.Outlet(0).Waiting() {
		t.Error("the sender was used while the gateway had it")
	}
}

func TestASlowClockStillTicksForTheNextSession(t *testing.T) {
	n, w := beginFed(t, time.Second)
	_, err := n.Prepare(&control.Part{Start: w.start.Add(time.Second), Feeds: true, Poll: control.SlowPoll})
	must(t, err)
	for at, want := range map[time.Duration]time.Duration{0: control.SlowPoll, 990 * time.Millisecond: 10 * time.Millisecond, time.Second: control.LeastPoll} {
		if got := n.period(w.start.Add(at)); (got - want).Abs() > time.Microsecond {
			t.Errorf("at %v the next tick is in %v, want %v", at, got, want)
		}
	}
}
