package wire

import (
	"crypto/cipher"
	"encoding/binary"
)

// A FlowSealer seals payloads end to end.
type FlowSealer struct {
	aead   cipher.AEAD
	nonces nonceSource
}

// NewFlowSealer returns a sealer. Without the key, its bodies cannot be told from random
// bytes, nor put in order. A restarted source may use its flow's key again.
func NewFlowSealer(key Key) *FlowSealer {
	return &FlowSealer{aead: newAEAD(key), nonces: newNonceSource(key)}
}

// Seal pads and seals a payload. It returns ErrSize for one above MaxPayload.
func (s *FlowSealer) Seal(body *Body, payload []byte) error { return s.SealStamped(body, payload, 0) }

// SealStamped is Seal with a number in the last eight bytes of the padding, if the payload
// leaves that many. Only the opener can read it.
func (s *FlowSealer) SealStamped(body *Body, payload []byte, stamp uint64) error {
	if len(payload) > MaxPayload {
		return ErrSize
	}
	s.nonces.next(body[:nonceSize])
	s.seal(body, payload, stamp)
	return nil
}

// seal uses the nonce that the body starts with.
func (s *FlowSealer) seal(body *Body, payload []byte, stamp uint64) {
	plain := body[nonceSize : BodySize-tagSize]
	binary.BigEndian.PutUint16(plain, uint16(len(payload)))
	clear(plain[lengthSize+copy(plain[lengthSize:], payload):])
	if len(payload) <= MaxPayload-stampSize {
		binary.BigEndian.PutUint64(plain[len(plain)-stampSize:], stamp)
	}
	s.aead.Seal(plain[:0], body[:nonceSize], plain, nil)
}

// A FlowOpener opens what a FlowSealer sealed. It does not detect duplicates.
type FlowOpener struct {
	aead  cipher.AEAD
	plain [lengthSize + MaxPayload]byte
}

// NewFlowOpener returns an opener.
func NewFlowOpener(key Key) *FlowOpener { return &FlowOpener{aead: newAEAD(key)} }

// Open returns the payload, which is valid until the next call.
func (o *FlowOpener) Open(body *Body) ([]byte, error) {
	plain, err := o.aead.Open(o.plain[:0], body[:nonceSize], body[nonceSize:], nil)
	if err != nil {
		return nil, ErrOpen
	}
	length := int(binary.BigEndian.Uint16(plain))
	if length > MaxPayload {
		return nil, ErrSize
	}
	return plain[lengthSize : lengthSize+length], nil
}

// Stamp returns the number that was sealed with the latest payload, or zero if there was none.
func (o *FlowOpener) Stamp() uint64 {
	if binary.BigEndian.Uint16(o.plain[:]) > MaxPayload-stampSize {
		return 0
	}
	return binary.BigEndian.Uint64(o.plain[len(o.plain)-stampSize:])
}
