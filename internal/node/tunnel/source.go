//go:build linux

package tunnel

import (
	"time"

	"github.com/veilhop/veilhop/internal/model/replay"
	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/control"
)

// bulkAhead is how much of a file waits for the lane: enough that a busy host leaves no epoch empty.
const bulkAhead = 50 * time.Millisecond

// A source takes messages from a player or from ports, and feeds them to its lane.
type source struct {
	*control.Stream
	gateway  *Gateway
	start    time.Time
	sender   *stream.Sender
	messages *tally.LiveMessages
	player   replay.Player
	// played is how far advance has got.
	played time.Duration
	// berths are the entrance of the flow's own tunnel, and the exit of the one that it answers.
	berths []*berth

	// overflowed counts the datagrams that met a full socket, and abandoned the messages that the session's end dropped.
	overflowed, abandoned uint64
	strays                uint64
	// booked is what the gateway's books have of the drops.
	booked Drops
}

func newSource(spec *control.Stream, g *Gateway, start time.Time) (s *source, err error) {
	s = &source{Stream: spec, gateway: g, start: start, messages: tally.NewMessages(spec.Counting, 0, &g.books.messages)}
	settings := stream.Settings{Code: spec.Code, Wait: spec.Wait, Saturated: !spec.IsTunnel() && spec.Traffic == nil, Tally: s.messages}
	if spec.Listen.IsValid() && !spec.TCP {
		settings.Aside = stream.CellsIn(bulkAhead, spec.Code.Channel.Rate, 2)
	}
	s.sender, err = stream.NewSender(settings)
	return s, err
}

func (s *source) feed(now time.Duration) error {
	if s.player != nil {
		s.player.Play(now)
	}
	for _, b := range s.berths {
		if b.isOpen() {
			b.port.take(s, now)
		}
	}
	err := s.sender.Feed(now)
	s.book()
	return err
}

// overflow counts datagrams that a program handed over, and for which the kernel had no room.
func (s *source) overflow(datagrams uint64, now time.Duration) {
	s.overflowed += datagrams
	s.messages.Hand(now, int(datagrams))
}

func (s *source) drops() Drops {
	return Drops{Oversized: s.sender.Oversized, Overrun: s.sender.Overrun + s.overflowed, Abandoned: s.abandoned}
}

// book enters the drops since the last call.
func (s *source) book() {
	drops := s.drops()
	if drops == s.booked {
		return
	}
	fresh := drops.since(s.booked)
	s.booked = drops
	s.gateway.books.dropped.add(fresh)
	if s.IsTunnel() {
		s.gateway.books.refused.add(fresh)
		s.gateway.trouble.dropped(s.Stream, fresh)
	}
}

// close passes what still waits to the successor, whose session starts so much later. Without one it is dropped.
func (s *source) close(now time.Duration, successor *source, later time.Duration) {
	s.sender.Leftovers(now, func(m stream.Message) {
		switch {
		case successor != nil:
			m.Handed -= later
			successor.sender.Requeue(m)
		case m.Kind != stream.Filler && m.Kind != stream.Ack:
			s.abandoned++
		}
	})
	s.book()
	s.player, s.berths = nil, nil
}

func (s *source) counts() (tally.Flow, tally.Messages) {
	drops := s.drops()
	flow := tally.Flow{Oversized: drops.Oversized, Overrun: drops.Overrun, Strays: s.strays}
	if s.IsTunnel() {
		flow.Overrun += drops.Abandoned
	}
	return flow, s.messages.Snapshot()
}

func (s *source) endAfter(length time.Duration) { s.messages.End(length) }
