// Package wire is Veilhop's cell format, version 1. docs/wire.md specifies it.
//
// A source seals a payload into a [Body] that only the destination opens. Every
// hop then seals that body into a [Cell] for the next one, so no two hops
// transmit the same bytes.
//
// Sealers and openers do not allocate, and are not safe for concurrent use.
package wire

import (
	"crypto/cipher"
	"errors"

	"golang.org/x/crypto/chacha20poly1305"
)

// Sizes in bytes.
const (
	// CellSize is the UDP payload of every cell.
	CellSize = 1400
	// BodySize is the part of a cell that travels end to end.
	BodySize = CellSize - counterSize - headerSize - tagSize
	// MaxPayload is the most that a body carries.
	MaxPayload = BodySize - nonceSize - lengthSize - tagSize

	counterSize = 8
	headerSize  = 8
	lengthSize  = 2
	stampSize   = 8
	nonceSize   = chacha20poly1305.NonceSize
	tagSize     = chacha20poly1305.Overhead
)

type (
	// A Key seals one direction of one link, or one flow.
	Key [chacha20poly1305.KeySize]byte
	// A Cell is one datagram.
	Cell [CellSize]byte
	// A Body is a payload under its end-to-end seal.
	Body [BodySize]byte
)

// The reasons for which sealing or opening fails.
var (
	ErrSize    = errors.New("wire: wrong size")
	ErrOpen    = errors.New("wire: sealed for another key, or forged")
	ErrReplay  = errors.New("wire: counter already used")
	ErrVersion = errors.New("wire: unknown version")
)

func newAEAD(key Key) cipher.AEAD {
	aead, err := chacha20poly1305.New(key[:])
	if err != nil {
		panic(err) // only in FIPS-only mode: the key's length is right by its type
	}
	return aead
}
