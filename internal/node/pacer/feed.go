package pacer

import "time"

const (
	// feedLead is how long before the guard interval the lanes are fed. It leaves time for a timer that is
	// mostOversleep late, for the work, and for feedMargin. A loose node parks, and must allow for more.
	feedLead      = 250 * time.Microsecond
	looseFeedLead = time.Millisecond
	// leastFeed is the shortest time that is given to the work: half to read the socket, and half for the messages.
	leastFeed = 50 * time.Microsecond
	// feedMargin is kept free after it, for a step that began just in time. The longest packs ten cells with the smallest messages.
	feedMargin = 60 * time.Microsecond
)

func (t *turn) feedLead() time.Duration {
	if t.Loose {
		return looseFeedLead
	}
	return feedLead
}

// feed gives the lanes their messages for the next epoch. How much time that gets, and whether the epoch
// waits for it, is settled from the clock before the work begins. What the time does not suffice for waits for a later epoch.
func (p *Pacer) feed(t *turn) {
	p.fed = t.Epoch
	done := t.now + leastFeed + feedMargin
	// If the epoch before left no time, this one takes what the lanes hold. If the host woke the thread
	// late, to leave the messages behind would turn its delay into a whole gap.
	wokeLate := p.lastSend < t.next
	switch {
	case done <= t.wake:
		p.readAndFeed(t.Epoch, t.wake-feedMargin)
		if t.Loose { // rest would choose how to wait by the time that the work has left
			p.parkAndSend(t)
		}
	case done+t.slot <= t.Epoch || wokeLate:
		departure := max(t.Epoch, done+t.slot)
		p.readAndFeed(departure, t.now+leastFeed)
		p.emit(&t.Agenda, done, departure)
	}
}

// readAndFeed reads first, since a message may be the reply to one that has just come.
func (p *Pacer) readAndFeed(departure, limit time.Duration) {
	p.drainUntil(limit - leastFeed/2)
	p.work.Feed(departure, limit)
}
