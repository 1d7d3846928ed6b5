//go:build linux

package tunnel

import (
	"net/netip"

	"github.com/veilhop/veilhop/internal/node/medium"
)

// maxClients bounds the programs that use one tunnel at a time. The one that has
// been silent longest makes room.
const maxClients = 256

// clients is a table of the most recently used entries.
type clients[T any] struct {
	entries []client[T]
	clock   uint64
}

type client[T any] struct {
	id    uint16
	value T
	used  uint64
}

func (c *clients[T]) find(matches func(*client[T]) bool) *client[T] {
	for i := range c.entries {
		if entry := &c.entries[i]; matches(entry) {
			c.clock++
			entry.used = c.clock
			return entry
		}
	}
	return nil
}

// add returns the value that it pushed out, or the zero value.
func (c *clients[T]) add(id uint16, value T) (evicted T) {
	c.clock++
	entry := client[T]{id, value, c.clock}
	if len(c.entries) < maxClients {
		c.entries = append(c.entries, entry)
		return evicted
	}
	oldest := &c.entries[0]
	for i := range c.entries {
		if c.entries[i].used < oldest.used {
			oldest = &c.entries[i]
		}
	}
	evicted, *oldest = oldest.value, entry
	return evicted
}

// An entrance is a tunnel's listen address. It numbers the programs that send to
// it, so that each gets its own replies.
type entrance struct {
	socket  *medium.Socket
	bulk    *bulkPort
	clients clients[caller]
	lastID  uint16
	drops   uint64 // at the socket, counted so far
}

// A caller is a program, and the address to which it sent. Replies must leave from
// there, also if the entrance listens on all addresses.
type caller struct {
	from netip.AddrPort
	to   netip.Addr
}

func (e *entrance) idOf(who caller) uint16 {
	if known := e.clients.find(func(c *client[caller]) bool { return c.value == who }); known != nil {
		return known.id
	}
	for e.lastID++; e.lastID == 0 || e.callerOf(e.lastID).from.IsValid(); { // zero is for bulk transfers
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

func (e *entrance) close() {
	e.socket.Close()
	e.bulk.close()
}

// An exit sends to a tunnel's deliver address, from one socket for each client,
// so that the server can tell them apart.
type exit struct {
	to      netip.AddrPort
	clients clients[*medium.Socket]
	watch   medium.Watch
	sockets []*medium.Socket
}

func (e *exit) socketOf(id uint16) (*medium.Socket, error) {
	if known := e.clients.find(func(c *client[*medium.Socket]) bool { return c.id == id }); known != nil {
		return known.value, nil
	}
	local := e.to.Addr()
	if !local.IsLoopback() {
		if local = netip.IPv6Unspecified(); e.to.Addr().Is4() {
			local = netip.IPv4Unspecified()
		}
	}
	socket, err := medium.Listen(netip.AddrPortFrom(local, 0))
	if err != nil {
		return nil, err
	}
	if err := socket.AskRefusals(); err != nil {
		socket.Close()
		return nil, err
	}
	if evicted := e.clients.add(id, socket); evicted != nil {
		evicted.Close()
	}
	return socket, nil
}

// poll calls each for the sockets that have a datagram or an error waiting.
func (e *exit) poll(each func(id uint16, socket *medium.Socket)) {
	e.sockets = e.sockets[:0]
	for _, c := range e.clients.entries {
		e.sockets = append(e.sockets, c.value)
	}
	e.watch.Poll(e.sockets)
	for i, c := range e.clients.entries {
		if e.watch.Ready(i) {
			each(c.id, c.value)
		}
	}
}

func (e *exit) close() {
	for _, c := range e.clients.entries {
		c.value.Close()
	}
}
