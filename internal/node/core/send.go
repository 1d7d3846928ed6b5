//go:build linux

package core

import (
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/node/tally"
	"github.com/veilhop/veilhop/pkg/wire"
)

// A departure is a sealed cell that waits for the next flush.
type departure struct {
	kind tally.Counter // Originated, Relayed or Dummies
	next hop
	// epoch is set for a cell of a lane, and arrival for a relayed one. Only a
	// relayed cell expires.
	epoch, arrival, expiry time.Duration
}

// sendMargin is the end of a deadline that is kept free for the send itself.
func sendMargin(deadline time.Duration) time.Duration { return min(deadline/64, 60*time.Microsecond) }

// syntheticPayload is the user data of a flow that makes its own.
var syntheticPayload [1280]byte

// mostJoined bounds the epochs that leave in one system call.
const mostJoined = 16

// Prepare implements pacer.Work.
func (n *Node) Prepare(at time.Duration) {
	for due := true; due && len(n.outgoing) < mostJoined; {
		n.fill(at)
		var next time.Duration
		n.lane, next = schedule.Earliest(n.current.schedules)
		due = next <= at && next < n.end
	}
}

// fill fills the next epoch: with a relayed cell, or else with one of the node's
// own, or else with a dummy. All three are sealed and sent alike.
func (n *Node) fill(at time.Duration) {
	s := n.current
	l, epochs := &s.lanes[n.lane], s.schedules[n.lane]
	d := departure{epoch: epochs.Epoch(), expiry: schedule.Never}
	epochs.Advance()
	if next, ok := l.queue.Next(at + sendMargin(l.queue.Deadline())); ok {
		d.kind, d.next = tally.Relayed, next.Cell.next
		d.arrival, d.expiry = next.Arrival, next.Arrival+l.queue.Deadline()
		n.stage(d, &next.Cell.body)
		n.pool.put(next.Cell)
		return
	}
	// Sealing fails only for an oversized payload, which neither source can hold.
	if e := n.pickSource(l); e == nil {
		d.kind, d.next = tally.Dummies, l.dummies[schedule.Draw(l.shares, n.Random)]
		if len(l.sources) > 0 {
			_ = n.filler.Seal(&n.body, syntheticPayload[:]) // the work that data would have cost
		}
	} else {
		d.kind, d.next = tally.Originated, e.next
		if e.cells.Add(1); e.ring == nil {
			_ = e.sealer.Seal(&n.body, syntheticPayload[:])
		} else {
			_ = e.sealer.Seal(&n.body, e.ring.Peek())
			e.ring.Pop()
		}
	}
	n.stage(d, &n.body)
}

// pickSource draws one of the lane's flows that have data, or returns nil.
// Drawing, unlike taking turns, leaves each flow of a Poisson lane Poisson.
func (n *Node) pickSource(l *lane) *end {
	if len(l.sources) == 0 {
		return nil
	}
	first := n.Random.IntN(len(l.sources))
	for i := range l.sources {
		if e := l.sources[(first+i)%len(l.sources)]; e.ring == nil || e.ring.Len() > 0 {
			return e
		}
	}
	return nil
}

// stage seals a cell, and queues one copy for the tap and one for every
// neighbour, in an order that never changes.
func (n *Node) stage(d departure, body *wire.Body) {
	cell := &n.cells[len(n.outgoing)]
	n.outgoing = append(n.outgoing, d)
	n.seal(cell, &d, body)
	if tap := n.current.Tap; tap.IsValid() {
		n.Channel.Add(cell[:], tap)
	}
	if n.Group.IsValid() {
		n.Channel.Add(cell[:], n.Group)
		return
	}
	for _, out := range n.Links.Out {
		if addr := out.Sending.Load().Addr; addr.IsValid() {
			n.Channel.Add(cell[:], addr)
		}
	}
}

func (n *Node) seal(cell *wire.Cell, d *departure, body *wire.Body) {
	sealer := d.next.link.Sending.Load().Sealer
	if sealer == nil {
		sealer = n.nobody
		n.counts.Count(tally.Unkeyed)
	}
	n.counter++
	header := wire.Header{Dummy: d.kind == tally.Dummies, Label: d.next.label, Session: n.current.Session}
	_ = sealer.Seal(cell, n.counter, header, body) // the counter only grows
}

// Send sends the prepared cells. If the thread was held up past a cell's
// deadline since then, a dummy takes its place. The spin is over, so nothing here
// may branch on a cell's kind: a mispredicted branch shows in the departure time.
func (n *Node) Send(now time.Duration) {
	for i := range n.outgoing {
		if d := &n.outgoing[i]; now > d.expiry {
			n.counts.Count(tally.DeadlineDrops)
			d.kind = tally.Dummies
			n.seal(&n.cells[i], d, &n.body)
		}
	}
	n.flush(now)
}

// flush sends the staged cells, and only then counts them.
func (n *Node) flush(now time.Duration) {
	if failed, reason := n.Channel.Flush(); failed > 0 {
		n.counts.Add(tally.SendErrors, failed)
		n.sendFail.Store(uintptr(reason))
	}
	done := n.Clock.Now()
	for i := range n.outgoing {
		d := &n.outgoing[i]
		if d.epoch > 0 {
			n.counts.Lateness.Observe(now - d.epoch)
		}
		if n.counts.Count(d.kind); d.kind != tally.Relayed {
			continue
		}
		delay := now - d.arrival
		n.counts.Delay.Observe(delay)
		if int64(delay) > n.current.maxDelay.Load() {
			n.current.maxDelay.Store(int64(delay))
		}
		if done > d.expiry {
			n.counts.Count(tally.LateSends)
		}
	}
	n.outgoing = n.outgoing[:0]
}
