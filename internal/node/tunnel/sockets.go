//go:build linux

package tunnel

import (
	"net/netip"
	"time"

	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/internal/node/medium"
)

const (
	// batch and maxBatches bound the datagrams read from a socket in one tick.
	batch, maxBatches = 16, 32

	// mostGathered bounds the datagrams of one send. longestSegment fits the MTU that cells need anyway.
	mostGathered   = 40
	longestSegment = 1400
)

// sockets holds the buffers that all UDP ports share. It gathers datagrams of one size for
// one program, and sends them together.
type sockets struct {
	trouble *trouble
	reader  *medium.Reader
	writer  *medium.Writer
	run     run
	data    []byte
	count   int
}

type run struct {
	socket *medium.Socket
	from   netip.Addr
	to     netip.AddrPort
	size   int
}

// An inbox is a socket, and the drops at it that have been counted.
type inbox struct {
	*medium.Socket
	drops uint64
}

// read passes on what waits at a socket, with the time since start at which the kernel took it. It returns
// the number that the kernel has dropped there since the last call.
func (s *sockets) read(in *inbox, start time.Time, each func(d *medium.Datagram, handed time.Duration)) (overflowed uint64) {
	if s.reader == nil {
		s.reader = medium.NewReader(batch, workload.MaxBytes+1)
	}
	for range maxBatches {
		datagrams := s.reader.Read(in.Socket, batch)
		now := time.Now() // after the read, so that only a step of the wall clock can put a stamp in the future
		for i := range datagrams {
			age := max(time.Duration(now.UnixNano()-datagrams[i].Stamp), 0)
			each(&datagrams[i], now.Sub(start)-age)
		}
		if len(datagrams) < batch {
			break
		}
	}
	before := in.drops
	in.drops = in.Drops()
	return in.drops - before
}

// write takes a copy of a datagram, which leaves with the next send at the latest.
func (s *sockets) write(r run, datagram []byte) {
	if r != s.run || s.count == mostGathered || r.size == 0 || r.size > longestSegment {
		s.send()
	}
	s.run, s.data, s.count = r, append(s.data, datagram...), s.count+1
}

func (s *sockets) send() {
	if s.count == 0 {
		return
	}
	if s.writer == nil {
		s.writer = medium.NewWriter(mostGathered)
	}
	s.writer.From = s.run.from
	if s.count == 1 {
		s.writer.Add(s.data, s.run.to)
	} else {
		s.writer.AddSegments(s.data, s.run.size, s.run.to)
	}
	if failed, reason := s.writer.Flush(s.run.socket); failed > 0 {
		s.trouble.undelivered = reason
	}
	s.data, s.count = s.data[:0], 0
}
