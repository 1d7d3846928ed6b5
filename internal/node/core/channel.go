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

// A Channel is a node's socket, or a fake one in tests.
type Channel interface {
	// Read returns up to limit waiting datagrams, and does not block.
	Read(limit int) []medium.Datagram
	Wait(timeout time.Duration)
	// Add queues a copy of a cell, which must not change until Flush sends it.
	Add(cell []byte, to netip.AddrPort)
	Flush() (failed int, reason syscall.Errno)
	// Drops counts the datagrams that met a full socket. Any goroutine may call it.
	Drops() uint64
}

type socketChannel struct {
	*medium.Socket
	*medium.Writer
	reader *medium.Reader
}

// NewChannel returns the Channel of a node with so many neighbours.
func NewChannel(socket *medium.Socket, neighbours int) Channel {
	return &socketChannel{socket, medium.NewWriter(pacer.Batch * (neighbours + 2)), medium.NewReader(pacer.Batch, wire.CellSize)}
}

func (c *socketChannel) Read(limit int) []medium.Datagram { return c.reader.Read(c.Socket, limit) }
func (c *socketChannel) Flush() (int, syscall.Errno)      { return c.Writer.Flush(c.Socket) }
