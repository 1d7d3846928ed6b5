// Package replay is the application behind a flow with made-up traffic: periodic, Poisson or recorded messages.
// It is pure, and the daemons, the simulator and the planner all drive it.
package replay

import (
	"math/rand/v2"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// A Player is one side of a conversation. It hands messages to the flow that starts at its node.
type Player interface {
	// Play hands over what is due. Feed the sender afterwards.
	Play(now time.Duration)
	// PlayOne hands over one message, which Next must have said is due.
	PlayOne(now time.Duration)
	// Next returns when Play will have more to do, unless the lane or the other side acts first. It can be schedule.Never.
	Next() time.Duration
	// Hear takes each message that the partner's flow delivers.
	Hear(m stream.Message, at time.Duration)
}

// A Side is what a Player is made from.
type Side struct {
	Traffic   *workload.Traffic
	Direction workload.Direction
	// Seed must be the same on both sides, which then draw the same recordings.
	Seed uint64
	// Start is that of the session.
	Start time.Duration
	// Phase, unless nil, takes the place of the random one of periodic messages. It is from 0 to 1.
	Phase *float64
	Out   Outbox
	// Sent counts at the source of this side's flow, and Heard at the destination of its partner. Only turns need them.
	Sent, Heard *tally.LiveMessages
}

// An Outbox takes messages, as a stream.Sender does.
type Outbox interface {
	Offer(stream.Message)
	Hungry() bool
}

// New returns the player of a side.
func New(side Side) Player {
	t := side.Traffic
	switch {
	case t.Turns:
		return newConversation(side)
	case t.Library != nil:
		return &clockwork{out: side.Out, series: newReel(side)}
	}
	rng := rand.New(rand.NewPCG(side.Seed, uint64(side.Direction)))
	times := schedule.New(schedule.Poisson, t.Poisson, 0, rng)
	if t.Every > 0 {
		phase := rng.Float64()
		if side.Phase != nil {
			phase = *side.Phase
		}
		times = schedule.NewPeriodic(1/t.Every.Seconds(), phase)
	}
	return &clockwork{out: side.Out, series: &uniform{times, side.Start, t.Bytes}}
}

// A series is messages whose times depend on nothing that happens.
type series interface {
	peek() (at time.Duration, bytes int)
	advance()
}

// uniform messages have one size.
type uniform struct {
	times *schedule.Schedule
	start time.Duration
	bytes int
}

func (u *uniform) peek() (time.Duration, int) {
	if u.times.Epoch() == schedule.Never {
		return schedule.Never, 0
	}
	return u.start + u.times.Epoch(), u.bytes
}

func (u *uniform) advance() { u.times.Advance() }

// punctual is how late an application may hand a message over. A daemon that plays by a clock does so about once
// in a millisecond, and if it is held up for longer, that counts as delay.
const punctual = 2 * time.Millisecond

// clockwork plays a series.
type clockwork struct {
	out    Outbox
	series series
}

func (c *clockwork) Play(now time.Duration) {
	for c.Next() <= now {
		at, bytes := c.series.peek()
		c.hand(min(now, at+punctual), bytes)
	}
}

// PlayOne dates the message by its own time, however late it is played.
func (c *clockwork) PlayOne(time.Duration) { c.hand(c.series.peek()) }

func (c *clockwork) hand(at time.Duration, bytes int) {
	c.out.Offer(stream.Message{Kind: stream.Scripted, Handed: at, Size: bytes})
	c.series.advance()
}

func (c *clockwork) Next() time.Duration {
	at, _ := c.series.peek()
	return at
}

func (c *clockwork) Hear(stream.Message, time.Duration) {}
