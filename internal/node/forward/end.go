package forward

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/quic-go/quic-go"
)

const (
	// MaxPacket is the size of the longest packet, in bytes. It fits one cell.
	MaxPacket = 1280
	// MaxConnections is the number of TCP connections that an End carries at a time.
	MaxConnections = 256
)

// Rates are the data cells per second of an End's two lanes. They only size queues
// and windows. Where they differ between sessions, give the highest.
type Rates struct {
	Out float64 // the lane that Next feeds
	In  float64 // the lane that feeds Put
}

// An End is what the tunnel sees of an Entrance or an Exit. It is safe for concurrent use.
type End interface {
	// Next copies the next packet to buffer, which must hold MaxPacket bytes.
	// It returns false if none waits.
	Next(buffer []byte) (n int, ok bool)
	// Put copies a packet from the other End. It drops one that is too long or finds the queue full.
	Put(packet []byte)
	// Delivered returns the number of TCP bytes handed to local programs so far.
	Delivered() uint64
	// Trouble returns the latest problem since the last call, or "".
	Trouble() string
	// Close resets every connection, and returns once every goroutine has ended.
	Close()
}

// end is the part that an Entrance and an Exit share.
type end struct {
	link      *link
	transport *quic.Transport
	config    *quic.Config

	ctx     context.Context // done once Close is called
	cancel  context.CancelFunc
	workers sync.WaitGroup

	delivered atomic.Uint64
	trouble   atomic.Pointer[string]
}

func newEnd(rates Rates) *end {
	e := &end{link: newLink(rates), config: quicConfig(rates)}
	e.transport = &quic.Transport{Conn: e.link}
	e.ctx, e.cancel = context.WithCancel(context.Background())
	return e
}

func (e *end) Next(buffer []byte) (n int, ok bool) { return e.link.next(buffer) }

func (e *end) Put(packet []byte) { e.link.put(packet) }

func (e *end) Delivered() uint64 { return e.delivered.Load() }

func (e *end) Trouble() string {
	text := e.trouble.Swap(nil)
	if text == nil {
		return ""
	}
	return *text
}

func (e *end) Close() {
	e.cancel()
	e.link.Close() // first, since a QUIC connection cannot end while it waits in WriteTo
	e.transport.Close()
	e.workers.Wait()
}

// report notes a problem, unless Close caused it.
func (e *end) report(format string, args ...any) {
	if e.ctx.Err() == nil {
		text := fmt.Sprintf(format, args...)
		e.trouble.Store(&text)
	}
}
