//go:build linux

package core

import (
	"cmp"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/pkg/wire"
)

// change starts the next session's schedules. Before it switches, it reads what came
// for the current one, up to the first cell of the next.
func (n *Node) change(next *session, now time.Duration) {
	grid := schedule.RandomGrid(next.Tick, n.Random)
	for i := range next.lanes {
		spec := &next.Lanes[i]
		next.schedules[i] = schedule.New(spec.Schedule, spec.Rate, now, n.Random).On(grid)
	}
	next.mixPhase = schedule.RandomGrid(next.Mix.Batch, n.Random).Phase
	n.ending, n.straggle = next, now+straggleTime
	for batches := match.MaxCells / pacer.Batch; batches > 0 && n.Drain(pacer.Batch) && n.ending != nil; {
		batches--
	}
	if n.ending != nil {
		n.begin()
	}
}

// begin switches to the next session. The cells that wait are carried into it, or dropped.
func (n *Node) begin() {
	n.leave()
	old := n.current
	n.current, n.former, n.ending = n.ending, nil, nil
	if n.current.Carries(&old.Part) {
		n.former = old
		n.carrySources()
	}
	slices.SortFunc(n.held, func(a, b *cell) int { return cmp.Compare(a.release, b.release) }) // which leaves it a heap
	n.held = slices.DeleteFunc(n.held, n.settleHeld)
	n.vacate(old)
	n.noteEarly(nil)
	n.current.wiring.Activate()
}

// settleHeld reports whether the change of session was the end of a held cell.
func (n *Node) settleHeld(c *cell) bool {
	switch {
	case c.route.Action == control.Deliver && c.release < n.current.start:
		n.pass(c.passage, &c.body)
		n.pool.put(c)
	case n.isOpen(c.route):
		return false
	default:
		n.drop(c, tally.SessionDrops)
	}
	return true
}

// vacate empties the lanes of a session that does not run.
func (n *Node) vacate(s *session) {
	for i := range s.lanes {
		s.lanes[i].carried = nil // or each session would keep all before it in memory
		s.lanes[i].queue.Flush(func(c *cell) {
			if n.isOpen(c.route) {
				n.enqueue(c)
			} else {
				n.drop(c, tally.SessionDrops)
			}
		})
	}
}

// carrySources lets the messages that wait at a source leave by the new lane of its fragment.
func (n *Node) carrySources() {
	for i, heir := range n.current.Carry.Ends {
		e := &n.former.ends[i]
		if e.outlet != nil && within(heir, n.current.lanes) {
			l := &n.current.lanes[heir]
			l.carried = append(l.carried, e)
		}
	}
}

// isOpen reports whether a route is of the current session, or is carried into it.
func (n *Node) isOpen(r *route) bool {
	if r.session != n.former {
		return r.session == n.current
	}
	heir := n.current.Carry.Routes[r.label]
	if r.Action == control.Queue {
		return within(heir, n.current.lanes)
	}
	return heir != control.Ended
}

// routeOf returns the route that a cell names, or nil if there is none to take.
func (n *Node) routeOf(header wire.Header) *route {
	s, next := n.current, n.pending.Load()
	switch {
	case header.Session == s.Session:
	case n.former != nil && header.Session == n.former.Session:
		s = n.former
	case next != nil && next.Carry != nil && header.Session == next.Session: // the sender has changed a moment sooner
		s = next
		n.noteEarly(next)
	default:
		return nil
	}
	if !within(int(header.Label), s.routes) {
		return nil
	}
	r := &s.routes[header.Label]
	if s == n.former && !n.isOpen(r) {
		return nil
	}
	return r
}

// noteEarly frees the cells that came for a session which was then called off.
func (n *Node) noteEarly(s *session) {
	if n.early != nil && n.early != s && n.early != n.current {
		n.vacate(n.early)
	}
	n.early = s
}

// enqueue puts a cell into its lane. The classes of a new lane say nothing of a carried cell, which takes the first.
func (n *Node) enqueue(c *cell) {
	s, lane, class := c.route.session, c.route.Lane, c.route.Class
	if s == n.former {
		s, lane, class = n.current, n.current.Carry.Routes[c.route.label], 0
	}
	if !s.lanes[lane].queue.Push(c, class, c.arrival) {
		n.drop(c, tally.QueueDrops)
	}
}

// mayCarry reports whether a lane may still send a cell of the session before.
func (n *Node) mayCarry(at time.Duration) bool {
	return n.former != nil && at-n.current.start < n.current.Carry.Until
}

// nextRelayed returns the cell that leaves a lane at the given time, or nil, and when it expires. A carried
// cell also keeps the deadline that it came with, since its new lane may be a source's or cover, and have none.
func (n *Node) nextRelayed(l *lane, at time.Duration) (c *cell, expiry time.Duration) {
	sent := at + n.sendMargin(l.queue.Deadline())
	for {
		next, ok := l.queue.Next(sent)
		if !ok {
			return nil, 0
		}
		c, expiry = next.Cell, next.Arrival+l.queue.Deadline()
		if c.route.session == n.current {
			return c, expiry
		}
		expiry = min(expiry, next.Arrival+n.former.Lanes[c.route.Lane].Policy.Longest())
		switch {
		case !n.mayCarry(at):
			n.drop(c, tally.SessionDrops)
		case sent > expiry:
			n.drop(c, tally.DeadlineDrops)
		default:
			return c, expiry
		}
	}
}
