package fec

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"
)

// EncoderConfig shapes the blocks.
type EncoderConfig struct {
	// Data is the number of messages in a full block.
	Data int
	// Parity returns the number of parity packets for a block of k messages,
	// where 1 ≤ k ≤ Data. If it is nil there is no parity.
	Parity func(k int) int
	// CloseAfter closes a block that is not full this long after its first
	// message. With zero, only Flush does.
	CloseAfter time.Duration
}

// An Encoder makes the packets of one stream.
type Encoder struct {
	config EncoderConfig
	emit   func(packet []byte)
	stream uint32
	next   uint64
	opened time.Time
	held   int      // messages in the open block
	shards [][]byte // reused from block to block
	buffer []byte
	draft  []byte
	codec  codec
}

// NewEncoder returns an encoder that passes each packet to emit, which must copy
// what it keeps. Each encoder starts a new stream, which a decoder recognizes.
func NewEncoder(config EncoderConfig, emit func(packet []byte)) (*Encoder, error) {
	if config.Parity == nil {
		config.Parity = func(int) int { return 0 }
	}
	if config.Data < 1 {
		return nil, fmt.Errorf("fec: a block needs at least 1 message, not %d", config.Data)
	}
	for k := 1; k <= config.Data; k++ {
		if m := config.Parity(k); !Fits(k, m) {
			return nil, fmt.Errorf("fec: a block of %d messages cannot have %d parity packets; see Fits", k, m)
		}
	}
	return &Encoder{config: config, emit: emit, stream: rand.Uint32()}, nil
}

// Write emits a message's data packet, and the block's parity if that fills it.
func (e *Encoder) Write(now time.Time, message []byte) error {
	if len(message) > MaxMessage {
		return fmt.Errorf("fec: a message of %d bytes is longer than the limit of %d", len(message), MaxMessage)
	}
	if err := e.Tick(now); err != nil {
		return err
	}
	if e.held == 0 {
		e.opened = now
	}
	e.reserve(e.held + 1)
	shard := append(binary.BigEndian.AppendUint16(e.shards[e.held][:0], uint16(len(message))), message...)
	e.shards[e.held] = shard
	e.send(packet{kind: kindData, number: e.next, shard: shard})
	e.next++
	if e.held++; e.held == e.config.Data {
		return e.Flush()
	}
	return nil
}

// AppendNext appends the data packet that Write would emit for a message, and changes nothing. A caller can
// offer that for sending while the message may still grow, and Write it once it has gone.
func (e *Encoder) AppendNext(buffer, message []byte) []byte {
	e.draft = append(binary.BigEndian.AppendUint16(e.draft[:0], uint16(len(message))), message...)
	p := packet{kind: kindData, stream: e.stream, number: e.next, shard: e.draft}
	e.buffer = p.marshal(e.buffer)
	return append(buffer, e.buffer...)
}

// Tick closes the open block if its time has come. Call it often beside CloseAfter.
func (e *Encoder) Tick(now time.Time) error {
	if e.config.CloseAfter > 0 && now.Sub(e.opened) >= e.config.CloseAfter {
		return e.Flush()
	}
	return nil
}

// Flush closes the open block and emits its parity.
func (e *Encoder) Flush() error {
	k := e.held
	if k == 0 {
		return nil
	}
	e.held = 0
	m := e.config.Parity(k)
	if m == 0 {
		return nil
	}
	e.reserve(k + m)
	shards, size := e.shards[:k+m], 0
	for _, shard := range shards[:k] {
		size = max(size, shardSize(k+m, len(shard)))
	}
	for i := range shards {
		if i >= k {
			shards[i] = shards[i][:0]
		}
		shards[i] = pad(shards[i], size)
	}
	if err := e.codec.encode(k, shards); err != nil {
		return fmt.Errorf("fec: %w", err)
	}
	for i, shard := range shards[k:] {
		e.send(packet{kind: kindParity, number: e.next - uint64(k), k: k, m: m, index: i, shard: shard})
	}
	return nil
}

func (e *Encoder) reserve(n int) {
	for len(e.shards) < n {
		e.shards = append(e.shards, nil)
	}
}

func (e *Encoder) send(p packet) {
	p.stream = e.stream
	e.buffer = p.marshal(e.buffer)
	e.emit(e.buffer)
}
