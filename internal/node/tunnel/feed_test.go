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

func TestMessagesThatWaitAtAChangeCountForTheirOwnSession(t *testing.T) {
	const length, messages = 100 * time.Millisecond, 100
	for _, carries := range []bool{true, false} {
		n := newNode(t)
		source, destination := flow(control.Stream{Script: control.Script{Traffic: &workload.Traffic{Every: length / messages, Bytes: 3000}}})
		source.Stream.Code.Channel.Rate = 100 // so that most of them wait in the queue
		part := control.Part{Session: 1, Start: time.Now(), Feeds: true, Poll: control.SlowPoll, Ends: []control.End{source, destination}, Carry: &control.Carry{}}
		part.Start = part.Start.Add(time.Hour)
		after := control.Part{Session: 2, Start: part.Start.Add(length), Feeds: true, Poll: control.SlowPoll}
		if carries {
			after.Carry = &control.Carry{Session: 1, Ends: []int{0, 0}}
		}
		var wirings []*Wiring
		for _, p := range []*control.Part{&part, &after} {
			w, err := n.Prepare(p)
			must(t, err)
			w.Activate()
			n.work(w.start.Add(time.Millisecond))
			wirings = append(wirings, w)
		}
		old, next := wirings[0], wirings[1]
		for carry(old, 0, old, 1, length) {
			next.Feed(time.Millisecond, unhurried)
			n.work(next.start.Add(time.Millisecond))
		}
		_, sent := old.Counts(0)
		_, got := old.Counts(1)
		if sent.Entered != messages || (got.Passed == messages) != carries || (n.Totals().Dropped == Drops{}) != carries {
			t.Errorf("carrying %v: %d of %d messages arrived, with drops %+v", carries, got.Passed, sent.Entered, n.Totals().Dropped)
		}
	}
}
