//go:build linux

package core

import (
	"net/netip"
	"syscall"
	"time"

	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/pkg/wire"
)

// A Channel is a node's sockets, or fake ones in tests. Recipient 0 is the tap, and
// the neighbours or the group follow.
type Channel interface {
	// Read returns up to limit waiting datagrams, and does not block.
	Read(limit int) (datagrams []medium.Datagram, more bool)
	Wait(timeout time.Duration)
	// Add queues one cell, or several for one segmented send. They may change until Flush sends them.
	Add(recipient int, cells []byte, to netip.AddrPort)
	// Flush sends to one recipient.
	Flush(recipient int) (failed int, reason syscall.Errno)
	// Drops counts the datagrams that met a full socket. Any goroutine may call it.
	Drops() uint64
}

type socketChannel struct {
	*medium.Socket
	reader  *medium.Reader
	outlets []*medium.Socket
	writers []*medium.Writer
}

// NewChannel returns the Channel of a node that has an outlet for each recipient. From
// must be valid if they are bound to no address.
func NewChannel(socket *medium.Socket, outlets []*medium.Socket, from netip.Addr) Channel {
	c := &socketChannel{Socket: socket, reader: medium.NewReader(pacer.Batch, medium.MaxCoalesced), outlets: outlets}
	for i := range outlets {
		c.writers = append(c.writers, medium.NewWriter(mostStaged))
		c.writers[i].From = from
	}
	return c
}

func (c *socketChannel) Read(limit int) ([]medium.Datagram, bool) {
	return c.reader.ReadSplit(c.Socket, limit)
}

func (c *socketChannel) Add(recipient int, cells []byte, to netip.AddrPort) {
	c.writers[recipient].AddSegments(cells, wire.CellSize, to)
}

func (c *socketChannel) Flush(recipient int) (int, syscall.Errno) {
	return c.writers[recipient].Flush(c.outlets[recipient])
}
