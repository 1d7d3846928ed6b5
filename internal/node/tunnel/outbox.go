//go:build linux

package tunnel

import (
	"net/netip"

	"github.com/veilhop/veilhop/internal/node/medium"
)

const (
	outboxCount = 40
	// longestSegment fits the MTU that cells need anyway.
	longestSegment = 1400
)

// An outbox gathers datagrams of one size for one program, and sends them together.
type outbox struct {
	writer *medium.Writer
	run    run
	data   []byte
	count  int
	// failure is the latest refusal by the kernel.
	failure error
}

type run struct {
	socket *medium.Socket
	from   netip.Addr
	to     netip.AddrPort
	size   int
}

func (o *outbox) add(r run, datagram []byte) {
	if r != o.run || o.count == outboxCount || r.size == 0 || r.size > longestSegment {
		o.flush()
	}
	o.run, o.data, o.count = r, append(o.data, datagram...), o.count+1
}

func (o *outbox) flush() {
	if o.count == 0 {
		return
	}
	if o.writer.From = o.run.from; o.count == 1 {
		o.writer.Add(o.data, o.run.to)
	} else {
		o.writer.AddSegments(o.data, o.run.size, o.run.to)
	}
	if failed, reason := o.writer.Flush(o.run.socket); failed > 0 {
		o.failure = reason
	}
	o.data, o.count = o.data[:0], 0
}
