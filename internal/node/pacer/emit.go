package pacer

import "time"

// emit reads, seals, spins until the departure, and sends.
func (p *Pacer) emit(a *Agenda, now, departure time.Duration) {
	stale := a.Heard > 0 && now-p.lastDrain > a.Stale && departure-now < p.Prepare+p.Read+p.Datagram+a.Sealing
	switch {
	case stale && (a.Sealing > 0 || a.Forwarding):
		p.catchUp(a, now)
	case stale:
		departure = p.makeRoom(a, now)
	case a.ReadsTwice && departure-now >= 2*p.LastRead():
		p.readTwice(departure - p.LastRead())
	case !a.Forwarding && (a.Heard > 0 || now-p.lastDrain > time.Millisecond): // forwarding does not fit a budget, and can wait
		p.drainUntil(departure - p.Prepare - a.Sealing)
	}
	p.lastSend = departure
	p.work.Prepare(max(departure, p.clock.Now()))
	if rest := departure - p.Guard(); a.Sealing > 0 && rest-p.clock.Now() > p.Slot {
		p.clock.SleepUntil(rest) // what the budget has left over is for other threads
	}
	p.work.Send(p.spinUntil(departure))
}

func (p *Pacer) spinUntil(t time.Duration) (now time.Duration) {
	for now = p.clock.Now(); now < t; {
		now = p.clock.Now()
	}
	return now
}

// readTwice drains the socket, and then reads one more datagram at a time that no arrival moves.
// The budget after that is too short for cold caches, so the sealing is rehearsed in between.
func (p *Pacer) readTwice(last time.Duration) {
	p.drainUntil(last - p.Prepare)
	p.work.Rehearse()
	p.spinUntil(last)
	p.lastDrain = last
	p.drain(1)
}

// catchUp reads for a node that is behind its schedule already.
func (p *Pacer) catchUp(a *Agenda, now time.Duration) {
	p.lastDrain = now
	for batches := a.Reading / (Batch * time.Microsecond); batches >= 0; batches-- {
		if p.drain(Batch); !p.backlog {
			break
		}
	}
}

// makeRoom is for epochs that have left no time to read. The next one waits: by what could have come, not by what has.
func (p *Pacer) makeRoom(a *Agenda, now time.Duration) (departure time.Duration) {
	limit := int(min(1+1.5*a.Heard*(now-p.lastDrain).Seconds(), Batch))
	p.lastDrain = now
	p.drain(limit)
	return now + p.Read + time.Duration(limit)*p.Datagram + p.Prepare
}

// drainUntil reads until the socket is empty or the time is up.
func (p *Pacer) drainUntil(limit time.Duration) {
	for first, now := true, p.clock.Now(); limit-now >= p.Read+p.Datagram; first, now = false, p.clock.Now() {
		if first {
			p.lastDrain = now
		}
		if p.drain(int(min((limit-now-p.Read)/p.Datagram, Batch))); !p.backlog || limit-now > time.Millisecond {
			return // a long drain goes on from Step, which can see a change of session
		}
	}
}

func (p *Pacer) drain(limit int) { p.backlog = p.work.Drain(min(limit, Batch)) }
