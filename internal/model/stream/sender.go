package stream

import (
	"bytes"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/pkg/fec"
	"github.com/veilhop/veilhop/pkg/wire"
)

// The bounds of a sender's queue, in cells.
const (
	ShortestQueue = 64 // holds the longest message
	LongestQueue  = 8192
)

// CellsIn returns how many cells a lane sends in some time, from least up to LongestQueue.
func CellsIn(d time.Duration, rate float64, least int) int {
	return max(int(math.Ceil(min(d.Seconds()*rate, LongestQueue))), least)
}

// Settings are what a Sender is made from.
type Settings struct {
	Code repair.Code
	// Wait is how long a message may wait for a place in a cell. The queue holds what the lane sends in that time.
	Wait time.Duration
	// Saturated makes the source always have data.
	Saturated bool
	// Aside is how many payloads PutAside may keep waiting.
	Aside int
	// Tally counts the messages that are handed over.
	Tally *tally.LiveMessages
}

// A Sender queues messages, and encodes them just ahead of its lane. Only its Outlet may be used by another goroutine.
type Sender struct {
	Settings
	// Oversized and Overrun count the messages that were dropped: too long, or more than the lane takes in time.
	Oversized, Overrun uint64

	outlet  Outlet
	encoder *fec.Encoder
	// ahead is how many full payloads it keeps ready. Muted leaves the next data packet out, which has left as a draft.
	ahead int
	muted bool

	// The queue is entries from head on, with their data back to back. Queued is the room that they still need.
	entries []entry
	head    int
	data    bytes.Buffer
	queued  int

	// row holds the pieces of the cell that is filling, and used the room that they take.
	row  []byte
	used int
}

// An entry is a message, or what is left of one.
type entry struct {
	piece
	handed time.Duration
	// size is the room that it needs, and written the bytes of that which are in the sender's data.
	size, written int
}

// fillerRow stands for a datagram of 1280 bytes.
var fillerRow = (&piece{kind: Filler, first: true, last: true, data: make([]byte, 1280)}).appendTo(nil)

// NewSender returns a sender with an empty queue.
func NewSender(settings Settings) (*Sender, error) {
	code := &settings.Code
	s := &Sender{Settings: settings, ahead: CellsIn(repair.Lookahead(code.Latency), code.Channel.Rate, 2)}
	_, parity := code.Block()
	s.outlet.ring = NewRing(max(s.ahead, s.Aside) + 2*parity + 1) // one write can close two blocks
	var err error
	s.encoder, err = fec.NewEncoder(code.Encoder(), s.emit)
	return s, err
}

func (s *Sender) emit(packet []byte) {
	_, isData := fec.MessageOf(packet)
	if isData && s.muted {
		return
	}
	s.outlet.ring.Put(0, []byte{Prefix}, packet)
}

// Reserve takes the memory for a burst of small messages at once, as a thread must that keeps epochs.
func (s *Sender) Reserve() {
	const burst, bytesEach = 1024, 16
	s.entries = slices.Grow(s.entries, burst)
	s.data.Grow(burst * bytesEach)
	s.row = slices.Grow(s.row, longestRow)
	s.outlet.draft = slices.Grow(s.outlet.draft, wire.MaxPayload)
}

// Outlet returns where the lane takes the payloads.
func (s *Sender) Outlet() *Outlet { return &s.outlet }

// Offer queues a copy of a message, or counts it as dropped. Feed then passes it on.
func (s *Sender) Offer(m Message) {
	m.Handed = m.Handed.Truncate(time.Microsecond)
	if m.Kind.counted() {
		s.Tally.Hand(m.Handed, 1)
	}
	s.Requeue(m)
}

// Requeue is Offer for a message that has been counted already.
func (s *Sender) Requeue(m Message) {
	size := max(m.Bytes(), len(m.Data))
	switch {
	case size > workload.MaxBytes:
		s.Oversized++
		return
	case m.Kind != Turn && s.queued+headerSize+size > room*CellsIn(s.Wait, s.Code.Channel.Rate, ShortestQueue):
		s.Overrun++
		return
	}
	e := entry{piece: piece{kind: m.Kind, first: true, tag: m.Client, stamp: stampOf(m.Handed)}, handed: m.Handed, size: size, written: len(m.Data)}
	if m.Kind.madeUp() {
		e.tag = uint16(m.Size)
	}
	if s.head > len(s.entries)/2 {
		s.entries = s.entries[:copy(s.entries, s.entries[s.head:])]
		s.head = 0
	}
	s.entries = append(s.entries, e)
	s.data.Write(m.Data)
	s.queued += headerSize + size
}

