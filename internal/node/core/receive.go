//go:build linux

package core

import (
	"errors"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/internal/node/tally"
	"github.com/veilhop/veilhop/pkg/wire"
)

// Drain reads one batch. It queues, delivers or forwards each cell in it.
func (n *Node) Drain(limit int) (more bool) {
	datagrams := n.Channel.Read(limit)
	if len(datagrams) == 0 {
		return false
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
	if len(n.outgoing) > 0 {
		n.Send(n.Clock.Now())
	}
	return len(datagrams) == limit
}

// open returns a nil body for a datagram that it has counted as rejected. One
// from a stranger costs no decryption.
func (n *Node) open(d *medium.Datagram) (from *linkkey.In, header wire.Header, body *wire.Body) {
	var hearing *linkkey.Hearing
	for _, in := range n.Links.In {
		if h := in.Hearing.Load(); h.Addr == d.From {
			from, hearing = in, h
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

func (n *Node) route(from *linkkey.In, header wire.Header, body *wire.Body, arrival time.Duration) {
	if header.Dummy {
		n.counts.Count(tally.DummiesIn)
	} else {
		n.counts.Count(tally.DataIn)
	}
	s := n.current
	if header.Session != s.Session || !within(int(header.Label), s.routes) || s.routes[header.Label].from != from {
		if !header.Dummy {
			n.counts.Count(tally.SessionDrops)
		}
		return
	}
	switch r := &s.routes[header.Label]; {
	case r.Action == control.Forward:
		n.forward(r.next, header.Dummy, body, arrival)
	case header.Dummy: // its fragment has ended
	case r.Action == control.Queue:
		n.enqueue(r, body, arrival)
	default:
		n.deliver(&s.ends[r.End], body)
	}
}

// forward treats data and dummies alike. After a stall it drops both, so that
// they neither leave in a burst nor can be told apart.
func (n *Node) forward(next hop, dummy bool, body *wire.Body, arrival time.Duration) {
	d := departure{kind: tally.Relayed, next: next, arrival: arrival, expiry: arrival + n.current.Deadline}
	inTime := n.Clock.Now()+sendMargin(n.current.Deadline) <= d.expiry
	if dummy {
		d.kind, d.expiry = tally.Dummies, schedule.Never
	}
	if inTime {
		n.stage(d, body)
	} else if !dummy {
		n.counts.Count(tally.DeadlineDrops)
	}
}

func (n *Node) enqueue(r *route, body *wire.Body, arrival time.Duration) {
	c := n.pool.get()
	if c == nil {
		n.counts.Count(tally.QueueDrops)
		return
	}
	c.next, c.body = r.next, *body
	if !n.current.lanes[r.Lane].queue.Push(c, r.Class, arrival) {
		n.drop(c, tally.QueueDrops)
	}
}

func (n *Node) deliver(e *end, body *wire.Body) {
	switch payload, err := e.opener.Open(body); {
	case err != nil:
		n.counts.Count(tally.BadSeal)
	case e.ring != nil && !e.ring.Put(payload):
		n.counts.Count(tally.QueueDrops)
	default:
		n.counts.Count(tally.Delivered)
		e.cells.Add(1)
	}
}
