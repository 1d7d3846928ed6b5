package pacer

import (
	"slices"
	"testing"
	"time"
)

const never = time.Duration(1 << 60)

// A rig is a clock and a node in virtual time. To read the clock takes 100 ns, and a datagram 2 µs.
type rig struct {
	agenda Agenda
	epochs []time.Duration
	// waiting counts the datagrams in the socket, and oversleep is how late each sleep ends.
	waiting        int
	now, oversleep time.Duration

	sent, reads    []time.Duration
	skipped, parks int
	// due counts the messages that wait to be fed, which takes 1 µs for each. Fed holds the epochs that got any.
	due int
	fed []time.Duration
}

func newRig(epochs ...time.Duration) *rig {
	return &rig{epochs: epochs, agenda: Agenda{Change: never, Release: never, DrainEvery: time.Second, Stale: 50 * us, Heard: 1000, Gap: ms, MaxLate: 2 * ms}}
}

func (r *rig) run() *Pacer {
	p := New(r, r, least)
	for len(r.epochs) > 0 {
		p.Step()
	}
	return p
}

func (r *rig) Now() time.Duration {
	r.now += 100
	return r.now
}

func (r *rig) Park(until time.Duration) {
	r.parks++
	r.SleepUntil(until)
}

func (r *rig) Agenda(time.Duration) Agenda {
	r.agenda.Epoch = r.epochs[0]
	return r.agenda
}

func (r *rig) Drain(limit int) bool {
	read := min(limit, r.waiting)
	r.reads = append(r.reads, r.now)
	r.waiting -= read
	r.now += time.Duration(read) * 2 * us
	return read == limit
}

func (r *rig) Feed(epoch, limit time.Duration) {
	if r.due > 0 && r.now < limit {
		r.fed = append(r.fed, epoch.Round(us))
	}
	for ; r.due > 0 && r.now < limit; r.due-- {
		r.now += us
	}
}

func (r *rig) Skip() {
	r.epochs = r.epochs[1:]
	r.skipped++
}

func (r *rig) SleepUntil(t time.Duration)  { r.now = max(r.now, t+r.oversleep) }
func (r *rig) Yield()                      {}
func (r *rig) Await(timeout time.Duration) { r.now += timeout }
func (r *rig) Rehearse()                   {}
func (r *rig) Prepare(time.Duration)       { r.epochs = r.epochs[1:] }
func (r *rig) Send(now time.Duration)      { r.sent = append(r.sent, now.Round(us)) }

func TestCellsLeaveAtTheirEpochsEvenUnderAFlood(t *testing.T) {
	epochs := []time.Duration{ms, ms + 30*us, 2 * ms, 50 * ms}
	for _, twice := range []bool{false, true} {
		for _, waiting := range []int{0, 3, 1e9} {
			r := newRig(epochs...)
			r.waiting, r.agenda.ReadsTwice = waiting, twice
			r.run()
			if !slices.Equal(r.sent, epochs) {
				t.Errorf("with %d datagrams, and ReadsTwice %v, cells left at %v", waiting, twice, r.sent)
			}
		}
	}
}

// The thread asks to wake 75 µs early, and wakes 200 µs after that. A slot takes 25 µs.
func TestALateThreadTakesAWholeSlotWhateverItFinds(t *testing.T) {
	for _, waiting := range []int{0, 100} {
		r := newRig(ms)
		r.waiting, r.oversleep = waiting, 200*us
		r.run()
		if !slices.Equal(r.sent, []time.Duration{1150 * us}) {
			t.Errorf("with %d datagrams, the cell left at %v", waiting, r.sent)
		}
	}
}

func TestOverdueEpochsAreSkipped(t *testing.T) {
	r := newRig(ms, 2*ms, 9*ms, 12*ms)
	r.now = 10 * ms
	r.run()
	if r.skipped != 2 || len(r.sent) != 2 || r.sent[1] != 12*ms {
		t.Errorf("%d were skipped, and cells left at %v", r.skipped, r.sent)
	}
}

func TestTheLastReadHasAFixedPlace(t *testing.T) {
	for _, waiting := range []int{0, 100} {
		r := newRig(ms)
		r.waiting, r.agenda.ReadsTwice = waiting, true
		r.run()
		if last := slices.Max(r.reads).Round(us); last != ms-13*us {
			t.Errorf("with %d datagrams, the last read was at %v", waiting, last)
		}
	}
}

func TestALongGapIsParkedThroughAndStillDrained(t *testing.T) {
	r := newRig(95 * ms)
	r.agenda.DrainEvery = 10 * ms
	r.run()
	if len(r.reads) != 10 || r.parks < 9 || !slices.Equal(r.sent, []time.Duration{95 * ms}) {
		t.Errorf("%d parks, reads at %v, and cells at %v", r.parks, r.reads, r.sent)
	}
}

func TestTheGuardFollowsTheTimersError(t *testing.T) {
	for oversleep, want := range map[time.Duration]time.Duration{10 * us: 10 * us, 80 * us: 80 * us, 500 * us: mostOversleep} {
		r := newRig()
		for i := range time.Duration(1000) {
			r.epochs = append(r.epochs, (i+1)*ms)
		}
		r.oversleep = oversleep
		if got := r.run().Guard() - least.Slot; (got - want).Abs() > us {
			t.Errorf("a timer that is %v late is allowed %v", oversleep, got)
		}
	}
}
