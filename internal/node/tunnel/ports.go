//go:build linux

package tunnel

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/node/control"
)

// handover is how long a daemon on the same host may take to give up a port, before that is worth a warning.
const handover = 250 * time.Millisecond

// A port is where a tunnel meets its programs: its entrance at the source, or its exit at the destination.
type port interface {
	// take offers what the programs have sent: requests at an entrance, and replies at an exit.
	take(s *source, now time.Duration)
	// give passes a message to a program, by the next flush.
	give(d *destination, m stream.Message)
	flush(d *destination, now time.Duration)
	close()
}

// A portKey names a port, which stays open for as long as one session after another has its key.
type portKey struct {
	control.Port
	exit bool
	// peer and deliver are left out for a UDP entrance, whose clients need not know where it leads.
	peer    string
	deliver netip.AddrPort
}

// A berth holds the place of a port. An entrance can open only once the daemon of the session before has closed it.
type berth struct {
	key portKey
	// out and in are the data cells per second that leave and reach the port.
	out, in float64
	port    port
	failure error
}

func (b *berth) isOpen() bool { return b != nil && b.port != nil }

// planPorts gives each tunnel's end its berth, and shares that with the flow that carries the replies.
func (w *Wiring) planPorts() {
	for _, s := range w.sources {
		if !s.Listen.IsValid() {
			continue
		}
		entrance := &berth{key: portKey{Port: control.Port{Address: s.Listen, TCP: s.TCP}}, out: s.Code.Goodput()}
		if s.TCP {
			entrance.key.peer, entrance.key.deliver = s.Peer, s.Deliver
		}
		s.berths = append(s.berths, entrance)
		for _, back := range w.destinations {
			if back.Answers == s.Listen && back.Peer == s.Peer {
				back.replies, entrance.in = entrance, back.Code.Goodput()
			}
		}
		w.berths = append(w.berths, entrance)
	}
	for _, d := range w.destinations {
		if !d.Listen.IsValid() {
			continue
		}
		d.requests = &berth{key: portKey{control.Port{Address: d.Listen, TCP: d.TCP}, true, d.Peer, d.Deliver}, in: d.Code.Goodput()}
		for _, back := range w.sources {
			if back.Answers == d.Listen && back.Peer == d.Peer {
				back.berths, d.requests.out = append(back.berths, d.requests), back.Code.Goodput()
			}
		}
		w.berths = append(w.berths, d.requests)
	}
}

// berthOf returns nil if the session does not use the port.
func (w *Wiring) berthOf(key portKey) *berth {
	i := slices.IndexFunc(w.berths, func(b *berth) bool { return b.key == key })
	if i < 0 {
		return nil
	}
	return w.berths[i]
}

// passPorts gives the next session those that it uses too, and closes the others.
func (w *Wiring) passPorts(next *Wiring) {
	for _, b := range w.berths {
		heir := next.berthOf(b.key)
		switch {
		case heir != nil:
			heir.port = b.port
		case b.port != nil:
			b.port.close()
		}
		if b.failure != nil {
			w.gateway.trouble.closedPort(b.failure)
		}
		b.port = nil
	}
}

// openPorts tries again at each tick.
func (g *Gateway) openPorts(now time.Duration) {
	for _, b := range g.served.berths {
		if b.port != nil {
			continue
		}
		b.port, b.failure = g.open(b)
		if b.failure != nil && now > handover {
			g.trouble.closedPort(b.failure)
		}
	}
}

func (g *Gateway) open(b *berth) (port, error) {
	switch {
	case b.key.TCP:
		return openTCP(b, &g.trouble)
	case b.key.exit:
		return &exit{sockets: &g.sockets, to: b.key.deliver}, nil
	}
	return openEntrance(b.key.Address, &g.sockets)
}

// Try returns an error if a tunnel could not listen at the port. It holds the port for a moment, as
// other daemons on the host may be doing, and so tries for a while.
func Try(p control.Port) error {
	const attempts, longestPause = 20, 10 * time.Millisecond
	err := tryOnce(p)
	for i := 1; i < attempts && err != nil; i++ {
		time.Sleep(rand.N(longestPause))
		err = tryOnce(p)
	}
	return err
}

func tryOnce(p control.Port) error {
	if p.TCP {
		listener, err := listenTCP(p.Address)
		if err != nil {
			return err
		}
		return listener.Close()
	}
	e, err := openEntrance(p.Address, nil)
	if err == nil {
		e.close()
	}
	return err
}
