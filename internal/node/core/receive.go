//go:build linux

package core

import (
	"container/heap"
	"encoding/binary"
	"errors"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/pkg/wire"
)

// Drain reads one batch. It queues, delivers or forwards each cell in it.
func (n *Node) Drain(limit int) (more bool) {
	datagrams, more := n.Channel.Read(limit)
	if len(datagrams)+len(n.held) == 0 {
		return more
	}
	origin, now := n.Clock.WallOrigin(), n.Clock.Now()
	for i := range datagrams {
		d := &datagrams[i]
		if from, header, body := n.open(d); body != nil {
			// A step of the wall clock must not date a cell in the future.
			n.route(from, header, body, min(time.Duration(d.Stamp-origin), now))
		}
	}
	n.counts.Add(tally.Received, len(datagrams))
	more = n.release(now) || more
	n.leave()
	return more
}

// leave sends the cells that a visible relay has staged.
func (n *Node) leave() {
	if len(n.outgoing) > 0 {
		n.address()
		n.Send(n.Clock.Now())
	}
}

// open returns a nil body for a datagram that it has counted as rejected. One
// from a stranger costs no decryption.
func (n *Node) open(d *medium.Datagram) (from *linkkey.In, header wire.Header, body *wire.Body) {
	var hearing *linkkey.Hearing
	for i, in := range n.Links.In {
		if h := in.Hearing.Load(); h.Addr == d.From {
			from, hearing = in, h
			in.Heard.Add(1)
			n.noteGap(i, d)
			break
		}
	}
	cause := tally.Unopened
	switch {
	case from == nil:
		cause = tally.Stranger
	case d.Length != wire.CellSize:
		cause = tally.BadSize
	default:
		for i, opener := range hearing.Openers {
			header, body, err := opener.Open(d.Data)
			if err == nil {
				return from, header, body
			}
			// An older key's window may date from before the sender restarted.
			if i == 0 && errors.Is(err, wire.ErrReplay) {
				cause = tally.Replayed
			}
		}
	}
	n.counts.Count(cause)
	return nil, header, nil
}

// noteGap counts the cells that a neighbour's clear counter has passed over. A longer jump is a restart.
func (n *Node) noteGap(neighbour int, d *medium.Datagram) {
	const longestGap = 1 << 20
	if d.Length != wire.CellSize {
		return
	}
	counter := binary.BigEndian.Uint64(d.Data)
	if gap := counter - n.counters[neighbour] - 1; gap > 0 && gap < longestGap && n.current.Segmented {
		n.missed.Add(gap)
	}
	n.counters[neighbour] = counter
}

func (n *Node) route(from *linkkey.In, header wire.Header, body *wire.Body, arrival time.Duration) {
	if n.ending != nil && header.Session == n.ending.Session {
		n.begin()
	}
	s, p := n.current, passage{dummy: header.Dummy, arrival: arrival}
	if r := n.routeOf(header); r != nil && r.from == from {
		var crossed bool
		s, p.route = r.session, r
		if s.Tells > 0 && !header.Dummy && s != n.former {
			s.notebook.note(header.Label, arrival-s.start)
		}
		if p.arrival, crossed = p.route.Mark.At(arrival-s.start).Cross(arrival, n.Chance); crossed {
			p.arrival, crossed = p.route.Link.Cross(p.arrival, n.Chance)
		}
		if !crossed {
			n.counts.Count(tally.LinkDrops)
			return
		}
	}
	if header.Dummy {
		n.counts.Count(tally.DummiesIn)
	} else {
		n.counts.Count(tally.DataIn)
	}
	if !header.Dummy && p.route != nil && p.route.Action != control.Deliver {
		s.relaying.Enter(p.arrival-s.start, 1)
	}
	if p.release = p.arrival; p.route != nil && p.route.Action == control.Forward {
		p.release = s.Mix.Release(p.arrival, s.mixPhase, n.Chance)
	}
	switch {
	case p.route == nil:
		n.lose(p, tally.SessionDrops)
	case p.dummy && p.route.Action != control.Forward: // its fragment has ended
	case p.route.Action == control.Queue: // which waits for the arrival by itself
		if c := n.keep(p, body); c != nil {
			n.enqueue(c)
		}
	case p.release == arrival:
		n.pass(p, body)
	default:
		if c := n.keep(p, body); c != nil {
			heap.Push(&n.held, c)
		}
	}
}

// pass forwards or delivers a cell. Forwarding treats data and dummies alike. After a
// stall it drops both, so that they neither leave in a burst nor can be told apart.
func (n *Node) pass(p passage, body *wire.Body) {
	s := p.route.session
	if p.route.Action == control.Deliver {
		n.deliver(s, &s.ends[p.route.End], body, p.arrival)
		return
	}
	d := departure{kind: tally.Relayed, next: p.route.next, arrival: p.arrival, expiry: p.release + s.Deadline}
	inTime := n.Clock.Now()+n.sendMargin(s.Deadline) <= d.expiry
	if p.dummy {
		d.kind, d.expiry = tally.Dummies, schedule.Never
	}
	if inTime {
		n.stage(d, body)
	} else {
		n.lose(p, tally.DeadlineDrops)
	}
}

func (n *Node) deliver(s *session, e *end, body *wire.Body, arrival time.Duration) {
	switch payload, err := e.opener.Open(body); {
	case err != nil:
		n.counts.Count(tally.BadSeal)
	case e.inlet != nil && !e.inlet.Put(arrival-s.start, payload):
		n.counts.Count(tally.QueueDrops)
	default:
		n.counts.Count(tally.Delivered)
		if e.cells.Add(1); e.opener.Stamp() == 0 {
			e.steady.PassUntimed(arrival - s.start)
		} else {
			e.steady.Pass(time.Duration(e.opener.Stamp()), arrival-s.start)
		}
	}
}
