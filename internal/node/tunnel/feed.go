//go:build linux

package tunnel

import (
	"cmp"
	"time"
)

// Feed is for the paced thread of a part with Feeds. It hears what has arrived, and plays what is due by the
// given epoch. It asks hasTime before each step, which is one cell or one message.
//
// It never waits. While the gateway is busy it does nothing, and the messages take a later epoch.
func (w *Wiring) Feed(epoch time.Duration, hasTime func() bool) {
	g := w.gateway
	if !g.mutex.TryLock() {
		return
	}
	defer g.mutex.Unlock()
	if g.served != w || w.failure != nil {
		return
	}
	if g.former != nil {
		w.failure = g.former.feedLeftovers(epoch+w.start.Sub(g.former.start), hasTime)
	}
	w.failure = cmp.Or(w.failure, w.advance(epoch, hasTime))
}

func unhurried() bool { return true }

func (w *Wiring) advance(until time.Duration, hasTime func() bool) error {
	for _, d := range w.destinations {
		for d.inlet.Len() > 0 && hasTime() {
			payload, at := d.inlet.Peek()
			d.receive(at, payload)
			d.inlet.Pop()
		}
	}
	// The sources take turns to go first, so that one with more than there is time for cannot starve the others.
	w.rounds++
	for i := range w.sources {
		s := w.sources[(w.rounds+i)%len(w.sources)]
		if err := s.advance(until, hasTime); err != nil {
			return err
		}
	}
	return nil
}

// advance plays each message at its own time, and feeds the sender in between, as the simulator does.
func (s *source) advance(until time.Duration, hasTime func() bool) error {
	defer s.book()
	for hasTime() {
		// Feeding can make the sender hungry, and so bring the player's next message forward.
		if err := s.sender.Feed(s.played); err != nil {
			return err
		}
		due := s.player.Next()
		switch {
		case due <= until:
			s.played = max(s.played, due)
			s.player.PlayOne(s.played)
		case s.played < until:
			s.played = until
		default:
			return nil
		}
	}
	return nil
}
