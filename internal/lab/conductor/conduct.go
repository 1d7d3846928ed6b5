package conductor

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/tally"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

const (
	// MinDuration leaves time to hand out the next session during this one.
	MinDuration = 100 * time.Millisecond
	// maxLead is how long before a session the nodes get their parts.
	maxLead = 300 * time.Millisecond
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
	playing *session
	saved   time.Time
}

type session struct {
	outcome *plan.Outcome
	parts   Parts
	number  uint32
	start   time.Time
}

// Conduct runs the sessions back to back. However it ends, it then silences the
// nodes and saves the results. A context that is simply cancelled is no error.
func (c *Conductor) Conduct(ctx context.Context) error {
	room, err := runfolder.Reserve(c.Dir)
	if err != nil {
		return err
	}
	defer room.Close()
	c.number = 1 + rand.Uint32N(1<<31) // daemons that outlive a run must not take the next for a repeat
	// Whatever the nodes were doing before is no part of this run.
	if _, err := c.silence(ctx, time.Now()); err != nil {
		return err
	}
	c.Fleet.each(func(_ int, m *member) { m.total, m.restarts = tally.Tally{}, 0 })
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
	c.close(end)
	return errors.Join(err, room.Close(), c.save())
}

// play returns the time at which the last session is to end.
func (c *Conductor) play(ctx context.Context) (time.Time, error) {
	lead := min(maxLead, c.Duration/2)
	start := time.Now().Add(maxLead)
	for count := 1; ; count++ {
		o, err := c.Next()
		if err != nil || !peer.Pause(ctx, time.Until(start)-lead) {
			return time.Now(), err
		} else if o == nil {
			return start, nil
		}
		next := c.hand(o, latest(start, time.Now().Add(lead/2)))
		if err := c.Fleet.accepted(ctx, time.Until(next.start)+settle); err != nil && ctx.Err() == nil {
			c.Warn("a session began without all its nodes: %v", err)
		}
		time.Sleep(time.Until(next.start)) // it is too late to call it off
		if err := c.change(next); err != nil {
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

// hand gives each node its part of a session.
func (c *Conductor) hand(o *plan.Outcome, start time.Time) *session {
	s := &session{outcome: o, parts: Split(c.Network, o.Layout, o.Codes, c.Random), start: start}
	relays := make(plan.Relays, len(c.Nodes))
	relays.Add(o, 1)
	for id := range relays {
		s.parts.Nodes[id].PredictedLoss, s.parts.Nodes[id].Tap = relays[id].Loss(), c.Tap
	}
	c.push(s.parts.Nodes, start)
	s.number = c.number
	return s
}

func (c *Conductor) push(parts []control.Part, start time.Time) {
	c.number++
	for id := range parts {
		parts[id].Session, parts[id].Start = c.number, start
	}
	c.Fleet.push(parts)
}

// change closes the books on the session that next has replaced.
func (c *Conductor) change(next *session) error {
	if c.playing != nil {
		time.Sleep(settle / 2)
		// A node that does not answer has had its warning.
		ctx, cancel := context.WithTimeout(context.Background(), min(maxLead, c.Duration/4))
		defer cancel()
		_ = c.Fleet.refresh(ctx)
	}
	c.close(next.start)
	if err := c.Fleet.refusal(); err != nil {
		return err
	}
	if c.playing = next; time.Since(c.saved) < saveEvery {
		return nil
	}
	return c.save()
}

// silence stops all nodes at the given time, or as soon as it can, and gets
// their final counts.
func (c *Conductor) silence(ctx context.Context, at time.Time) (time.Time, error) {
	at = latest(at, time.Now().Add(settle/2))
	c.push(make([]control.Part, len(c.Nodes)), at)
	if err := c.Fleet.accepted(ctx, time.Until(at)+peer.Timeout); err != nil {
		return at, errors.Join(err, c.Fleet.refusal())
	}
	peer.Pause(ctx, max(time.Until(at), 0)+settle)
	return at, c.Fleet.refresh(ctx)
}

func (c *Conductor) close(end time.Time) {
	s := c.playing
	if c.playing = nil; s == nil {
		return
	}
	reports := make([]control.SessionReport, len(c.Nodes))
	c.Fleet.each(func(id int, m *member) {
		reports[id] = m.take(s.number, len(s.parts.Nodes[id].Ends))
		c.Ledger.MaxDelays[id] = max(c.Ledger.MaxDelays[id], reports[id].MaxDelay)
	})
	flows := make([]tally.Flow, len(s.parts.Ends))
	for f, ends := range s.parts.Ends {
		path := s.outcome.Layout.Flows[f].Path
		flows[f] = reports[path[0]].Ends[ends[0]]
		flows[f].Add(reports[path.Destination()].Ends[ends[1]])
	}
	c.Ran(s.outcome, s.start, end)
	c.Ledger.Add(s.outcome, end.Sub(s.start), flows)
}

func (c *Conductor) save() error {
	c.Fleet.each(func(id int, m *member) {
		c.Ledger.Nodes[id] = m.total
		for _, warning := range m.warnings {
			c.Warn("%s: %s", m.Name, warning)
		}
		if m.restarts > 0 {
			c.Warn("%s restarted during the run, and up to %v of its counts are lost each time", m.Name, reportEvery)
		}
		if m.offset > maxOffset {
			c.Warn("the clock of %s is off by more than %v, so its sessions begin at the wrong time; synchronize the hosts with NTP or PTP", m.Name, maxOffset)
		}
	})
	c.saved = time.Now()
	return c.Save(c.Net)
}
