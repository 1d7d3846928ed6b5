package replay

import (
	"encoding/binary"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// Window is how many messages a side sends beyond the first that is not acknowledged.
const Window = 1024

// lead lets both sides begin the session before the first exchange does.
const lead = 10 * time.Millisecond

// A conversation replays recordings in turns, by selective repeat. A turn is a run of messages in one direction. It
// begins once the whole turn before it has arrived, and keeps the recording's gaps from there.
//
// Both kinds of message begin with a place, which is an exchange u32 and the index u32 of a message in it:
//
//	Turn: its own place | when the exchange began, in ns from the start of the session, u64
//	Ack:  the first place that is missing | a bit for each message from there on that has come, lowest first
type conversation struct {
	Side
	playlist playlist

	exchange  uint32
	recording workload.Recording
	began     time.Duration
	// The turn is the messages before end. Those before done have arrived, and so have those that are set in arrived.
	done, end int
	arrived   [Window]bool

	// In its own turn, a side has sent the messages before next, and a message is due at origin plus its time.
	next   int
	origin time.Duration
	// flight holds those that were sent, the oldest first, from landed on. One that has arrived is skipped.
	flight []sending
	landed int

	ackDue bool
	buffer [placeSize + Window/8]byte
}

const (
	placeSize = 8
	turnSize  = placeSize + 8
)

type sending struct {
	index int
	at    time.Duration
}

func newConversation(side Side) *conversation {
	c := &conversation{Side: side, playlist: newPlaylist(side)}
	c.recording = c.playlist.draw()
	c.beginTurn(side.Start + lead)
	return c
}

func (c *conversation) ownTurn() bool { return c.recording[c.end-1].Direction == c.Direction }

// beginTurn takes the time at which the message before the turn has arrived, or at which the exchange begins.
func (c *conversation) beginTurn(at time.Duration) {
	c.origin = at.Truncate(time.Microsecond)
	if c.end > 0 {
		c.origin -= c.recording[c.end-1].At
	} else {
		c.began = c.origin
	}
	c.done, c.next = c.end, c.end
	c.end = c.recording.EndOfTurn(c.done)
	c.flight, c.landed = c.flight[:0], 0
	clear(c.arrived[:])
}

// endTurn takes the time at which this side knows that the whole turn has arrived.
func (c *conversation) endTurn(at time.Duration) {
	if c.end < len(c.recording) {
		c.beginTurn(at)
		return
	}
	if !c.ownTurn() {
		c.Heard.Finish(c.began, at, c.recording)
	}
	pause := c.Traffic.Cycle(c.recording) - c.recording.Length()
	c.exchange++
	c.recording, c.end = c.playlist.draw(), 0
	c.beginTurn(at + pause)
}

// note records that a message of the turn has arrived, and reports whether that is news.
func (c *conversation) note(index int) bool {
	if index < c.done || index >= min(c.end, c.done+Window) || c.arrived[index%Window] {
		return false
	}
	c.arrived[index%Window] = true
	for ; c.done < c.end && c.arrived[c.done%Window]; c.done++ {
		c.arrived[c.done%Window] = false
	}
	return true
}

func (c *conversation) Hear(m stream.Message, at time.Duration) {
	if len(m.Data) < placeSize {
		return
	}
	exchange, index := binary.BigEndian.Uint32(m.Data), int(binary.BigEndian.Uint32(m.Data[4:]))
	beyond := exchange > c.exchange || exchange == c.exchange && index >= c.end
	if beyond && c.ownTurn() {
		c.endTurn(at)
	}
	current := exchange == c.exchange
	switch {
	case m.Kind == stream.Ack && current && c.ownTurn():
		c.acknowledge(index, m.Data[placeSize:])
	case m.Kind == stream.Turn && len(m.Data) == turnSize:
		c.ackDue = true
		if current && !c.ownTurn() && c.note(index) {
			c.began = c.Start + time.Duration(binary.BigEndian.Uint64(m.Data[placeSize:]))
			c.Heard.Deliver(m.Handed, at, m.Size)
		}
	}
	if c.done == c.end {
		c.endTurn(at)
	}
}

func (c *conversation) acknowledge(missing int, bits []byte) {
	for c.done < min(missing, c.next) {
		c.note(c.done)
	}
	for i := range min(8*len(bits), c.next-missing) {
		if bits[i/8]>>(i%8)&1 == 1 {
			c.note(missing + i)
		}
	}
}

// dueAgain returns when the oldest message in flight times out.
func (c *conversation) dueAgain() time.Duration {
	for ; c.landed < len(c.flight); c.landed++ {
		oldest := c.flight[c.landed]
		if oldest.index >= c.done && !c.arrived[oldest.index%Window] {
			return oldest.at + c.Traffic.Timeout
		}
	}
	return schedule.Never
}

// dueFirst returns when the next message is to be sent for the first time.
func (c *conversation) dueFirst() time.Duration {
	if !c.ownTurn() || c.next == min(c.end, c.done+Window) {
		return schedule.Never
	}
	return c.origin + c.recording[c.next].At
}

func (c *conversation) Next() time.Duration {
	switch {
	case !c.Out.Hungry():
		return schedule.Never
	case c.ackDue:
		return c.Start
	}
	return min(c.dueAgain(), c.dueFirst())
}

func (c *conversation) Play(now time.Duration) {
	for c.Next() <= now {
		c.PlayOne(now)
	}
}

func (c *conversation) PlayOne(now time.Duration) {
	switch {
	case c.ackDue:
		c.sendAck(now)
	case c.dueAgain() <= now:
		index := c.flight[c.landed].index
		c.landed++
		c.Sent.Resend(c.send(index, now))
	default:
		if c.next == 0 {
			c.Sent.Begin(c.began)
		}
		c.Sent.Hand(c.send(c.next, now), 1)
		c.next++
	}
}

func (c *conversation) place(index int) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(c.buffer[:0], c.exchange), uint32(index))
}

// send returns when the application handed the message over.
func (c *conversation) send(index int, now time.Duration) (handed time.Duration) {
	recorded := c.recording[index]
	handed = c.origin + recorded.At
	data := binary.BigEndian.AppendUint64(c.place(index), uint64(c.began-c.Start))
	c.Out.Offer(stream.Message{Kind: stream.Turn, Handed: handed, Size: int(recorded.Bytes), Data: data})
	if c.landed > len(c.flight)/2 {
		c.flight = c.flight[:copy(c.flight, c.flight[c.landed:])]
		c.landed = 0
	}
	c.flight = append(c.flight, sending{index, now})
	return handed
}

func (c *conversation) sendAck(now time.Duration) {
	c.ackDue = false
	data := c.place(c.done)
	for i := 0; !c.ownTurn() && i < min(Window, c.end-c.done); i++ {
		if !c.arrived[(c.done+i)%Window] {
			continue
		}
		for len(data) <= placeSize+i/8 {
			data = append(data, 0)
		}
		data[placeSize+i/8] |= 1 << (i % 8)
	}
	c.Out.Offer(stream.Message{Kind: stream.Ack, Handed: now, Data: data})
}
