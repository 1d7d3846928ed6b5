package fec

import (
	"fmt"
	"slices"
	"time"
)

// DecoderConfig bounds a decoder's wait and memory. It keeps at most Window
// messages and Window parity packets, each of about MaxMessage bytes.
type DecoderConfig struct {
	// Window must be at least the number of packets in a block.
	Window int
	// MaxMessage is the longest message that the decoder accepts.
	MaxMessage int
	// MaxWait is how long a missing message may hold back later ones. With
	// zero, it does until the window is full or Flush is called.
	MaxWait time.Duration
}

// Stats counts what a decoder did.
type Stats struct {
	Delivered uint64 // messages, the repaired ones included
	Repaired  uint64 // messages rebuilt from parity in time
	Lost      uint64 // messages given up
	Rejected  uint64 // packets for which Receive returned ErrPacket
}

// A slot holds one message, or the time since which it is known to be missing.
type slot struct {
	shard   []byte
	present bool
	missed  time.Time
}

// A Decoder restores the messages of a stream. When a new stream begins, it
// flushes the old one and ignores its stragglers.
type Decoder struct {
	config  DecoderConfig
	deliver func(number uint64, message []byte)
	stats   Stats
	streams []uint32 // the current one last

	// The slots hold the numbers from end-Window to end. Those below next are
	// done with, and stay only to repair others.
	slots     []slot
	next, end uint64

	blocks []*block // with parity, and with messages still to come
	held   int      // parity packets in blocks
	spare  [][]byte
	shards [][]byte
	codec  codec
}

const (
	maxWindow  = 1 << 20
	maxStreams = 16
)

// NewDecoder returns a decoder that passes each message to deliver, which must
// copy what it keeps. Messages are numbered from zero in each stream, so a gap
// in the numbers is a loss.
func NewDecoder(config DecoderConfig, deliver func(number uint64, message []byte)) (*Decoder, error) {
	if config.Window < 1 || config.Window > maxWindow {
		return nil, fmt.Errorf("fec: Window is %d; it must be from 1 to %d", config.Window, maxWindow)
	}
	if config.MaxMessage < 1 || config.MaxMessage > MaxMessage {
		return nil, fmt.Errorf("fec: MaxMessage is %d; it must be from 1 to %d", config.MaxMessage, MaxMessage)
	}
	return &Decoder{config: config, deliver: deliver, slots: make([]slot, config.Window)}, nil
}

// Reserve takes the memory for a whole window of messages at once. The decoder then allocates nothing for a message that
// arrives, so that its garbage does not show how busy the stream is. Call it before the first packet.
func (d *Decoder) Reserve() {
	size := d.config.MaxMessage + lengthSize
	slab := make([]byte, len(d.slots)*size)
	for i := range d.slots {
		d.slots[i].shard = slab[i*size : i*size : (i+1)*size]
	}
}

// Stats returns the counts so far.
func (d *Decoder) Stats() Stats { return d.stats }

// Receive takes a packet, and delivers every message that it frees. Duplicates
// and packets that come too late are ignored.
func (d *Decoder) Receive(now time.Time, b []byte) error {
	d.Tick(now)
	p, ok := parse(b)
	ok = ok && p.k+p.m <= d.config.Window && len(p.shard) <= shardSize(p.k+p.m, d.config.MaxMessage+lengthSize)
	if ok && d.follow(&p) {
		if p.kind == kindData {
			ok = d.receiveData(now, &p)
		} else {
			ok = d.receiveParity(now, &p)
		}
		d.Tick(now)
	}
	if !ok {
		d.stats.Rejected++
		return ErrPacket
	}
	return nil
}

// Tick gives up on messages that have been missing for MaxWait, and delivers
// those behind them. Call it often beside MaxWait.
func (d *Decoder) Tick(now time.Time) {
	for d.next < d.end {
		s := d.slot(d.next)
		if !s.present && (d.config.MaxWait == 0 || now.Sub(s.missed) < d.config.MaxWait) {
			break
		}
		d.step()
	}
	for len(d.blocks) > 0 && d.blocks[0].end() <= d.next {
		d.forget(d.blocks[0])
	}
}

// Flush gives up on every missing message, and delivers the rest.
func (d *Decoder) Flush() {
	for d.next < d.end {
		d.step()
	}
	for len(d.blocks) > 0 {
		d.forget(d.blocks[0])
	}
}

func (d *Decoder) slot(number uint64) *slot { return &d.slots[number%uint64(len(d.slots))] }

// kept reports whether a number below end still has its slot.
func (d *Decoder) kept(number uint64) bool { return number+uint64(len(d.slots)) >= d.end }

// step delivers or gives up the next message.
func (d *Decoder) step() {
	if s := d.slot(d.next); s.present {
		d.stats.Delivered++
		d.deliver(d.next, s.shard[lengthSize:shardLength(s.shard)])
	} else {
		d.stats.Lost++
	}
	d.next++
}

// follow reports whether p belongs to the current stream, which it may replace.
func (d *Decoder) follow(p *packet) bool {
	if i := slices.Index(d.streams, p.stream); i >= 0 {
		return i == len(d.streams)-1
	}
	d.Flush()
	d.streams = append(d.streams[max(0, len(d.streams)+1-maxStreams):], p.stream)
	for i := range d.slots {
		d.slots[i].present = false
	}
	d.next, d.end = 0, 0
	if p.number >= uint64(len(d.slots)) { // the stream began long before this decoder
		d.next, d.end = p.number, p.number
	}
	return true
}

// extend makes slots for the numbers below end, and pushes out the oldest.
func (d *Decoder) extend(now time.Time, end uint64) {
	window := uint64(len(d.slots))
	if end > d.end+window {
		d.Flush()
		d.stats.Lost += end - window - d.end
		d.next, d.end = end-window, end-window
	}
	for ; d.end < end; d.end++ {
		if d.end-d.next == window {
			d.step()
		}
		s := d.slot(d.end)
		s.present, s.missed = false, now
	}
}

func (d *Decoder) receiveData(now time.Time, p *packet) bool {
	d.extend(now, p.number+1)
	s := d.slot(p.number)
	if !d.kept(p.number) || s.present {
		return true
	}
	s.shard, s.present = append(s.shard[:0], p.shard...), true
	for _, b := range d.blocks {
		if b.first <= p.number && p.number < b.end() {
			b.missing--
			return d.repair(b)
		}
	}
	return true
}
