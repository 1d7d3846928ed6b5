//go:build linux

package tunnel

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/medium"
)

const (
	// Tick is how often the gateway looks at its sockets and rings.
	Tick = time.Millisecond

	// batch and maxBatches bound the datagrams read from a socket in one tick.
	batch, maxBatches = 16, 32
)

// A Gateway owns a node's tunnel ports. A port lasts as long as consecutive
// sessions use it, and its clients with it.
type Gateway struct {
	log    *slog.Logger
	active atomic.Pointer[Wiring]
	wake   chan struct{}

	mutex          sync.Mutex
	latest, served *Wiring
	entrances      map[netip.AddrPort]*entrance
	exits          map[exitKey]*exit
	reader         *medium.Reader
	outbox         outbox
	trouble
}

// NewGateway returns a gateway without ports.
func NewGateway(log *slog.Logger) *Gateway {
	return &Gateway{
		log: log, wake: make(chan struct{}, 1), outbox: outbox{writer: medium.NewWriter(outboxCount)},
		entrances: map[netip.AddrPort]*entrance{}, exits: map[exitKey]*exit{},
	}
}

// Prepare opens the ports of a part that is yet to start.
func (g *Gateway) Prepare(part *control.Part) (*Wiring, error) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	defer g.closeUnused()
	w := &Wiring{gateway: g, start: part.Start, ends: make([]*end, len(part.Ends))}
	for i := range part.Ends {
		if part.Ends[i].Stream == nil {
			continue
		}
		var err error
		if w.ends[i], err = g.wire(&part.Ends[i]); err != nil {
			return nil, err
		}
	}
	w.pairReplies()
	g.latest = w
	select {
	case g.wake <- struct{}{}:
	default:
	}
	return w, nil
}

// Run serves the active wiring until ctx is done. It sleeps while there is no stream.
func (g *Gateway) Run(ctx context.Context) error {
	defer func() {
		g.mutex.Lock()
		defer g.mutex.Unlock()
		g.latest, g.served = nil, nil
		g.active.Store(nil)
		g.closeUnused()
	}()
	ticker := time.NewTicker(Tick)
	defer ticker.Stop()
	for {
		busy, err := g.tick(time.Now())
		if err != nil {
			return err
		}
		next := ticker.C
		if !busy {
			next = nil
		}
		select {
		case <-ctx.Done():
			return nil
		case <-g.wake:
		case <-next:
		}
	}
}

// inUse returns the ends of the sessions that are running or about to.
func (g *Gateway) inUse(yield func(*end) bool) {
	for _, w := range [...]*Wiring{g.served, g.active.Load(), g.latest} {
		for i := 0; w != nil && i < len(w.ends); i++ {
			if w.ends[i] != nil && !yield(w.ends[i]) {
				return
			}
		}
	}
}

func (g *Gateway) closeUnused() {
	used := slices.Collect(g.inUse)
	maps.DeleteFunc(g.entrances, func(_ netip.AddrPort, port *entrance) bool {
		unused := !slices.ContainsFunc(used, func(e *end) bool { return e.entrance == port })
		if unused {
			port.close()
		}
		return unused
	})
	maps.DeleteFunc(g.exits, func(_ exitKey, port *exit) bool {
		unused := !slices.ContainsFunc(used, func(e *end) bool { return e.exit == port })
		if unused {
			port.close()
		}
		return unused
	})
}

func (g *Gateway) tick(now time.Time) (busy bool, err error) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	if active := g.active.Load(); active != g.served {
		g.retire(now)
		g.served = active
		g.closeUnused()
	}
	for i := 0; g.served != nil && i < len(g.served.ends) && err == nil; i++ {
		if e := g.served.ends[i]; e != nil && e.receiver != nil {
			g.receive(e, now)
		} else if e != nil {
			err = g.send(e, now)
		}
	}
	if now.Sub(g.logged) >= logEvery {
		g.logDrops(now)
	}
	for range g.inUse {
		return true, err
	}
	return false, err
}

// retire closes the ends of the served session, which the paced thread has left.
func (g *Gateway) retire(now time.Time) {
	for i := 0; g.served != nil && i < len(g.served.ends); i++ {
		if e := g.served.ends[i]; e != nil && e.receiver != nil {
			e.receiver.close(now)
			g.outbox.flush()
		} else if e != nil {
			e.sender.close()
		}
	}
	g.logDrops(now)
}

func (g *Gateway) receive(e *end, now time.Time) {
	e.receiver.collect(now)
	if g.outbox.flush(); e.exit == nil {
		return
	}
	e.exit.poll(func(_ uint16, socket *medium.Socket) {
		if refused := socket.Refusals(); refused > 0 {
			e.receiver.unheard += uint64(refused)
			g.nobodyListens(e.exit.to)
		}
	})
}

func (g *Gateway) send(e *end, now time.Time) error {
	if e.exit != nil {
		e.exit.poll(func(id uint16, socket *medium.Socket) {
			g.read(socket, func(d *medium.Datagram, arrival time.Time) {
				if d.From == e.exit.to {
					e.sender.offer(kindReply, id, d.Data, arrival)
				} else {
					e.sender.counts.Strays++
					g.strayReply(d.From, e.exit.to)
				}
			})
		})
	}
	if e.entrance == nil {
		return e.sender.feed(now)
	}
	g.read(e.entrance.socket, func(d *medium.Datagram, arrival time.Time) {
		e.sender.offer(kindRequest, e.entrance.idOf(caller{d.From, d.To}), d.Data, arrival)
	})
	drops := e.entrance.socket.Drops()
	e.sender.counts.Overrun += drops - e.entrance.drops
	e.entrance.drops = drops
	err := e.sender.feed(now)
	e.entrance.bulk.feed(e.sender)
	return err
}

// read passes on what waits at a socket. Time before the session does not count
// against a datagram.
func (g *Gateway) read(socket *medium.Socket, each func(*medium.Datagram, time.Time)) {
	if g.reader == nil {
		g.reader = medium.NewReader(batch, MaxDatagram+1)
	}
	for range maxBatches {
		datagrams := g.reader.Read(socket, batch)
		for i := range datagrams {
			each(&datagrams[i], time.Unix(0, max(datagrams[i].Stamp, g.served.start.UnixNano())))
		}
		if len(datagrams) < batch {
			return
		}
	}
}

func (g *Gateway) deliver(e *end, kind byte, client uint16, datagram []byte) {
	r := run{size: len(datagram)}
	switch {
	case kind == kindRequest && e.exit != nil:
		if len(e.exit.clients.entries) == maxClients {
			g.outbox.flush() // its socket may be about to make room
		}
		var err error
		if r.socket, err = e.exit.socketOf(client); err != nil {
			g.outbox.failure = err
			return
		}
		r.to = e.exit.to
	case kind == kindReply && e.entrance != nil:
		who := e.entrance.callerOf(client)
		r.socket, r.from, r.to = e.entrance.socket, who.to, who.from
	}
	if r.to.IsValid() {
		g.outbox.add(r, datagram)
	}
}
