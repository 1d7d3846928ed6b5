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
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/tally"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

const (
	// MinDuration leaves time to hand out the next session during this one.
	MinDuration = 100 * time.Millisecond
	// baseLead is how long before a session the nodes of a small network get their parts.
	baseLead = 300 * time.Millisecond
	// settle covers a node's longest sleep, and the cells still on their way.
	settle = 50 * time.Millisecond
	// maxOffset is the error of a clock that begins to blur the session boundaries.
	maxOffset = 10 * time.Millisecond
	saveEvery = 2 * time.Second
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

	number  uint32
	clock   wallClock
	playing *session
	// ended sessions wait for the nodes' final counts of them.
	ended []*session
	// saveAfter keeps the saving of a large run to a small part of the time.
	saveAfter time.Time
}

type session struct {
	outcome *plan.Outcome
	parts   Parts
	number  uint32
	// start and end are steady times. Wall is the start by the wall clock.
	start, end, wall time.Time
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
	if _, err := c.silence(ctx, time.Now()); err != nil {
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
	end, lost := c.silence(context.WithoutCancel(ctx), end)
	if lost != nil {
		c.Warn("some counts end at an earlier report: %v", lost)
	}
	c.finish(end)
	c.settle(len(c.ended))
	return errors.Join(err, room.Close(), c.save())
}

// play returns the time at which the last session is to end.
func (c *Conductor) play(ctx context.Context) (time.Time, error) {
	// A part replaces one that has not begun, so it cannot be handed out a whole session ahead.
	ample := baseLead + 5*c.Fleet.spread()
	lead, start := min(ample, c.Duration-peer.Slot), time.Now().Add(ample)
	labels := rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	for count := 1; ; count++ {
		// All work that depends on the session is done before the time to hand it out.
		o, err := c.Next()
		next := &session{outcome: o}
		if o != nil {
			next.parts = Split(c.Network, o, c.Duration, labels)
		}
		if err != nil || !peer.Pause(ctx, time.Until(start)-lead) {
			return time.Now(), err
		} else if o == nil {
			return start, nil
		}
		next.start = latest(start, time.Now().Add(lead/2))
		next.wall = c.push(next.parts.Nodes, next.start)
		next.number = c.number
		time.Sleep(time.Until(next.start)) // it is too late to call it off
		if err := c.change(next, c.Duration-lead); err != nil {
			return time.Now(), err
		}
		c.Begun(count)
		if start = next.start.Add(c.Duration); c.Length() == experiment.Endless && c.Constant() {
			<-ctx.Done() // a change of session would only disturb the tunnels
		}
	}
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

// change notes that next has begun, and uses the spare time to close the books.
func (c *Conductor) change(next *session, spare time.Duration) error {
	c.finish(next.start)
	if err := c.Fleet.refusal(); err != nil {
		return err
	}
	c.playing = next
	// In short sessions, the counts of one come with the answers to the next but one.
	waiting := 1
	if lead := c.Duration - spare; spare > 2*lead && len(c.ended) > 0 {
		time.Sleep(settle / 2)
		ctx, cancel := context.WithTimeout(context.Background(), lead)
		defer cancel()
		if c.Fleet.refresh(ctx) == nil {
			waiting = 0
		}
	}
	if c.settle(len(c.ended) - waiting); time.Now().Before(c.saveAfter) {
		return nil
	}
	return c.save()
}

// silence stops all nodes at the given time, or as soon as it can, and gets
// their final counts.
func (c *Conductor) silence(ctx context.Context, at time.Time) (time.Time, error) {
	at = latest(at, time.Now().Add(settle+c.Fleet.spread()))
	c.push(make([]control.Part, len(c.Nodes)), at)
	if err := c.Fleet.accepted(ctx, time.Until(at)+c.Fleet.patience()); err != nil {
		return at, errors.Join(err, c.Fleet.refusal())
	}
	peer.Pause(ctx, max(time.Until(at), 0)+settle)
	return at, c.Fleet.refresh(ctx)
}

// finish ends the session that is playing.
func (c *Conductor) finish(end time.Time) {
	if s := c.playing; s != nil {
		s.end, c.ended, c.playing = end, append(c.ended, s), nil
		c.Ran(s.outcome, s.wall, s.wall.Add(end.Sub(s.start)))
	}
}

// settle enters the counts of the oldest sessions that have ended.
func (c *Conductor) settle(sessions int) {
	for range sessions {
		c.enter(c.ended[0])
		c.ended = c.ended[1:]
	}
}

func (c *Conductor) enter(s *session) {
	reports, waits := make([]control.SessionReport, len(c.Nodes)), make([]time.Duration, len(c.Nodes))
	var late []topology.ID
	c.Fleet.each(func(id int, m *member) {
		if slices.Contains(m.late, s.number) {
			late = append(late, topology.ID(id))
		}
		m.late = slices.DeleteFunc(m.late, func(number uint32) bool { return number <= s.number })
		reports[id] = m.take(s.number, len(s.parts.Nodes[id].Ends))
		c.Ledger.MaxDelays[id], waits[id] = max(c.Ledger.MaxDelays[id], reports[id].MaxDelay), reports[id].MeanDelay
	})
	if len(late) > 0 {
		if c.Ledger.Incomplete++; c.Ledger.Incomplete == 1 {
			c.Warn("a session began without all its nodes: the parts of %s came late; unless they were down, use a longer --duration", c.List(late))
		}
	}
	flows := make([]tally.Flow, len(s.parts.Ends))
	for f, ends := range s.parts.Ends {
		path := s.outcome.Layout.Flows[f].Path
		flows[f] = reports[path[0]].Ends[ends[0]]
		flows[f].Add(reports[path.Destination()].Ends[ends[1]])
	}
	c.Ledger.Add(s.outcome, s.end.Sub(s.start), flows, waits)
}

func (c *Conductor) save() error {
	began := time.Now()
	c.Ledger.Heard, c.Facts.Seats = nil, map[string]public.Seat{}
	machines := map[uint64]int{}
	c.Fleet.each(func(id int, m *member) {
		c.Ledger.Nodes[id], c.Ledger.Heard = m.total, append(c.Ledger.Heard, map[topology.ID]uint64{})
		for i, count := range m.heard {
			c.Ledger.Heard[id][m.hears[i]] = count
		}
		if m.reply != nil {
			if machines[m.reply.Machine] == 0 {
				machines[m.reply.Machine] = len(machines) + 1
			}
			c.Facts.Seats[m.Name] = public.Seat{Machine: machines[m.reply.Machine], CPU: m.reply.CPU, Control: m.address}
		}
		for _, warning := range m.warnings {
			c.Warn("%s: %s", m.Name, warning)
		}
		if m.restarts > 0 {
			c.Warn("%s restarted during the run, and up to %v of its counts are lost each time", m.Name, m.reportEvery)
		}
		if m.offset > maxOffset {
			c.Warn("the clock of %s is off by more than %v, so its sessions begin at the wrong time; synchronize the hosts with NTP or PTP", m.Name, maxOffset)
		}
	})
	err := c.Save(c.Net)
	c.saveAfter = time.Now().Add(max(saveEvery, 100*time.Since(began)))
	return err
}
