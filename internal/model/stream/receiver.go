package stream

import (
	"time"

	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/pkg/fec"
)

// A Receiver decodes a flow, and delivers its messages whole, in order and at most once.
type Receiver struct {
	// Bytes counts the user data that was delivered, of every kind but Ack.
	Bytes uint64

	decoder *fec.Decoder
	joiner  joiner
	// now is the time of the call that is delivering.
	now time.Duration
}

// NewReceiver returns a receiver that counts each message, and then passes it to deliver with the time at which it
// became free. Its Data is valid during the call.
func NewReceiver(code *repair.Code, counts *tally.LiveMessages, deliver func(m Message, at time.Duration)) (*Receiver, error) {
	r := &Receiver{}
	r.joiner.deliver = func(m Message) {
		if m.Kind != Ack {
			r.Bytes += uint64(m.Bytes())
		}
		if m.Kind.counted() {
			counts.Deliver(m.Handed, r.now, m.Bytes())
		}
		deliver(m, r.now)
	}
	var err error
	r.decoder, err = fec.NewDecoder(code.Decoder(longestRow), func(number uint64, row []byte) { r.joiner.join(number, row, r.now) })
	return r, err
}

// Reserve takes the memory for any traffic at once, as a daemon must: a garbage collection at a busy destination could show.
func (r *Receiver) Reserve() { r.decoder.Reserve() }

// Receive takes a payload that begins with Prefix. A damaged one is one more loss.
func (r *Receiver) Receive(at time.Duration, payload []byte) {
	r.now = at
	_ = r.decoder.Receive(instant(at), payload[1:])
	r.decoder.Tick(instant(at + time.Nanosecond)) // a gap that nothing can fill holds nothing back
}

// Tick gives up on cells that are overdue, and delivers what waited behind them.
func (r *Receiver) Tick(now time.Duration) {
	r.now = now
	r.decoder.Tick(instant(now))
}

// Flush gives up on every cell that is missing.
func (r *Receiver) Flush(now time.Duration) {
	r.now = now
	r.decoder.Flush()
}

// Stats counts the cells of user data.
func (r *Receiver) Stats() fec.Stats { return r.decoder.Stats() }

// A joiner cuts rows into pieces, and joins those into messages.
type joiner struct {
	deliver func(Message)
	// joined holds the first pieces of a message, if open is set. Its next piece must be in the row with the number expected.
	joined   []byte
	open     bool
	expected uint64
}

func (j *joiner) join(number uint64, row []byte, now time.Duration) {
	j.open = j.open && number == j.expected
	j.expected = number + 1
	for p, rest, ok := cutPiece(row); ok; p, rest, ok = cutPiece(rest) {
		if p.first {
			j.joined, j.open = j.joined[:0], true
		}
		if !j.open || len(j.joined)+len(p.data) > workload.MaxBytes { // a piece is lost, and with it the message
			j.open = false
			continue
		}
		m := Message{Kind: p.kind, Client: p.tag, Handed: timeOf(p.stamp, now), Data: p.data}
		if !p.first || !p.last {
			j.joined = append(j.joined, p.data...)
			m.Data = j.joined
		}
		if p.kind.madeUp() {
			m.Client, m.Size = 0, int(p.tag)
		}
		if p.last {
			j.open = false
			j.deliver(m)
		}
	}
}
