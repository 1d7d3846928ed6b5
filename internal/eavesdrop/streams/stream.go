package streams

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/veilhop/veilhop/pkg/wire"
)

const (
	// longPacket, in bytes, parts QUIC's acknowledgements from its padded packets, which have 1200 or more.
	longPacket = 600
	// longestAnswer is the time after which a packet no longer counts as an answer to one the other way.
	longestAnswer = 100 * time.Millisecond
	// counterBytes is the length of the clear counter, with which a cell begins.
	counterBytes = 8
)

// A stream is the packets from one address to another.
type stream struct {
	from, to port
	// tallies is indexed like the halves of the timeline.
	tallies []tally
	// reverse is nil until a packet has gone the other way.
	reverse *stream
	// latestCell is that of the sender, in any of its streams. It is nil unless the stream carries cells.
	latestCell *sentCell
	// last and lastLong are the times of the latest packet, and of the latest long one.
	last, lastLong int64
	// nextCounter is what the next cell's counter should be, or zero before the first cell.
	nextCounter uint64
}

// A sentCell is one copy of a cell.
type sentCell struct {
	counter  uint64
	unixNano int64
}

// add measures a packet that came some time after the start of a half.
func (s *stream) add(p *Packet, half int, since time.Duration) {
	t := &s.tallies[half]
	if t.count[packets] == 0 {
		t.observe(firstAt, float64(since))
	}
	t.observe(packets, 1)
	t.observe(bytes, float64(p.Bytes))
	t.observe(shortGaps, shortness(time.Duration(p.UnixNano-s.last)))
	switch {
	case s.from.service == cells:
		s.addCell(t, p)
	case s.reverse != nil:
		s.addAnswer(t, p)
	}
	s.last = p.UnixNano
	if p.Bytes >= longPacket {
		s.lastLong = p.UnixNano
	}
}

func (s *stream) addCell(t *tally, p *Packet) {
	if len(p.Payload) < counterBytes {
		return
	}
	counter := binary.BigEndian.Uint64(p.Payload)
	if s.nextCounter != 0 && counter > s.nextCounter {
		t.observe(counterSkips, 1)
	}
	if counter == s.latestCell.counter && p.UnixNano > s.latestCell.unixNano {
		t.observe(copyGap, math.Log(float64(p.UnixNano-s.latestCell.unixNano)))
	}
	coalesced := max(p.Bytes/wire.CellSize, 1)
	s.nextCounter = counter + uint64(coalesced)
	*s.latestCell = sentCell{counter, p.UnixNano}
}

// addAnswer measures the time since the other side spoke, if p is the first packet after that.
func (s *stream) addAnswer(t *tally, p *Packet) {
	wait := time.Duration(p.UnixNano - s.reverse.last)
	if wait <= 0 || wait >= longestAnswer {
		return
	}
	if s.reverse.last > s.last {
		t.observe(answerTime, math.Log(float64(wait)))
		t.observe(slowestAnswer, float64(wait))
	}
	if p.Bytes >= longPacket && s.reverse.lastLong > s.lastLong {
		t.observe(longAnswerTime, math.Log(float64(p.UnixNano-s.reverse.lastLong)))
	}
}
