package conductor

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

const (
	// MinDuration leaves time to hand out the next session during this one.
	MinDuration = 100 * time.Millisecond
	// baseLead is how long before a session the nodes of a small network get their parts.
	baseLead = 300 * time.Millisecond
	// settle covers a node's longest sleep, and the cells still on their way.
	settle = 50 * time.Millisecond
	// roundTrips are what a part may take: it waits for the answer to a heartbeat, and a packet
	// of each may have to be sent again.
	roundTrips = 6
	// longestStop bounds the time for which a run that is stopped lets its cells get through.
	longestStop = 3 * time.Second
)

// A Conductor runs an experiment on a fleet.
type Conductor struct {
	*experiment.Experiment
	Fleet *Fleet
	// Net names the place of the run in its summary.
	Net string
	// Tap, if valid, gets a copy of every cell.
	Tap netip.AddrPort
	// Begun is told of each session as it starts.
	Begun func(number int)

	number uint32
	clock  wallClock
	// tunnels is set if any session has one.
	tunnels bool
	// lead is how long before its session a part is handed out. Coming sessions have been.
	lead    time.Duration
	coming  []*session
	playing *session
	begun   int
	// ended sessions wait for the nodes' final counts of them.
	ended []*session
	// saveAfter keeps the saving of a large run to a small part of the time.
	saveAfter time.Time
}

type session struct {
	outcome *predict.Outcome
	windows *predict.Windows
	inside  public.Inside
	parts   Parts
	number  uint32
	// start and end are steady times. Wall is the start by the wall clock.
	start, end, wall time.Time
	// cut is set if it ended before the cells that count could get through.
	cut bool
}

// Conduct runs the sessions back to back. However it ends, it then silences the
// nodes and saves the results. A context that is simply cancelled is no error.
func (c *Conductor) Conduct(ctx context.Context) error {
	room, err := runfolder.Reserve(c.Dir)
	if err != nil {
		return err
	}
	defer room.Close()
	c.clock.read = func(now time.Time) time.Time { return now.Round(0) }
	c.number = 1 + rand.Uint32N(1<<31) // daemons that outlive a run must not take the next for a repeat
	// Whatever the nodes were doing before is no part of this run.
	if err := c.silence(ctx, time.Now().Add(c.reach())); err != nil {
		return err
	}
	c.tunnels, err = c.Fleet.checkPorts(ctx)
	if err != nil {
		return err
	}
	c.Fleet.each(func(_ int, m *member) { m.forget() })
	end, err := c.play(ctx)
	if ctx.Err() != nil {
		if err = context.Cause(ctx); errors.Is(err, context.Canceled) {
			err = nil
		}
		if c.Length() != experiment.Endless {
			c.Warn("the run was cut short")
		}
	}
	if end.IsZero() {
		end = c.earliestEnd()
	}
	if lost := c.silence(context.WithoutCancel(ctx), end); lost != nil {
		c.Warn("some counts end at an earlier report: %v", lost)
	}
	c.finish(end)
	c.settle(func(*session) bool { return true })
	return errors.Join(err, room.Close(), c.save())
}

// play returns the time at which the last session is to end, or zero if the run is cut short.
func (c *Conductor) play(ctx context.Context) (end time.Time, err error) {
	ample, far := baseLead+5*c.Fleet.spread(), roundTrips*c.Fleet.roundTrip()
	c.lead = min(min(ample, c.Duration-peer.Slot)+far, (control.MostAhead-2)*c.Duration)
	c.Facts.Ahead = int(c.lead / c.Duration)
	start, length := time.Now().Add(ample+far), c.Duration
	if c.Length() == experiment.Endless && c.Constant() {
		length = steady.Endless // a change of session would only disturb the tunnels
	}
	before := &session{}
	for labels := rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())); ; start = start.Add(c.Duration) {
		// All work that depends on the session is done before the time to hand it out.
		next := &session{}
		if next.outcome, err = c.Next(); err != nil {
			return end, err
		} else if next.outcome != nil {
			next.inside, next.windows = c.Mark(next.outcome, length)
			next.parts = Split(c.Network, next.outcome, next.windows, labels)
			next.parts.infiltrate(c.Network, &next.inside, length)
			if c.Lasting > 0 {
				next.parts.CarryOver(&before.parts, before.number, length)
			}
			before = next
		}
		if !peer.Pause(ctx, time.Until(start)-c.lead) {
			return end, nil
		} else if start = latest(start, time.Now().Add(c.lead/2)); next.outcome == nil {
			return start, nil
		}
		next.start, next.wall = start, c.push(next.parts.Nodes, start)
		next.number, c.coming = c.number, append(c.coming, next)
		if err := c.follow(ctx, start.Add(-time.Duration(c.Facts.Ahead)*c.Duration), 3*c.lead < c.Duration); err != nil {
			return end, err
		} else if length == steady.Endless {
			err = c.follow(ctx, start, false)
			if err == nil {
				<-ctx.Done()
			}
			return end, err
		}
	}
}

