//go:build linux

package core

import (
	"cmp"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/pkg/wire"
)

// A departure is a sealed cell that waits for the next flush.
type departure struct {
	kind tally.Counter // Originated, Relayed or Dummies
	next hop
	// counter is the cell's, and spare seals the dummy that replaces it if it expires.
	counter uint64
	spare   *wire.LinkSealer
	// epoch is set for a cell of a lane, and arrival for a relayed one. Only a
	// relayed cell expires.
	epoch, arrival, expiry time.Duration
}

// sendMargin is the end of a deadline that is kept free for the send itself.
func (n *Node) sendMargin(deadline time.Duration) time.Duration {
	return n.Budgets.Margin(deadline, n.current.Tick, 1+n.recipients())
}

// syntheticPayload is the user data of a flow that makes its own.
var syntheticPayload [1280]byte

// mostJoined bounds the overdue epochs that leave in one system call, and mostStaged
// those of a tick.
const mostJoined, mostStaged = 16, 384

// Rehearse implements pacer.Work.
func (n *Node) Rehearse() { n.makeFiller() }

// Prepare implements pacer.Work.
func (n *Node) Prepare(at time.Duration) {
	most := mostJoined
	if n.current.Tick > 0 {
		most = mostStaged
	}
	defer n.address()
	for due := true; due && len(n.outgoing) < most; {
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
	e := n.pickSource(l.sources)
	if len(l.carried) > 0 && n.mayCarry(at) { // their messages are the older ones
		e = cmp.Or(n.pickSource(l.carried), e)
	}
	if e == nil || l.ownShare == 0 || n.Chance.Float64() >= l.ownShare {
		if c, expiry := n.nextRelayed(l, at); c != nil {
			d.kind, d.next = tally.Relayed, c.route.next
			d.arrival, d.expiry = c.arrival, expiry
			n.makeFiller()
			n.stage(d, &c.body)
			n.pool.put(c)
			return
		}
	}
	if e != nil && n.originate(e, at) {
		d.kind, d.next = tally.Originated, e.next
	} else {
		d.kind, d.next = tally.Dummies, l.dummies[schedule.Draw(l.shares, n.Chance)]
		n.makeFiller()
	}
	n.stage(d, &n.body)
}

// originate seals a source's next payload as the body. It returns false if the gateway has just taken that back, to add to it.
func (n *Node) originate(e *end, at time.Duration) bool {
	payload := syntheticPayload[:]
	if e.outlet != nil {
		payload = e.outlet.Claim()
		if payload == nil {
			return false
		}
		defer e.outlet.Release()
	}
	sent := max(at-e.next.session.start, 1) // a stamp of zero is none
	e.steady.Enter(sent, 1)
	e.cells.Add(1)
	_ = e.sealer.SealStamped(&n.body, payload, uint64(sent)) // it fails only for an oversized payload, which no source can hold
	return true
}

// makeFiller puts a dummy's body in place of the latest one, which may be data that the
// dummy's recipient must not see. Without a tick's budget to hide in, that takes the
// work of a source's cell.
func (n *Node) makeFiller() {
	if n.current.Tick > 0 {
		clear(n.body[:])
		return
	}
	_ = n.filler.Seal(&n.body, syntheticPayload[:]) // which fits
}

// pickSource draws one of the lane's flows that have data, each as likely, or returns nil.
// Drawing, unlike taking turns, leaves each flow of a Poisson lane Poisson. It is reservoir
// sampling, since an outlet can fill between two passes.
func (n *Node) pickSource(sources []*end) (picked *end) {
	busy := 0
	for _, e := range sources {
		if e.outlet != nil && !e.outlet.Waiting() {
			continue
		}
		busy++
		if busy == 1 || n.Chance.IntN(busy) == 0 {
			picked = e
		}
	}
	return picked
}

func (n *Node) cell(i int) *wire.Cell { return (*wire.Cell)(n.cells[i*wire.CellSize:]) }

// stage seals a cell under the next counter.
func (n *Node) stage(d departure, body *wire.Body) {
	sending := d.next.link.Sending.Load()
	sealer := sending.Sealer
	if d.spare = sending.Spare; sealer == nil {
		sealer, d.spare = n.nobody, n.nobodySpare
		n.counts.Count(tally.Unkeyed)
	}
	n.counter++
	d.counter = n.counter
	n.seal(sealer, n.cell(len(n.outgoing)), &d, body)
	n.outgoing = append(n.outgoing, d)
}

func (n *Node) seal(sealer *wire.LinkSealer, cell *wire.Cell, d *departure, body *wire.Body) {
	header := wire.Header{Dummy: d.kind == tally.Dummies, Label: d.next.label, Session: d.next.session.Session}
	_ = sealer.Seal(cell, d.counter, header, body) // the counter only grows
}

// recipients returns the number of those after the tap.
func (n *Node) recipients() int {
	if n.Group.IsValid() {
		return 1
	}
	return len(n.Links.Out)
}

// address queues the staged cells for the tap and for every neighbour, in an order that never changes.
func (n *Node) address() {
	staged := n.cells[:len(n.outgoing)*wire.CellSize]
	step := wire.CellSize
	if n.current.Segmented {
		step = len(staged)
	}
	for recipient := range 1 + n.recipients() {
		to := n.Group
		if recipient == 0 {
			to = n.current.Tap
		} else if !to.IsValid() {
			to = n.Links.Out[recipient-1].Sending.Load().Addr
		}
		for rest := staged; to.IsValid() && len(rest) > 0; rest = rest[step:] {
			n.Channel.Add(recipient, rest[:step], to)
		}
		if recipient > 0 && to.IsValid() {
			n.addressed += len(n.outgoing)
		}
	}
}

// Send sends the prepared cells. If the thread was held up past a cell's
// deadline since then, a dummy takes its place and its counter, since a skipped
// counter would mark real data. The spin is over, so nothing here may
// branch on a cell's kind: a mispredicted branch shows in the departure time.
func (n *Node) Send(now time.Duration) {
	for i := range n.outgoing {
		if d := &n.outgoing[i]; now > d.expiry {
			n.counts.Count(tally.DeadlineDrops)
			d.kind = tally.Dummies
			clear(n.body[:])
			n.seal(d.spare, n.cell(i), d, &n.body)
		}
	}
	n.flush(now)
}

// flush sends the staged cells, and only then counts them.
func (n *Node) flush(now time.Duration) {
	for recipient := range 1 + n.recipients() {
		if failed, reason := n.Channel.Flush(recipient); failed > 0 {
			n.counts.Add(tally.SendErrors, failed)
			n.sendFail.Store(uint64(recipient)<<32 | uint64(reason))
			if recipient > 0 {
				n.addressed -= failed
			}
		}
	}
	done := n.Clock.Now()
	n.copies.Add(uint64(n.addressed))
	n.addressed = 0
	n.current.air.Enter(now-n.current.start, len(n.outgoing))
	for i := range n.outgoing {
		d := &n.outgoing[i]
		if d.epoch > 0 {
			n.counts.Lateness.Observe(now - d.epoch)
		}
		if n.counts.Count(d.kind); d.kind != tally.Relayed {
			continue
		}
		s, delay := d.next.session, now-d.arrival
		n.counts.Delay.Observe(delay)
		s.relaying.Pass(d.arrival-s.start, now-s.start)
		if int64(delay) > s.maxDelay.Load() {
			s.maxDelay.Store(int64(delay))
		}
		if done > d.expiry {
			n.counts.Count(tally.LateSends)
		}
	}
	n.outgoing = n.outgoing[:0]
}
