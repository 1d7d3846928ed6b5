//go:build linux

package tunnel

import (
	"net/netip"
	"time"

	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/node/medium"
)

// An entrance is a UDP tunnel's listen address. It numbers the programs that send to
// it, so that each gets its own replies.
type entrance struct {
	*sockets
	inbox   inbox
	bulk    *bulkPort
	clients clients[caller]
	lastID  uint16
}

// A caller is a program, and the address to which it sent. Replies must leave from
// there, also if the entrance listens on all addresses.
type caller struct {
	from netip.AddrPort
	to   netip.Addr
}

func openEntrance(addr netip.AddrPort, shared *sockets) (port, error) {
	socket, err := medium.Listen(addr)
	if err != nil {
		return nil, err
	}
	e := &entrance{sockets: shared, inbox: inbox{Socket: socket}}
	err = socket.AskDestinations()
	if err == nil {
		e.bulk, err = listenBulk(addr)
	}
	if err != nil {
		socket.Close()
		return nil, err
	}
	return e, nil
}

func (e *entrance) take(s *source, now time.Duration) {
	overflowed := e.read(&e.inbox, s.start, func(d *medium.Datagram, handed time.Duration) {
		s.sender.Offer(stream.Message{Kind: stream.Request, Client: e.idOf(caller{d.From, d.To}), Handed: handed, Data: d.Data})
	})
	s.overflow(overflowed, now)
	e.bulk.feed(s)
}

func (e *entrance) give(_ *destination, m stream.Message) {
	who := e.callerOf(m.Client)
	if who.from.IsValid() {
		e.write(run{socket: e.inbox.Socket, from: who.to, to: who.from, size: len(m.Data)}, m.Data)
	}
}

func (e *entrance) flush(*destination, time.Duration) { e.send() }

// close frees the TCP port first, so that the daemon that gets the UDP port finds both free.
func (e *entrance) close() {
	e.bulk.stop()
	e.inbox.Close()
	e.bulk.done.Wait()
}

func (e *entrance) idOf(who caller) uint16 {
	if known := e.clients.find(func(c *client[caller]) bool { return c.value == who }); known != nil {
		return known.id
	}
	e.lastID++
	for e.lastID == bulkClient || e.callerOf(e.lastID).from.IsValid() {
		e.lastID++
	}
	e.clients.add(e.lastID, who)
	return e.lastID
}

func (e *entrance) callerOf(id uint16) caller {
	if known := e.clients.find(func(c *client[caller]) bool { return c.id == id }); known != nil {
		return known.value
	}
	return caller{}
}