// Hungry reports whether the lane could soon run out of data. A sender that can hold its messages back offers them only then.
func (s *Sender) Hungry() bool { return s.outlet.ring.Len()*room+s.queued < s.ahead*room }

// Feed encodes until the lane has enough for the lookahead. Call it after Offer, and before
// each epoch or about once in a millisecond.
func (s *Sender) Feed(now time.Duration) error {
	busy := s.head < len(s.entries)
	if busy {
		s.outlet.state.CompareAndSwap(offered, noDraft)
	}
	switch s.outlet.state.Load() {
	case claimed:
		return nil
	case offered:
		if busy { // the lane had claimed it, and has just put it back
			return nil
		}
	case taken:
		s.outlet.state.Store(noDraft)
		s.muted = true
		err := s.closeRow(now)
		s.muted = false
		if err != nil {
			return err
		}
	}
	err := s.encoder.Tick(instant(now))
	for err == nil && s.Saturated && s.outlet.ring.Len() < s.ahead {
		err = s.encoder.Write(instant(now), fillerRow)
	}
	if err != nil || !busy {
		return err
	}
	for s.fillRow(now) && s.outlet.ring.Len() < s.ahead && err == nil {
		err = s.closeRow(now)
	}
	if len(s.row) > 0 {
		s.outlet.draft = s.encoder.AppendNext(append(s.outlet.draft[:0], Prefix), s.row)
		s.outlet.state.CompareAndSwap(noDraft, offered)
	}
	return err
}

// fillRow moves messages from the queue into the row, and reports whether some did not fit.
// One that has waited too long is dropped, unless a piece of it has gone.
func (s *Sender) fillRow(now time.Duration) (full bool) {
	for s.head < len(s.entries) {
		e := &s.entries[s.head]
		if e.first && e.kind != Turn && now-e.handed > s.Wait {
			s.Overrun++
			s.consume(e.size)
			continue
		}
		free, whole := room-s.used-headerSize, e.first && e.size <= LongestWhole
		switch {
		case e.size <= free, whole && s.used == 0:
			s.addPiece(e, e.size)
		case !whole && free > 0:
			s.addPiece(e, free)
		default:
			return true
		}
	}
	return false
}

func (s *Sender) addPiece(e *entry, size int) {
	p := e.piece
	p.last = size == e.size
	p.data = s.consume(size)
	s.row = p.appendTo(s.row)
	s.used += headerSize + size
}

// consume takes so much room's worth of the first entry, and returns its data.
func (s *Sender) consume(size int) []byte {
	e := &s.entries[s.head]
	data := s.data.Next(min(size, e.written))
	e.first = false
	e.size -= size
	e.written -= len(data)
	s.queued -= size
	if e.size == 0 {
		s.head++
		s.queued -= headerSize
	}
	return data
}

func (s *Sender) closeRow(now time.Duration) error {
	err := s.encoder.Write(instant(now), s.row)
	s.row, s.used = s.row[:0], 0
	return err
}

// HasRoomAside reports whether no message waits, and PutAside can take a payload.
func (s *Sender) HasRoomAside() bool {
	return s.head == len(s.entries) && len(s.row) == 0 && s.outlet.ring.Len() < s.Aside
}

// PutAside gives the lane a payload that is no part of the stream. It must not begin with Prefix.
func (s *Sender) PutAside(parts ...[]byte) { s.outlet.ring.Put(0, parts...) }

// Leftovers ends a sender whose lane has left it. It passes on, in order, every message of which nothing was sent.
// Their Data is valid during the call.
func (s *Sender) Leftovers(now time.Duration, each func(Message)) {
	j := joiner{deliver: each}
	var number uint64
	for ring := s.outlet.ring; ring.Len() > 0; ring.Pop() {
		payload, _ := ring.Peek()
		row, isData := fec.MessageOf(payload[1:])
		if isData && payload[0] == Prefix {
			j.join(number, row, now)
			number++
		}
	}
	if s.outlet.state.Swap(noDraft) == taken {
		s.row, s.used = s.row[:0], 0
	}
	for full := true; full; number++ {
		full = s.fillRow(now)
		j.join(number, s.row, now)
		s.row, s.used = s.row[:0], 0
	}
	s.outlet.ring.Free()
	s.entries, s.head, s.data = nil, 0, bytes.Buffer{}
}
