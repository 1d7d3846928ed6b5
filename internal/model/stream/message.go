// Package stream carries an application's messages over a flow. A Sender packs as many into a cell as fit, splits
// long ones and adds parity, and a Receiver undoes all that. The daemons, the simulator and the planner all drive them.
//
// Times are on any one clock, which both ends share. Neither allocates for a message once its buffers have grown.
package stream

import (
	"encoding/binary"
	"time"
)

// A Kind says what a message is for.
type Kind uint8

// The kinds. Those from Scripted on are made up: they take the room of their Size in a cell, and only their Data is written.
const (
	Request  Kind = 1 + iota // a program's datagram, from a tunnel's entrance
	Reply                    // one back to it
	Filler                   // of a source that always has data
	Ack                      // what a side that takes turns has got
	Scripted                 // periodic, Poisson, or recorded and replayed by its clock
	Turn                     // recorded and replayed in turns
)

func (k Kind) madeUp() bool { return k >= Scripted }

// counted reports whether each message of this kind is one of the application's. Turns can come twice, so package replay counts those.
func (k Kind) counted() bool { return k == Request || k == Reply || k == Scripted }

// A Message is what an application hands to a flow.
type Message struct {
	Kind Kind
	// Client tells the programs at a tunnel's entrance apart.
	Client uint16
	// Handed is when the application handed it over. The receiver gets it in whole microseconds.
	Handed time.Duration
	// Size is that of a made-up message. Any other has the size of its Data.
	Size int
	Data []byte
}

// Bytes returns the size of the message for its application.
func (m *Message) Bytes() int {
	if m.Kind.madeUp() {
		return m.Size
	}
	return len(m.Data)
}

// Prefix is the first byte of a payload that holds an FEC packet of a stream.
const Prefix = 3

// The message of such a packet is a row of pieces, each behind this header:
//
//	kind u3 | first u1 | last u1 | length u11 | client, or the size of a made-up message, u16 | handed, in µs, u32
const (
	headerSize = 8
	kindShift  = 13
	firstFlag  = 1 << 12
	lastFlag   = 1 << 11
	lengthMask = lastFlag - 1
)

const (
	// LongestWhole is the longest message that is never split.
	LongestWhole = 1300
	// room is what a cell's pieces may take, so that its parity still has room for the cell's own time.
	// A whole message that is alone may go up to longestRow.
	room       = 1304
	longestRow = headerSize + LongestWhole
)

type piece struct {
	kind        Kind
	first, last bool
	// tag is the client or the size.
	tag   uint16
	stamp uint32
	data  []byte
}

func (p *piece) appendTo(row []byte) []byte {
	head := uint16(p.kind)<<kindShift | uint16(len(p.data))
	if p.first {
		head |= firstFlag
	}
	if p.last {
		head |= lastFlag
	}
	row = binary.BigEndian.AppendUint16(row, head)
	row = binary.BigEndian.AppendUint16(row, p.tag)
	row = binary.BigEndian.AppendUint32(row, p.stamp)
	return append(row, p.data...)
}

// cutPiece returns false if the row does not begin with a whole piece.
func cutPiece(row []byte) (p piece, rest []byte, ok bool) {
	if len(row) < headerSize {
		return p, nil, false
	}
	head := binary.BigEndian.Uint16(row)
	end := headerSize + int(head&lengthMask)
	if end > len(row) {
		return p, nil, false
	}
	return piece{
		kind: Kind(head >> kindShift), first: head&firstFlag != 0, last: head&lastFlag != 0,
		tag: binary.BigEndian.Uint16(row[2:]), stamp: binary.BigEndian.Uint32(row[4:]), data: row[headerSize:end],
	}, row[end:], true
}

func stampOf(t time.Duration) uint32 { return uint32(t.Microseconds()) }

// timeOf returns the time with the given stamp that is nearest to now. That is right within 35 minutes.
func timeOf(stamp uint32, now time.Duration) time.Duration {
	return now.Truncate(time.Microsecond) - time.Duration(int32(stampOf(now)-stamp))*time.Microsecond
}

// instant is a time for package fec, which takes only differences.
func instant(t time.Duration) time.Time { return time.Unix(0, int64(t)) }
