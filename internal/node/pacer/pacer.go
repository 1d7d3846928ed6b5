// Package pacer keeps a node's epochs, so that arrivals never move one.
//
// One thread does everything, in this order for each epoch: it sleeps until a
// guard interval before the epoch, drains the socket, picks and seals a cell,
// spins until the departure, and sends. The departure is fixed before the drain,
// and the drain's budget is the time left until then. Nothing wakes the thread
// but its own timer, unless the node is a visible relay. With ticks, the same is done
// for all the epochs of a tick, within a budget that follows from the rates.
// A node with made-up traffic wakes once more, ahead of all that, to feed its lanes.
package pacer

import (
	"sync/atomic"
	"time"
)

// A Clock is the host's time, or virtual time in tests.
type Clock interface {
	Now() time.Duration
	// SleepUntil may return late, or early after a signal.
	SleepUntil(time.Duration)
	// Park is a sleep that costs nothing while it lasts, but needs the Go scheduler to
	// end. It returns early when the node gets a new session.
	Park(until time.Duration)
	// Yield lets the Go runtime reschedule the thread now, while no epoch is
	// near. Left alone, it would do so every 10 ms at a moment of its choosing.
	Yield()
}

// An Agenda is what a node has to do next. None of it depends on arrivals.
type Agenda struct {
	Epoch time.Duration
	// Change is when the agenda must be asked for again.
	Change time.Duration
	// DrainEvery bounds the time between drains when epochs are far apart, and
	// Stale when they are too close to leave time for any.
	DrainEvery, Stale time.Duration
	// Heard is the most datagrams a second that can arrive, and Gap the mean time between epochs.
	Heard float64
	Gap   time.Duration
	// Loose is set for slow Poisson lanes. Being a tenth of a millisecond late leaves
	// them Poisson, so the thread parks right up to the epoch, which costs far less.
	Loose bool
	// ReadsTwice is set for a short deadline. The thread then reads once more, as late as it
	// can, so that a cell which comes during the guard interval still gets the epoch.
	ReadsTwice bool
	// Feeds is set if the node's lanes are to be fed before each epoch. It goes with neither Forwarding nor ticks.
	Feeds bool
	// MaxLate is how overdue an epoch may be and still be sent.
	MaxLate time.Duration
	// Reading and Sealing are the budgets for the work of one tick, or zero without ticks.
	Reading, Sealing time.Duration
	// Forwarding is set for a visible relay, which wakes on arrivals, and at Release for
	// a cell that a link or a mix has held. Only Release depends on arrivals.
	Forwarding bool
	Release    time.Duration
}

// Work is the node that the pacer drives.
type Work interface {
	Agenda(now time.Duration) Agenda
	// Await blocks until a datagram waits or the timeout passes.
	Await(timeout time.Duration)
	// Drain handles at most limit datagrams, and reports whether more may wait.
	Drain(limit int) (more bool)
	// Feed gives the lanes the messages that are due by an epoch. It works in short steps, and begins none after limit.
	Feed(epoch, limit time.Duration)
	// Rehearse does the work of sealing a cell, and changes nothing but the caches.
	Rehearse()
	// Prepare consumes the epoch, and seals the cell that will leave at departure.
	// Further epochs that are due by then join it, since one system call for all
	// is the quickest way to catch up.
	Prepare(departure time.Duration)
	Send(now time.Duration)
	// Skip consumes the epoch without sending.
	Skip()
}

// Batch is the most datagrams in one drain.
const Batch = 32

const (
	// mostOversleep bounds what the guard allows for a late wake-up.
	mostOversleep = 95 * time.Microsecond

	// The thread parks through a gap longer than longestSleep, until parkMargin before its end.
	longestSleep = 8 * time.Millisecond
	parkMargin   = 3 * time.Millisecond

	yieldEvery = 4 * time.Millisecond
	yieldCost  = 300 * time.Microsecond
)

// A Pacer drives one node.
type Pacer struct {
	Budgets
	clock Clock
	work  Work
	// oversleep follows the 90th percentile of how late the host wakes the thread.
	oversleep atomic.Int64
	// lastDrain decides when an epoch must wait for a read. So a drain that only goes on
	// with a backlog does not count, since arrivals decide whether there is one.
	lastDrain, lastYield time.Duration
	backlog              bool
	// fed is the latest epoch that has had its turn to be fed, and lastSend the latest departure.
	fed, lastSend time.Duration
	// parked is set from a Park until the next Yield.
	parked bool
}

// New returns a pacer.
func New(clock Clock, work Work, budgets Budgets) *Pacer {
	p := &Pacer{Budgets: budgets, clock: clock, work: work}
	p.oversleep.Store(int64(50 * time.Microsecond))
	return p
}

// Guard returns how long before an epoch the thread wakes. Any goroutine may call it.
func (p *Pacer) Guard() time.Duration { return time.Duration(p.oversleep.Load()) + p.Slot }

// A turn is one step's view of the next epoch.
type turn struct {
	Agenda
	// wake is when its work must begin, and slot the least time from waking to sending.
	now, wake, slot time.Duration
	// unfed is set until the lanes have been fed for it. Next is when to do that, and from then on it is wake.
	unfed bool
	next  time.Duration
}

func (p *Pacer) look() turn {
	t, guard := turn{now: p.clock.Now(), slot: p.Slot}, p.Guard()
	if t.Agenda = p.work.Agenda(t.now); t.Heard == 0 && t.Sealing == 0 && t.Gap < 2*guard {
		// A thread that spins through most gaps loses its core for whole milliseconds. One
		// that hears nothing has nothing to hide in the guard, and is better a little late.
		guard, t.slot = t.Gap/2, p.Prepare
	}
	if t.ReadsTwice {
		guard += p.LastRead()
		t.slot += p.LastRead()
	}
	t.wake = t.Epoch - guard - t.Reading - t.Sealing
	t.next, t.unfed = t.wake, t.Feeds && t.Epoch != p.fed
	if t.unfed {
		t.next -= t.feedLead()
	}
	return t
}

// Step sends or skips one epoch, or passes some of the time before it.
func (p *Pacer) Step() {
	switch t := p.look(); {
	case p.parked && t.now-p.lastYield > longestSleep:
		// The thread that ended the Park was the one that watched the daemon's other
		// sockets. The runtime gives them another only if it gets to schedule.
		p.yield(t.now)
	case t.now-t.Epoch > t.MaxLate:
		p.work.Skip()
	case t.unfed && t.now >= t.next:
		p.feed(&t)
	case t.now >= t.wake:
		p.emit(&t.Agenda, t.now, t.Epoch)
	case t.Forwarding:
		p.forward(&t)
	case p.backlog && t.next-t.now > p.Read+p.Datagram:
		p.drain(int((t.next - t.now - p.Read) / p.Datagram))
	default:
		p.rest(&t)
	}
}

// adapt moves the guard by a fixed step, up nine times as far as down. It sees
// only the timer's error, taken before the socket is touched.
func (p *Pacer) adapt(oversleep time.Duration) {
	const step = 50 * time.Nanosecond
	estimate := time.Duration(p.oversleep.Load())
	if oversleep > estimate {
		estimate += 9 * step
	} else {
		estimate -= step
	}
	p.oversleep.Store(int64(min(max(estimate, 0), mostOversleep)))
}