// reach returns how soon all nodes can be told of a change.
func (c *Conductor) reach() time.Duration {
	return settle + c.Fleet.spread() + roundTrips*c.Fleet.roundTrip()
}

// earliestEnd returns a time by which all nodes know of it, and the cells that they have
// counted until then have got through. It calls off the sessions that would begin later.
func (c *Conductor) earliestEnd() time.Time {
	told, last := time.Now().Add(c.reach()), c.playing
	var planned time.Time
	if i := slices.IndexFunc(c.coming, func(s *session) bool { return s.start.After(told) }); i >= 0 {
		planned, c.coming = c.coming[i].start, c.coming[:i]
	}
	if len(c.coming) > 0 {
		last = c.coming[len(c.coming)-1]
	} else if last == nil {
		return told
	}
	drain := settle
	for _, w := range last.windows.Flows {
		drain = max(drain, w.Drain)
	}
	for _, counting := range last.windows.Messages {
		drain = max(drain, counting.Messages.Drain)
	}
	end := told.Add(min(drain, longestStop))
	if !planned.IsZero() && planned.Before(end) {
		return planned
	}
	last.cut = drain > longestStop
	return end
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// push gives each node its part, and returns the start by the wall clock.
func (c *Conductor) push(parts []control.Part, start time.Time) time.Time {
	wall, step := c.clock.at(start)
	if step != 0 {
		c.Warn("the wall clock stepped by %v during the run, which blurs the sessions around the step", step.Round(time.Millisecond))
	}
	c.number++
	for id := range parts {
		parts[id].Session, parts[id].Start, parts[id].Tap = c.number, wall, c.Tap
	}
	c.Fleet.push(parts)
	return wall
}

// follow notes the sessions that begin up to the given time, and closes the books of those before.
// Counts come with the answers to the next parts. With ask, they are asked for at once.
func (c *Conductor) follow(ctx context.Context, until time.Time, ask bool) error {
	for len(c.coming) > 0 && !c.coming[0].start.After(until) {
		if !peer.Pause(ctx, time.Until(c.coming[0].start)) {
			return nil
		}
		c.finish(c.coming[0].start)
		if err := c.Fleet.refusal(); err != nil {
			c.coming = nil
			return err
		}
		c.playing, c.coming, c.begun = c.coming[0], c.coming[1:], c.begun+1
		// A tunnel's port opens with its session. Whoever is told of the first one must find it open.
		if ask && len(c.ended) > 0 || c.tunnels && c.begun == 1 {
			time.Sleep(settle / 2)
			soon, cancel := context.WithTimeout(ctx, c.Duration/3)
			_ = c.Fleet.refresh(soon) // a report that takes longer is used when it comes
			cancel()
		}
		c.settle(func(s *session) bool {
			closed := c.closing(s)
			return c.Fleet.reportedSince(closed.Add(settle/2)) || time.Since(closed) > c.Fleet.patience()+c.Duration
		})
		if time.Now().After(c.saveAfter) {
			if err := c.save(); err != nil {
				return err
			}
		}
		c.Begun(c.begun)
	}
	peer.Pause(ctx, time.Until(until))
	return nil
}

// silence stops all nodes at the given time, and gets their final counts.
func (c *Conductor) silence(ctx context.Context, at time.Time) error {
	c.push(make([]control.Part, len(c.Nodes)), at)
	if err := c.follow(ctx, at, true); err != nil {
		return err
	}
	if err := c.Fleet.accepted(ctx, c.Fleet.patience()); err != nil {
		return errors.Join(err, c.Fleet.refusal())
	}
	peer.Pause(ctx, settle)
	return c.Fleet.refresh(ctx)
}
