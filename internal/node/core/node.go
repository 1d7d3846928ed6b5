//go:build linux

// Package core is the core that relayd and sourced share: it starts, relays and
// ends flows as its part of the session says.
//
// The paced thread owns every cell, queue and cipher. Other goroutines hand it a
// new session or key through an atomic pointer, and read its counts the same way.
// It takes no lock and allocates nothing for a cell.
package core

import (
	crand "crypto/rand"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/internal/node/tally"
	"github.com/veilhop/veilhop/internal/node/tunnel"
	"github.com/veilhop/veilhop/pkg/wire"
)

// A Clock is the pacer's, and can also place Unix times.
type Clock interface {
	Now() time.Duration
	WallOrigin() int64
}

// Config is what a node is built from.
type Config struct {
	Clock   Clock
	Channel Channel
	Links   *linkkey.Links
	Gateway *tunnel.Gateway
	// Group, if valid, replaces the neighbours as the recipient of every cell.
	Group netip.AddrPort
	// Relays is false for sourced, which refuses a part that would make it relay.
	Relays bool
	// Random draws the epochs. Outside tests it is SecureRandom.
	Random *rand.Rand
}

// SecureRandom returns a cryptographic generator with a fresh seed.
func SecureRandom() *rand.Rand {
	var seed [32]byte
	crand.Read(seed[:])
	return rand.New(rand.NewChaCha8(seed))
}

// A Node implements pacer.Work.
type Node struct {
	Config
	counts   tally.Live
	queued   atomic.Int64
	sendFail atomic.Uintptr // the errno of the latest failed send
	pending  atomic.Pointer[session]

	// The paced thread's own.
	current *session
	pool    pool
	counter uint64
	// nobody seals what has no key: dummy payloads, and cells for a link that is not up yet.
	nobody   *wire.LinkSealer
	filler   *wire.FlowSealer
	body     wire.Body
	cells    [pacer.Batch]wire.Cell
	outgoing []departure
	lane     int // the one with the next epoch
	// end is when the current session gives way, and expired when the queues were last swept.
	end, expired time.Duration

	mutex    sync.Mutex
	sessions []*session // the latest few, for reports
	retired  tally.Flow // the ends of all earlier ones
}

// New returns a silent node.
func New(config Config) *Node {
	var linkKey, flowKey wire.Key
	crand.Read(linkKey[:])
	crand.Read(flowKey[:])
	return &Node{
		Config:  config,
		current: &session{agenda: pacer.Agenda{DrainEvery: idleDrain}},
		// A random start keeps the counters of consecutive hops from matching.
		counter:  config.Random.Uint64() >> 1,
		nobody:   wire.NewLinkSealer(linkKey),
		filler:   wire.NewFlowSealer(flowKey),
		outgoing: make([]departure, 0, pacer.Batch),
	}
}

// Agenda starts the pending session when it is due, and names the next epoch.
func (n *Node) Agenda(now time.Duration) pacer.Agenda {
	change := now + idleDrain
	n.end = schedule.Never
	if next := n.pending.Load(); next != nil && next != n.current {
		if next.start <= now {
			n.begin(next, now)
		} else {
			change, n.end = min(change, next.start), next.start
		}
	}
	if now-n.expired >= idleDrain {
		n.expired = now
		for i := range n.current.lanes {
			n.current.lanes[i].queue.Expire(now - n.current.agenda.MaxLate)
		}
		n.queued.Store(int64(n.pool.used))
	}
	a := n.current.agenda
	n.lane, a.Epoch = schedule.Earliest(n.current.schedules)
	if a.Change = change; a.Epoch >= n.end {
		a.Epoch = schedule.Never // the session is over by then
	}
	return a
}

func (n *Node) begin(next *session, now time.Duration) {
	for i := range n.current.lanes {
		n.current.lanes[i].queue.Flush(func(c *cell) { n.drop(c, tally.SessionDrops) })
	}
	for i := range next.lanes {
		spec := &next.Lanes[i]
		next.schedules[i] = schedule.New(spec.Schedule, spec.Rate, now, n.Random)
	}
	next.wiring.Activate()
	n.current = next
}

// Await implements pacer.Work.
func (n *Node) Await(timeout time.Duration) { n.Channel.Wait(timeout) }

// Skip implements pacer.Work.
func (n *Node) Skip() {
	n.current.schedules[n.lane].Advance()
	n.counts.Count(tally.SkippedEpochs)
}

func (n *Node) drop(c *cell, cause tally.Counter) {
	n.counts.Count(cause)
	n.pool.put(c)
}
