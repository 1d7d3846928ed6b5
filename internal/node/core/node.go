//go:build linux

// Package core is the core that relayd and sourced share: it starts, relays and
// ends flows as its part of the session says.
//
// The paced thread owns every cell, queue and cipher. Other goroutines hand it a
// new session or key through an atomic pointer, and read its counts the same way.
// It waits for no lock and allocates nothing for a cell.
package core

import (
	crand "crypto/rand"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/internal/node/tunnel"
	"github.com/veilhop/veilhop/pkg/wire"
)

// A Clock is the pacer's, and can also place Unix times.
type Clock interface {
	Now() time.Duration
	WallOrigin() int64
	// Wake ends the paced thread's Park.
	Wake()
}

// Config is what a node is built from.
type Config struct {
	Clock   Clock
	Budgets pacer.Budgets
	Channel Channel
	Links   *linkkey.Links
	Gateway *tunnel.Gateway
	// Group, if valid, replaces the neighbours as the recipient of every cell.
	Group netip.AddrPort
	// Relays is false for sourced, which refuses a part that would make it relay.
	Relays bool
	// Random draws the epochs, and Chance all that depends on traffic, so that arrivals
	// take nothing from the schedule's stream. Outside tests both are SecureRandom.
	Random, Chance *rand.Rand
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
	sendFail atomic.Uint64 // the recipient of the latest failed send, above its errno
	pending  atomic.Pointer[session]
	// missed counts the cells that never came while sends were segmented.
	missed atomic.Uint64
	// copies counts those of all cells that the kernel has taken, the tap's aside.
	copies atomic.Uint64

	// The paced thread's own.
	current *session
	// ending is set while the last cells of the current session are read.
	ending *session
	// former is the session before, if the current one carries its cells. Early is one of which a cell came before it began here.
	former, early *session
	held          held
	pool          pool
	counter       uint64
	// counters holds the latest of each node that this one hears.
	counters []uint64
	// nobody seals what has no key: dummy payloads, and cells for a link that is not up yet.
	nobody, nobodySpare *wire.LinkSealer
	// nowhere is the link of cover, whose keys no neighbour has.
	nowhere   *linkkey.Out
	filler    *wire.FlowSealer
	body      wire.Body
	cells     []byte // the outgoing ones, back to back
	outgoing  []departure
	addressed int // their copies, the tap's aside
	lane      int // the one with the next epoch
	// end is when the current session gives way, and expired when the queues were last swept.
	// Stragglers of the session before are read at straggle.
	end, expired, straggle time.Duration

	mutex    sync.Mutex
	sessions []*session // the latest few, for reports
	retired  tally.Flow // the ends of all earlier ones
}

// New returns a silent node.
func New(config Config) *Node {
	fresh := func() (key wire.Key) {
		crand.Read(key[:])
		return key
	}
	return &Node{
		Config:  config,
		current: &session{agenda: pacer.Agenda{DrainEvery: idleDrain}},
		// A random start keeps the counters of consecutive hops from matching.
		counter:     config.Random.Uint64() >> 1,
		counters:    make([]uint64, len(config.Links.In)),
		nobody:      wire.NewLinkSealer(fresh()),
		nobodySpare: wire.NewLinkSealer(fresh()),
		nowhere:     linkkey.Nowhere(fresh(), fresh()),
		filler:      wire.NewFlowSealer(fresh()),
		outgoing:    make([]departure, 0, mostStaged),
		cells:       make([]byte, mostStaged*wire.CellSize),
	}
}

// Agenda starts the pending session when it is due, and names the next epoch.
func (n *Node) Agenda(now time.Duration) pacer.Agenda {
	change := now + idleDrain
	n.end = schedule.Never
	if next := n.pending.Load(); next != nil && next != n.current {
		if next.start <= now {
			n.change(next, now)
		} else {
			change, n.end = min(change, next.start), next.start
		}
	}
	if now < n.straggle {
		change = min(change, n.straggle)
	}
	if now-n.expired >= sweepEvery {
		n.expired = now
		for i := range n.current.lanes {
			n.current.lanes[i].queue.Expire(now - n.current.agenda.MaxLate)
		}
		n.queued.Store(int64(n.pool.used))
	}
	a := n.current.agenda
	n.lane, a.Epoch = schedule.Earliest(n.current.schedules)
	if a.Change, a.Release = change, n.held.next(); a.Epoch >= n.end {
		a.Epoch = schedule.Never // the session is over by then
	}
	return a
}

// Await implements pacer.Work.
func (n *Node) Await(timeout time.Duration) { n.Channel.Wait(timeout) }

// Feed implements pacer.Work.
func (n *Node) Feed(epoch, limit time.Duration) {
	n.current.wiring.Feed(epoch-n.current.start, func() bool { return n.Clock.Now() < limit })
}

// Skip implements pacer.Work.
func (n *Node) Skip() {
	n.current.schedules[n.lane].Advance()
	n.counts.Count(tally.SkippedEpochs)
}
