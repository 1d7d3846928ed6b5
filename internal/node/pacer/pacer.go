// Package pacer keeps a node's epochs, so that arrivals never move one.
//
// One thread does everything, in this order for each epoch: it sleeps until a
// guard interval before the epoch, drains the socket, picks and seals a cell,
// spins until the departure, and sends. The departure is fixed before the drain,
// and the drain's budget is the time left until then. Nothing wakes the thread
// but its own timer, unless the node is a visible relay. With ticks, the same is done
// for all the epochs of a tick, within a budget that follows from the rates.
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

// These costs are budgets, not measurements: measuring them would let traffic
// into the timing.
const (
	readCost     = 4 * time.Microsecond // the system call
	datagramCost = 4 * time.Microsecond // to read and open one datagram
	prepareCost  = 5 * time.Microsecond
	// workSlot covers a drain and a seal with cold caches. A thread that wakes too
	// late for its epoch still takes all of it, whatever the drain found.
	workSlot  = 25 * time.Microsecond
	maxGuard  = 120 * time.Microsecond
	looseSlot = 50 * time.Microsecond

	// The thread parks through a gap longer than longestSleep, until parkMargin before its end.
	longestSleep = 8 * time.Millisecond
	parkMargin   = 3 * time.Millisecond

	yieldEvery = 4 * time.Millisecond
	yieldCost  = 300 * time.Microsecond
)

// A Pacer drives one node.
type Pacer struct {
	clock Clock
	work  Work
	// oversleep follows the 90th percentile of how late the host wakes the thread.
	oversleep atomic.Int64
	// lastDrain decides when an epoch must wait for a read. So a drain that only goes on
	// with a backlog does not count, since arrivals decide whether there is one.
	lastDrain, lastYield time.Duration
	backlog              bool
	// parked is set from a Park until the next Yield.
	parked bool
}

// New returns a pacer.
func New(clock Clock, work Work) *Pacer {
	p := &Pacer{clock: clock, work: work}
	p.oversleep.Store(int64(50 * time.Microsecond))
	return p
}

// Guard returns how long before an epoch the thread wakes. Any goroutine may call it.
func (p *Pacer) Guard() time.Duration { return time.Duration(p.oversleep.Load()) + workSlot }

// Step sends or skips one epoch, or passes some of the time before it.
func (p *Pacer) Step() {
	now := p.clock.Now()
	a := p.work.Agenda(now)
	guard, slot := p.Guard(), workSlot
	if a.Heard == 0 && a.Sealing == 0 && a.Gap < 2*guard {
		// A thread that spins through most gaps loses its core for whole milliseconds. One
		// that hears nothing has nothing to hide in the guard, and is better a little late.
		guard, slot = a.Gap/2, prepareCost
	}
	wake := a.Epoch - guard - a.Reading - a.Sealing
	switch {
	case p.parked && now-p.lastYield > longestSleep:
		// The thread that ended the Park was the one that watched the daemon's other
		// sockets. The runtime gives them another only if it gets to schedule.
		p.yield(now)
	case now-a.Epoch > a.MaxLate:
		p.work.Skip()
	case now >= wake:
		p.emit(&a, now, a.Epoch)
	case a.Forwarding:
		p.forward(&a, now, wake)
	case p.backlog && wake-now > readCost+datagramCost:
		p.drain(int((wake - now - readCost) / datagramCost))
	default:
		p.rest(&a, now, wake, slot)
	}
}

// forward passes a visible relay's time until wake.
func (p *Pacer) forward(a *Agenda, now, wake time.Duration) {
	if !p.backlog {
		if p.mayYield(now, wake) && now-p.lastDrain > yieldCost {
			p.yield(now)
			return
		}
		p.work.Await(min(wake, a.Change, a.Release, now+longestSleep) - now)
	}
	if now = p.clock.Now(); now < wake {
		p.lastDrain = now
		p.drain(Batch)
	}
}

