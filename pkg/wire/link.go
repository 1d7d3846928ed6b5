package wire

import (
	"crypto/cipher"
	"encoding/binary"
)

const (
	version   = 1
	flagDummy = 1
)

// A Header tells the next hop what a cell is. It travels encrypted.
type Header struct {
	Dummy bool
	// Label selects a route at the next hop, and means nothing anywhere else.
	Label uint16
	// Session is the number of the session in which the label holds.
	Session uint32
}

// A LinkSealer seals cells for one neighbour.
type LinkSealer struct {
	aead  cipher.AEAD
	nonce [nonceSize]byte
	last  uint64
}

// NewLinkSealer returns a sealer. No other sealer may ever use the same key.
func NewLinkSealer(key Key) *LinkSealer { return &LinkSealer{aead: newAEAD(key)} }

// Seal writes a cell. The counter travels in the clear, so a sender keeps one
// counter for all its links: one for each link would name the recipient. Seal
// returns ErrReplay unless the counter is above zero and every earlier one.
func (s *LinkSealer) Seal(cell *Cell, counter uint64, header Header, body *Body) error {
	if counter <= s.last {
		return ErrReplay
	}
	s.last = counter
	binary.BigEndian.PutUint64(cell[:], counter)
	copy(s.nonce[nonceSize-counterSize:], cell[:counterSize])
	plain := cell[counterSize : CellSize-tagSize]
	plain[0], plain[1] = version, 0
	if header.Dummy {
		plain[1] = flagDummy
	}
	binary.BigEndian.PutUint16(plain[2:], header.Label)
	binary.BigEndian.PutUint32(plain[4:], header.Session)
	copy(plain[headerSize:], body[:])
	s.aead.Seal(plain[:0], s.nonce[:], plain, nil)
	return nil
}

// A LinkOpener opens the cells of one neighbour, each at most once.
type LinkOpener struct {
	aead   cipher.AEAD
	nonce  [nonceSize]byte
	plain  [headerSize + BodySize]byte
	window replayWindow
}

// NewLinkOpener returns an opener with an empty replay window.
func NewLinkOpener(key Key) *LinkOpener { return &LinkOpener{aead: newAEAD(key)} }

// Open returns a cell's contents, and leaves the datagram unchanged. The body is
// valid until the next call.
func (o *LinkOpener) Open(datagram []byte) (Header, *Body, error) {
	if len(datagram) != CellSize {
		return Header{}, nil, ErrSize
	}
	counter := binary.BigEndian.Uint64(datagram)
	if !o.window.fresh(counter) {
		return Header{}, nil, ErrReplay
	}
	copy(o.nonce[nonceSize-counterSize:], datagram[:counterSize])
	plain, err := o.aead.Open(o.plain[:0], o.nonce[:], datagram[counterSize:], nil)
	if err != nil {
		return Header{}, nil, ErrOpen
	}
	o.window.mark(counter)
	if plain[0] != version {
		return Header{}, nil, ErrVersion
	}
	return Header{
		Dummy:   plain[1]&flagDummy != 0,
		Label:   binary.BigEndian.Uint16(plain[2:]),
		Session: binary.BigEndian.Uint32(plain[4:]),
	}, (*Body)(plain[headerSize:]), nil
}
