//go:build linux

package tunnel

import "time"

// change follows the paced thread into the next session.
func (g *Gateway) change(next *Wiring, wall time.Time) {
	if g.former != nil {
		g.closeEnds(g.former, next, wall)
		g.former = nil
	}
	old := g.served
	for _, s := range old.sources {
		if old.feeds { // so that all that was due is counted
			_ = s.advance(min(wall.Sub(old.start), next.start.Sub(old.start)), unhurried) // only parity can fail, and it has none
		}
		s.sender.Saturated = false
	}
	if next.part.Carries(old.part) {
		g.former = old
	} else {
		g.closeEnds(old, next, wall)
	}
	g.served = next
	g.trouble.logNow(wall)
}

// closeEnds closes those of a session that the paced thread has left, and passes on what can stay.
func (g *Gateway) closeEnds(old, next *Wiring, wall time.Time) {
	now := wall.Sub(old.start)
	for _, d := range old.destinations {
		d.close(now)
	}
	for _, s := range old.sources {
		for _, b := range s.berths {
			if b.isOpen() && next.berthOf(b.key) == nil {
				b.port.take(s, now) // so that what waits there is counted
			}
		}
	}
	old.passPorts(next)
	for _, s := range old.sources {
		s.close(now, next.successorOf(s), next.start.Sub(old.start))
	}
}

// serveFormer delivers what still arrives for the session before, and sends what still waits.
func (g *Gateway) serveFormer(wall time.Time) error {
	if g.former == nil {
		return nil
	}
	now := wall.Sub(g.former.start)
	for _, d := range g.former.destinations {
		d.collect(now)
	}
	return g.former.feedLeftovers(now, unhurried)
}

// feedLeftovers feeds the senders of a session that plays no more.
func (w *Wiring) feedLeftovers(now time.Duration, hasTime func() bool) error {
	for _, s := range w.sources {
		if !hasTime() {
			break
		}
		if err := s.sender.Feed(now); err != nil {
			return err
		}
		s.book()
	}
	return nil
}
