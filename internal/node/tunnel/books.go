//go:build linux

package tunnel

import "github.com/veilhop/veilhop/internal/model/tally"

// Drops count the messages that a source did not send.
type Drops struct {
	// Oversized ones were too long, and Overrun ones more than the lane took in time.
	Oversized, Overrun uint64
	// Abandoned ones still waited when their flow ended.
	Abandoned uint64
}

func (d *Drops) add(o Drops) {
	d.Oversized += o.Oversized
	d.Overrun += o.Overrun
	d.Abandoned += o.Abandoned
}

func (d *Drops) since(before Drops) Drops {
	return Drops{d.Oversized - before.Oversized, d.Overrun - before.Overrun, d.Abandoned - before.Abandoned}
}

// Totals count all the messages of a node since it started, whatever their windows.
type Totals struct {
	Handed, Delivered, InTime uint64
	// Bytes were delivered. Of a TCP tunnel, they are those of its connections.
	Bytes uint64
	Delay tally.Histogram
	// Dropped is for all flows, and Refused for the tunnels among them.
	Dropped, Refused Drops
}

type books struct {
	messages         tally.Totals
	dropped, refused Drops
	// packetBytes are those in messages that were QUIC's, and tcpBytes what came out of them.
	packetBytes, tcpBytes uint64
}

// Totals returns the counts so far.
func (g *Gateway) Totals() Totals {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	b, m := &g.books, &g.books.messages
	return Totals{
		Handed: m.Handed.Load(), Delivered: m.Delivered.Load(), InTime: m.InTime.Load(), Bytes: m.Bytes.Load() - b.packetBytes + b.tcpBytes,
		Delay: m.Delay.Snapshot(), Dropped: b.dropped, Refused: b.refused,
	}
}
