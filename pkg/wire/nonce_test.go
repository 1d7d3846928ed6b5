package wire

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"testing"

	"golang.org/x/crypto/chacha20poly1305"
)

// sealAll returns bodies whose payload, length and stamp all follow from their number.
func sealAll(t *testing.T, sealer *FlowSealer, count int) []Body {
	bodies := make([]Body, count)
	for i := range bodies {
		if err := sealer.SealStamped(&bodies[i], payloadOf(i), uint64(i)); err != nil {
			t.Fatal(err)
		}
	}
	return bodies
}

func payloadOf(number int) []byte { return bytes.Repeat([]byte{byte(number)}, number%1280) }

// tellingBits returns the bits that are not a fair coin, alone or against the body before.
// A constant, a counter, a clock and a length all have such bits. Chance gives one in 10¹⁰ calls.
func tellingBits(bodies []Body) (bits []int) {
	half, limit := float64(len(bodies)-1)/2, 8*math.Sqrt(float64(len(bodies)))/2
	for bit := range 8 * BodySize {
		ones, changes := 0, 0
		for i := 1; i < len(bodies); i++ {
			now, before := bodies[i][bit/8]>>(bit%8)&1, bodies[i-1][bit/8]>>(bit%8)&1
			ones += int(now)
			changes += int(now ^ before)
		}
		if math.Abs(float64(ones)-half) > limit || math.Abs(float64(changes)-half) > limit {
			bits = append(bits, bit)
		}
	}
	return bits
}

func TestARelayCannotNumberOrDateBodies(t *testing.T) {
	sealer := NewFlowSealer(Key{1})
	bodies := sealAll(t, sealer, 1000)
	if bits := tellingBits(bodies); len(bits) > 0 {
		t.Errorf("bits %v say something", bits)
	}
	for i := range bodies {
		binary.BigEndian.PutUint64(bodies[i][saltSize:], uint64(i))
		sealer.seal(&bodies[i], payloadOf(i), uint64(i))
	}
	const lowestOfCount = 8 * (nonceSize - 1)
	if !slices.Contains(tellingBits(bodies), lowestOfCount) {
		t.Error("control: nonces that count up were not noticed")
	}
}

func TestNoncesAreUniqueAcrossRestarts(t *testing.T) {
	seen := map[[nonceSize - saltSize]byte]bool{} // without the salt, which would hide a repeated count
	for restart := range 20 {
		source := newNonceSource(Key{1})
		for range 5000 {
			var nonce [nonceSize]byte
			source.next(nonce[:])
			block := [nonceSize - saltSize]byte(nonce[saltSize:])
			if seen[block] {
				t.Fatalf("%x came again after restart %d", block, restart)
			}
			seen[block] = true
		}
	}
}

func TestTheOrderOfNoncesFollowsFromTheFlowsKey(t *testing.T) {
	first := func(key Key) string {
		var nonce [nonceSize]byte
		source := newNonceSource(key)
		source.count = 0
		source.next(nonce[:])
		return string(nonce[saltSize:])
	}
	original, restarted, other := first(Key{1}), first(Key{1}), first(Key{2})
	if restarted != original || other == original {
		t.Errorf("count 1 is %x, after a restart %x, and under another key %x", original, restarted, other)
	}
}

// The receiver here is written from the table in docs/wire.md, which every release follows.
func TestAnyVersion1ReceiverOpensTheBodies(t *testing.T) {
	key := Key{1}
	aead, err := chacha20poly1305.New(key[:])
	if err != nil {
		t.Fatal(err)
	}
	for i, body := range sealAll(t, NewFlowSealer(key), 100) {
		plain, err := aead.Open(nil, body[:12], body[12:], nil)
		if err != nil {
			t.Fatalf("body %d: %v", i, err)
		}
		payload, stamp := plain[2:2+binary.BigEndian.Uint16(plain)], binary.BigEndian.Uint64(plain[1332:])
		if !bytes.Equal(payload, payloadOf(i)) || stamp != uint64(i) {
			t.Fatalf("body %d has the payload %x and the stamp %d", i, payload, stamp)
		}
	}
}

func BenchmarkFlowSeal(b *testing.B) {
	sealer, body, payload := NewFlowSealer(Key{1}), new(Body), make([]byte, 1280)
	b.ReportAllocs()
	for b.Loop() {
		_ = sealer.Seal(body, payload) // which fits
	}
}
