//go:build linux

package tunnel

import (
	"net/netip"
	"time"

	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/node/medium"
)

// An exit sends to a UDP tunnel's deliver address, from one socket for each client,
// so that the server can tell them apart.
type exit struct {
	*sockets
	to      netip.AddrPort
	clients clients[*inbox]
	watch   medium.Watch
	watched []*medium.Socket
}

func (e *exit) give(_ *destination, m stream.Message) {
	in, err := e.inboxOf(m.Client)
	if err != nil {
		e.trouble.undelivered = err
		return
	}
	e.write(run{socket: in.Socket, to: e.to, size: len(m.Data)}, m.Data)
}

func (e *exit) flush(d *destination, _ time.Duration) {
	e.send()
	e.poll(func(_ uint16, in *inbox) {
		refused := in.Refusals()
		if refused > 0 {
			d.unheard += uint64(refused)
			e.trouble.nobodyListens(e.to)
		}
	})
}

func (e *exit) take(s *source, now time.Duration) {
	e.poll(func(id uint16, in *inbox) {
		overflowed := e.read(in, s.start, func(d *medium.Datagram, handed time.Duration) {
			if d.From != e.to {
				s.strays++
				e.trouble.strayReply(d.From, e.to)
				return
			}
			s.sender.Offer(stream.Message{Kind: stream.Reply, Client: id, Handed: handed, Data: d.Data})
		})
		s.overflow(overflowed, now)
	})
}

func (e *exit) close() {
	for _, c := range e.clients.entries {
		c.value.Close()
	}
}

func (e *exit) inboxOf(id uint16) (*inbox, error) {
	if known := e.clients.find(func(c *client[*inbox]) bool { return c.id == id }); known != nil {
		return known.value, nil
	}
	socket, err := medium.Listen(netip.AddrPortFrom(facing(e.to.Addr()), 0))
	if err != nil {
		return nil, err
	}
	if err := socket.AskRefusals(); err != nil {
		socket.Close()
		return nil, err
	}
	in := &inbox{Socket: socket}
	if evicted := e.clients.add(id, in); evicted != nil {
		e.send() // some of it may be for that socket
		evicted.Close()
	}
	return in, nil
}

// facing returns the address from which to send to a server.
func facing(server netip.Addr) netip.Addr {
	switch {
	case server.IsLoopback():
		return server
	case server.Is4():
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}

// poll calls each for the sockets that have a datagram or an error waiting.
func (e *exit) poll(each func(id uint16, in *inbox)) {
	e.watched = e.watched[:0]
	for _, c := range e.clients.entries {
		e.watched = append(e.watched, c.value.Socket)
	}
	e.watch.Poll(e.watched)
	for i, c := range e.clients.entries {
		if e.watch.Ready(i) {
			each(c.id, c.value)
		}
	}
}
