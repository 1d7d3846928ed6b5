package tunnel

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/pkg/fec"
)

// MaxDatagram is the longest datagram that a tunnel carries: the most that UDP
// over IPv4 can.
const MaxDatagram = 65507

// A payload's first byte says whether it is an FEC packet of the datagram
// stream, or a piece of a bulk transfer, which brings its own FEC.
const (
	payloadStream = 1
	payloadBulk   = 2
)

// A message of the datagram stream is a piece of a datagram behind this header:
//
//	kind u8 | client u16 | index u8 | count u8
const (
	pieceHeader = 5
	pieceSize   = 1300
	maxMessage  = pieceHeader + pieceSize

	kindRequest   = 1
	kindReply     = 2
	kindSynthetic = 3
)

// syntheticMessage stands for a 1280-byte datagram.
var syntheticMessage = append([]byte{kindSynthetic, 0, 0, 0, 1}, make([]byte, 1280)...)

// The bounds of a sender's queue and of a receiver's ring, in cells.
const (
	minQueue = 64 // holds the longest datagram
	maxQueue = 8192
)

// longestHoldup is how long the gateway may be held up before a receiver's ring is full.
const longestHoldup = 250 * time.Millisecond

func cellsIn(d time.Duration, code *repair.Code, least int) int {
	return min(max(int(math.Ceil(d.Seconds()*code.Channel.Rate)), least), maxQueue)
}

// A sender queues datagrams, and encodes them just ahead of its lane.
type sender struct {
	out       *Ring
	code      repair.Code
	synthetic bool
	// queue holds messages, each behind the time after which it is too old.
	queue   *Ring
	encoder *fec.Encoder
	counts  tally.Flow
}

const expirySize = 8

func newSender(code repair.Code, synthetic bool) (s *sender, err error) {
	s = &sender{code: code, synthetic: synthetic, queue: newRing(cellsIn(code.Latency, &code, minQueue))}
	s.out = newRing(s.bulkAhead() + 2*fec.ShortBlock)
	s.encoder, err = fec.NewEncoder(code.Encoder(), func(packet []byte) { s.out.Put([]byte{payloadStream}, packet) })
	return s, err
}

// bulkAhead is long enough that a busy host leaves no epoch empty.
func (s *sender) bulkAhead() int { return cellsIn(50*time.Millisecond, &s.code, 2) }

// offer queues a whole datagram, or counts it as refused.
func (s *sender) offer(kind byte, client uint16, datagram []byte, arrival time.Time) {
	count := max(1, (len(datagram)+pieceSize-1)/pieceSize)
	if len(datagram) > MaxDatagram {
		s.counts.Oversized++
		return
	}
	if s.queue.Len()+count > len(s.queue.slots) {
		s.counts.Overrun++
		return
	}
	var header [expirySize + pieceHeader]byte
	binary.BigEndian.PutUint64(header[:], uint64(arrival.Add(s.code.Latency).UnixNano()))
	message := header[expirySize:]
	message[0], message[4] = kind, byte(count)
	binary.BigEndian.PutUint16(message[1:], client)
	for i := range count {
		message[3] = byte(i)
		s.queue.Put(header[:], datagram[i*pieceSize:min((i+1)*pieceSize, len(datagram))])
	}
}

// feed encodes until the lane has enough for the lookahead. A datagram that has
// waited out the latency is dropped before its first piece.
func (s *sender) feed(now time.Time) error {
	err := s.encoder.Tick(now)
	for ahead := cellsIn(repair.Lookahead(s.code.Latency), &s.code, 2); err == nil && s.out.Len() < ahead; {
		if s.synthetic {
			err = s.encoder.Write(now, syntheticMessage)
			continue
		}
		if s.queue.Len() == 0 {
			break
		}
		entry := s.queue.Peek()
		message := entry[expirySize:]
		if message[3] == 0 && now.UnixNano() > int64(binary.BigEndian.Uint64(entry)) {
			s.counts.Overrun++
			for range message[4] {
				s.queue.Pop()
			}
			continue
		}
		err = s.encoder.Write(now, message)
		s.queue.Pop()
	}
	return err
}

// close counts the datagrams that still wait when the session ends. Only the
// counts are kept.
func (s *sender) close() {
	for ; s.queue.Len() > 0; s.queue.Pop() {
		if message := s.queue.Peek()[expirySize:]; message[3]+1 == message[4] {
			s.counts.Overrun++
		}
	}
	s.out.release()
	s.queue, s.encoder = nil, nil
}

// A receiver decodes a flow and rejoins its datagrams.
type receiver struct {
	in      *Ring
	decoder *fec.Decoder
	deliver func(kind byte, client uint16, datagram []byte)
	// joined holds the first pieces of a datagram, whose next piece must have the
	// message number expected.
	joined   []byte
	pieces   byte
	expected uint64
	bytes    uint64
	unheard  uint64
	stats    fec.Stats // of the decoder, once it is closed
}

func newReceiver(code repair.Code, deliver func(kind byte, client uint16, datagram []byte)) (r *receiver, err error) {
	r = &receiver{in: newRing(cellsIn(longestHoldup, &code, minQueue)), deliver: deliver}
	r.decoder, err = fec.NewDecoder(code.Decoder(maxMessage), r.rejoin)
	return r, err
}

func (r *receiver) collect(now time.Time) {
	for range r.in.Len() {
		switch payload := r.in.Peek(); {
		case len(payload) > 0 && payload[0] == payloadStream:
			_ = r.decoder.Receive(now, payload[1:]) // a bad packet is one more loss
		case len(payload) > 0 && payload[0] == payloadBulk:
			r.bytes += uint64(len(payload) - 1)
			r.deliver(kindRequest, 0, payload[1:])
		}
		r.in.Pop()
	}
	r.decoder.Tick(now)
}

func (r *receiver) rejoin(number uint64, message []byte) {
	if len(message) < pieceHeader {
		return
	}
	index, count := message[3], message[4]
	if index == 0 {
		r.joined, r.pieces = r.joined[:0], 0
	} else if index != r.pieces || number != r.expected {
		r.pieces = 0 // a piece is lost, and with it the datagram
		return
	}
	r.joined, r.pieces, r.expected = append(r.joined, message[pieceHeader:]...), r.pieces+1, number+1
	if r.pieces == count {
		r.bytes += uint64(len(r.joined))
		r.deliver(message[0], binary.BigEndian.Uint16(message[1:]), r.joined)
	}
}

// close delivers what is still held when the session ends. Only the counts are kept.
func (r *receiver) close(now time.Time) {
	r.collect(now)
	r.decoder.Flush()
	r.in.release()
	r.stats, r.decoder = r.decoder.Stats(), nil
}

func (r *receiver) counts() tally.Flow {
	stats := r.stats
	if r.decoder != nil {
		stats = r.decoder.Stats()
	}
	return tally.Flow{Decoded: stats.Delivered, Repaired: stats.Repaired, Lost: stats.Lost, Bytes: r.bytes, Unheard: r.unheard}
}
