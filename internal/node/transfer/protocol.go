// Package transfer sends a file one way through a tunnel.
//
// The sender connects to the tunnel's listen address over TCP. The source greets
// it with the path's loss, and from then on puts each piece into one cell, without
// the tunnel's short blocks. Each piece that arrives leaves the deliver address as
// one datagram. The sender codes blocks of tens of thousands of pieces, over which
// the bursts of loss average out: that is how Lemma 1's rate is approached.
package transfer

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"

	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/pkg/wire"
)

const version = 1

// A piece is a kind, the transfer's random u32, and then an announcement in JSON
// or an FEC packet.
const (
	kindAnnouncement = 'A'
	kindPacket       = 'P'
	pieceHeader      = 5
	maxPiece         = wire.MaxPayload - 1

	// ChunkSize is the file's bytes in one piece. With its length it fills a
	// multiple of 64 bytes, so long blocks need no padding.
	ChunkSize = 1278
	// maxBlock bounds the memory of both ends, at about 250 MB.
	maxBlock = 1 << 16
)

// An announcement describes the file. It is repeated, since it can be lost.
type announcement struct {
	Version int    `json:"version"`
	Name    string `json:"name"`
	Size    int64  `json:"size"`
	SHA256  string `json:"sha256"`
}

// A Greeting is the line that a source sends to a new connection.
type Greeting struct {
	Version int            `json:"version"`
	Busy    bool           `json:"busy"`
	Channel repair.Channel `json:"channel"`
}

// Greet writes a greeting.
func Greet(w io.Writer, g Greeting) error {
	g.Version = version
	return json.NewEncoder(w).Encode(g)
}

// Confirm tells the sender that the lane has taken every piece.
func Confirm(w io.Writer) error {
	_, err := w.Write([]byte{'\n'})
	return err
}

// ReadPiece reads a u16 length and that many bytes. It returns io.EOF only
// between pieces.
func ReadPiece(r *bufio.Reader) ([]byte, error) {
	var length [2]byte
	if _, err := io.ReadFull(r, length[:]); err != nil {
		return nil, err
	}
	piece := make([]byte, binary.BigEndian.Uint16(length[:]))
	if len(piece) > maxPiece {
		return nil, fmt.Errorf("a piece of %d bytes does not fit a cell", len(piece))
	}
	if _, err := io.ReadFull(r, piece); err != nil {
		return nil, io.ErrUnexpectedEOF
	}
	return piece, nil
}

// Progress is told how much of a transfer's work is done.
type Progress func(name string, done, total int64)