// rest passes the time until wake, or until the next chore, in the cheapest way that is
// exact enough. If it ends at the epoch, it sends that, at least a slot after waking.
func (p *Pacer) rest(a *Agenda, now, wake, slot time.Duration) {
	switch chore := min(a.Change, p.lastDrain+a.DrainEvery); {
	case a.Loose && wake <= chore && wake-now > longestSleep:
		if now = p.park(a.Epoch - looseSlot); now >= a.Epoch-looseSlot && now-a.Epoch <= a.MaxLate && p.work.Agenda(now).Epoch == a.Epoch {
			p.emit(a, now, p.clock.Now()+looseSlot)
		}
	case min(wake, chore+parkMargin)-now > longestSleep:
		p.park(min(chore, wake-parkMargin))
		p.drainUntil(wake)
	case p.mayYield(now, wake):
		p.yield(now)
	case chore < wake-workSlot:
		p.clock.SleepUntil(chore)
		p.drainUntil(wake)
	default:
		p.clock.SleepUntil(wake)
		if now = p.clock.Now(); now >= wake && now-a.Epoch <= a.MaxLate {
			p.adapt(now - wake)
			p.emit(a, now, max(a.Epoch, now+slot+a.Reading+a.Sealing))
		}
	}
}

func (p *Pacer) park(until time.Duration) (now time.Duration) {
	p.clock.Park(until)
	p.lastYield, p.parked = p.clock.Now(), true
	return p.lastYield
}

func (p *Pacer) mayYield(now, wake time.Duration) bool {
	return now-p.lastYield > yieldEvery && wake-now > yieldCost
}

func (p *Pacer) yield(now time.Duration) {
	p.lastYield, p.parked = now, false
	p.clock.Yield()
}

func (p *Pacer) emit(a *Agenda, now, departure time.Duration) {
	stale := a.Heard > 0 && now-p.lastDrain > a.Stale && departure-now < prepareCost+readCost+datagramCost+a.Sealing
	switch {
	case stale && (a.Sealing > 0 || a.Forwarding): // the host is behind its schedule already
		p.lastDrain = now
		for batches := a.Reading / (Batch * time.Microsecond); batches >= 0; batches-- {
			if p.drain(Batch); !p.backlog {
				break
			}
		}
	case stale:
		// The epochs have left no time to read, so this one waits: by what could have come, not by what has.
		limit := int(min(1+1.5*a.Heard*(now-p.lastDrain).Seconds(), Batch))
		departure, p.lastDrain = now+readCost+time.Duration(limit)*datagramCost+prepareCost, now
		p.drain(limit)
	case !a.Forwarding && (a.Heard > 0 || now-p.lastDrain > time.Millisecond): // forwarding does not fit a budget, and can wait
		p.drainUntil(departure - prepareCost - a.Sealing)
	}
	p.work.Prepare(max(departure, p.clock.Now()))
	if rest := departure - p.Guard(); a.Sealing > 0 && rest-p.clock.Now() > workSlot {
		p.clock.SleepUntil(rest) // what the budget has left over is for other threads
	}
	for now = p.clock.Now(); now < departure; {
		now = p.clock.Now()
	}
	p.work.Send(now)
}

// drainUntil reads until the socket is empty or the time is up.
func (p *Pacer) drainUntil(limit time.Duration) {
	for first, now := true, p.clock.Now(); limit-now >= readCost+datagramCost; first, now = false, p.clock.Now() {
		if first {
			p.lastDrain = now
		}
		if p.drain(int(min((limit-now-readCost)/datagramCost, Batch))); !p.backlog || limit-now > time.Millisecond {
			return // a long drain goes on from Step, which can see a change of session
		}
	}
}

func (p *Pacer) drain(limit int) { p.backlog = p.work.Drain(min(limit, Batch)) }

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
	p.oversleep.Store(int64(min(max(estimate, 0), maxGuard-workSlot)))
}
