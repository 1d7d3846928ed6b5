package pacer

import "time"

// forward passes a visible relay's time until it must wake.
func (p *Pacer) forward(t *turn) {
	if !p.backlog {
		if p.mayYield(t) && t.now-p.lastDrain > yieldCost {
			p.yield(t.now)
			return
		}
		p.work.Await(min(t.wake, t.Change, t.Release, t.now+longestSleep) - t.now)
	}
	if now := p.clock.Now(); now < t.wake {
		p.lastDrain = now
		p.drain(Batch)
	}
}

// rest passes the time until the epoch, or until the next chore, in the cheapest way that is exact enough.
func (p *Pacer) rest(t *turn) {
	switch chore := min(t.Change, p.lastDrain+t.DrainEvery); {
	case t.Loose && t.unfed && t.next <= chore:
		p.park(t.next)
	case t.Loose && !t.unfed && t.wake <= chore && t.wake-t.now > yieldCost:
		p.parkAndSend(t)
	case min(t.next, chore+parkMargin)-t.now > longestSleep:
		p.park(min(chore, t.next-parkMargin))
		p.drainUntil(t.next)
	case p.mayYield(t):
		p.yield(t.now)
	case chore < t.next-p.Slot:
		p.clock.SleepUntil(chore)
		p.drainUntil(t.next)
	case t.unfed:
		p.clock.SleepUntil(t.next)
	default:
		p.sleepAndSend(t)
	}
}

// parkAndSend sends nothing if a new session ended the Park.
func (p *Pacer) parkAndSend(t *turn) {
	slot := 2 * p.Slot // all caches are cold
	if now := p.park(t.Epoch - slot); now >= t.Epoch-slot && now-t.Epoch <= t.MaxLate && p.work.Agenda(now).Epoch == t.Epoch {
		p.emit(&t.Agenda, now, p.clock.Now()+slot)
	}
}

// sleepAndSend sends at least a slot after waking.
func (p *Pacer) sleepAndSend(t *turn) {
	p.clock.SleepUntil(t.wake)
	if now := p.clock.Now(); now >= t.wake && now-t.Epoch <= t.MaxLate {
		p.adapt(now - t.wake)
		p.emit(&t.Agenda, now, max(t.Epoch, now+t.slot+t.Reading+t.Sealing))
	}
}

func (p *Pacer) park(until time.Duration) (now time.Duration) {
	p.clock.Park(until)
	p.lastYield, p.parked = p.clock.Now(), true
	return p.lastYield
}

func (p *Pacer) mayYield(t *turn) bool {
	return t.now-p.lastYield > yieldEvery && t.next-t.now > yieldCost
}

func (p *Pacer) yield(now time.Duration) {
	p.lastYield, p.parked = now, false
	p.clock.Yield()
}
