// Package fec repairs a one-way stream of messages with a systematic
// Reed-Solomon code. Nothing is acknowledged.
//
// An [Encoder] turns each message into a data packet at once, and follows each
// block of them with parity packets. A [Decoder] delivers the messages in order
// and at most once. Any k packets of a block of k messages restore them all.
//
// Both take the time as an argument and start no goroutine. Neither is safe for
// concurrent use. Packets carry a checksum but are not authenticated.
package fec

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// A packet, with every number big-endian:
//
//	checksum u32 | kind u8 | stream u32 | number u64 | shard                        data
//	checksum u32 | kind u8 | stream u32 | number u64 | k, m, index u16 | shard      parity
//
// A data shard is a u16 length and the message. For parity, number is that of the
// block's first message. The kinds double as the format's version.
const (
	kindData   = 0x10
	kindParity = 0x11

	dataHeader   = 17
	parityHeader = dataHeader + 6
	lengthSize   = 2
)

const (
	// MaxMessage is the longest message.
	MaxMessage = 1<<16 - 1
	// Overhead is the most by which a packet is longer than the longest message
	// of its block. In a block of more than 256 packets, parity is also padded,
	// unless that message's length plus 2 is a multiple of 64.
	Overhead = parityHeader + lengthSize
)

// ErrPacket is returned for a packet that is damaged, or that contradicts the
// decoder's limits or its block's other packets.
var ErrPacket = errors.New("fec: bad packet")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type packet struct {
	kind        byte
	stream      uint32
	number      uint64
	k, m, index int
	shard       []byte
}

func (p *packet) marshal(buffer []byte) []byte {
	b := buffer[:0]
	b = append(b, 0, 0, 0, 0, p.kind)
	b = binary.BigEndian.AppendUint32(b, p.stream)
	b = binary.BigEndian.AppendUint64(b, p.number)
	if p.kind == kindParity {
		for _, field := range [...]int{p.k, p.m, p.index} {
			b = binary.BigEndian.AppendUint16(b, uint16(field))
		}
	}
	b = append(b, p.shard...)
	binary.BigEndian.PutUint32(b, crc32.Checksum(b[4:], castagnoli))
	return b
}

func parse(b []byte) (p packet, ok bool) {
	if len(b) < dataHeader+lengthSize || binary.BigEndian.Uint32(b) != crc32.Checksum(b[4:], castagnoli) {
		return p, false
	}
	p = packet{kind: b[4], stream: binary.BigEndian.Uint32(b[5:]), number: binary.BigEndian.Uint64(b[9:]), shard: b[dataHeader:]}
	switch {
	case p.number >= 1<<62:
		return p, false
	case p.kind == kindData:
		return p, shardLength(p.shard) == len(p.shard)
	case p.kind != kindParity || len(b) < Overhead:
		return p, false
	}
	p.k, p.m = int(binary.BigEndian.Uint16(b[17:])), int(binary.BigEndian.Uint16(b[19:]))
	p.index, p.shard = int(binary.BigEndian.Uint16(b[21:])), b[parityHeader:]
	return p, p.index < p.m && Fits(p.k, p.m) && len(p.shard) == shardSize(p.k+p.m, len(p.shard))
}

// MessageOf returns the message in a data packet that an Encoder made, or false for a parity packet.
func MessageOf(packet []byte) (message []byte, ok bool) {
	if len(packet) < dataHeader+lengthSize || packet[4] != kindData {
		return nil, false
	}
	return packet[dataHeader+lengthSize:], true
}

// shardLength returns the length of a data shard without its padding.
func shardLength(shard []byte) int { return lengthSize + int(binary.BigEndian.Uint16(shard)) }
