//go:build linux

package tunnel

import (
	"time"

	"github.com/veilhop/veilhop/internal/model/replay"
	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/pkg/fec"
)

// longestHoldup is how long the gateway may be held up before a destination's inlet is full.
const longestHoldup = 250 * time.Millisecond

// A destination decodes a flow, and gives its messages to a player or to ports.
type destination struct {
	*control.Stream
	gateway  *Gateway
	inlet    *stream.Ring
	receiver *stream.Receiver
	messages *tally.LiveMessages
	player   replay.Player
	// requests is the exit of the flow's own tunnel, and replies the entrance of the one that it answers.
	requests, replies *berth
	// unread is how long a cell may wait in the node's socket.
	unread time.Duration

	// bytes and stats are the receiver's, once that is gone.
	bytes     uint64
	stats     fec.Stats
	bulkBytes uint64
	unheard   uint64
	tcp       tcpBytes
}

func newDestination(spec *control.Stream, g *Gateway, unread time.Duration) (d *destination, err error) {
	d = &destination{
		Stream: spec, gateway: g, unread: unread, messages: tally.NewMessages(spec.Counting, 0, &g.books.messages),
		inlet: stream.NewRing(stream.CellsIn(longestHoldup, spec.Code.Channel.Rate, stream.ShortestQueue)),
	}
	d.tcp.open(spec.Counting.Messages)
	d.receiver, err = stream.NewReceiver(&spec.Code, d.messages, d.deliver)
	if err != nil {
		return nil, err
	}
	d.receiver.Reserve()
	return d, nil
}

// collect decodes what the paced thread has brought. A program gets a message now. A made-up
// one has nobody to wait for, and so has arrived when its cell did.
func (d *destination) collect(now time.Duration) {
	for range d.inlet.Len() {
		payload, at := d.inlet.Peek()
		if d.IsTunnel() {
			now = max(now, at) // which has passed, if the gateway was held up in this tick
			at = now
		}
		d.receive(at, payload)
		d.inlet.Pop()
	}
	if d.IsTunnel() {
		d.receiver.Tick(now)
	} else {
		d.receiver.Tick(now - d.unread)
	}
	d.flush(now)
}

func (d *destination) receive(at time.Duration, payload []byte) {
	switch {
	case len(payload) == 0:
	case payload[0] == stream.Prefix:
		d.receiver.Receive(at, payload)
	case payload[0] == bulkPrefix:
		d.bulkBytes += uint64(len(payload) - 1)
		d.deliver(stream.Message{Kind: stream.Request, Client: bulkClient, Data: payload[1:]}, at)
	}
}

func (d *destination) deliver(m stream.Message, at time.Duration) {
	switch {
	case d.player != nil:
		d.player.Hear(m, at)
	case m.Kind == stream.Request && d.requests.isOpen():
		d.requests.port.give(d, m)
	case m.Kind == stream.Reply && d.replies.isOpen():
		d.replies.port.give(d, m)
	}
}

func (d *destination) flush(now time.Duration) {
	for _, b := range [...]*berth{d.requests, d.replies} {
		if b.isOpen() {
			b.port.flush(d, now)
		}
	}
}

// close delivers what is still held when the session ends. Only the counts are kept.
func (d *destination) close(now time.Duration) {
	d.collect(now)
	d.receiver.Flush(now)
	d.flush(now)
	d.inlet.Free()
	d.bytes, d.stats = d.receiver.Bytes, d.receiver.Stats()
	d.receiver, d.player, d.requests, d.replies = nil, nil, nil, nil
}

func (d *destination) counts() (tally.Flow, tally.Messages) {
	bytes, stats := d.bytes, d.stats
	if d.receiver != nil {
		bytes, stats = d.receiver.Bytes, d.receiver.Stats()
	}
	flow := tally.Flow{Decoded: stats.Delivered, Repaired: stats.Repaired, Lost: stats.Lost, Bytes: bytes + d.bulkBytes, Unheard: d.unheard}
	messages := d.messages.Snapshot()
	d.tcp.correct(&flow, &messages)
	return flow, messages
}

func (d *destination) endAfter(length time.Duration) {
	d.messages.End(length)
	d.tcp.end(length)
}
