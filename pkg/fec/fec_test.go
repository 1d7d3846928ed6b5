package fec

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/reedsolomon"
	"pgregory.net/rapid"
)

var start time.Time

func must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func encode(t rapid.TB, k, m int, messages ...[]byte) (packets [][]byte) {
	e, err := NewEncoder(EncoderConfig{Data: k, Parity: func(int) int { return m }}, func(p []byte) { packets = append(packets, slices.Clone(p)) })
	must(t, err)
	for _, message := range messages {
		must(t, e.Write(start, message))
	}
	must(t, e.Flush())
	return packets
}

func words(s string) [][]byte { return bytes.Fields([]byte(s)) }

type sink struct {
	*Decoder
	got [][]byte
}

func (s *sink) String() string { return string(bytes.Join(s.got, []byte(" "))) }

func newSink(t rapid.TB, window int) *sink {
	s := &sink{}
	var err error
	s.Decoder, err = NewDecoder(DecoderConfig{Window: window, MaxMessage: 100, MaxWait: time.Second},
		func(_ uint64, message []byte) { s.got = append(s.got, slices.Clone(message)) })
	must(t, err)
	return s
}

func TestAnyKPacketsInAnyOrderRestoreABlock(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k, m := rapid.SampledFrom([]int{1, 2, 7, 40, 300}).Draw(t, "k"), rapid.IntRange(1, 30).Draw(t, "m")
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		messages := make([][]byte, 3*k)
		for i := range messages {
			messages[i] = bytes.Repeat([]byte{byte(rng.Uint32())}, rng.IntN(101))
		}
		var arriving [][]byte
		for block := range slices.Chunk(encode(t, k, m, messages...), k+m) {
			rng.Shuffle(len(block), func(i, j int) { block[i], block[j] = block[j], block[i] })
			arriving = append(append(arriving, block[:k]...), block[:k/2]...) // with duplicates
		}
		rng.Shuffle(len(arriving), func(i, j int) { arriving[i], arriving[j] = arriving[j], arriving[i] })
		s := newSink(t, 1024)
		for _, p := range arriving {
			must(t, s.Receive(start, p))
		}
		if !slices.EqualFunc(s.got, messages, bytes.Equal) {
			t.Fatalf("%d of %d messages, %+v", len(s.got), len(messages), s.Stats())
		}
	})
}

func TestDeliversAtOnceAndWaitsNoLongerThanMaxWait(t *testing.T) {
	packets, s := encode(t, 4, 1, words("a b c d")...), newSink(t, 8)
	must(t, errors.Join(s.Receive(start, packets[0]), s.Receive(start, packets[3])))
	if s.Tick(start.Add(time.Second - 1)); s.String() != "a" {
		t.Errorf("before MaxWait: %q", s)
	}
	s.Tick(start.Add(time.Second))
	must(t, s.Receive(start.Add(time.Second), packets[1]))
	if s.String() != "a d" || s.Stats().Lost != 2 {
		t.Errorf("after MaxWait: %q, %+v", s, s.Stats())
	}
}

func TestRestartedSender(t *testing.T) {
	old, fresh, s := encode(t, 3, 0, words("a b c")...), encode(t, 2, 1, words("x y")...), newSink(t, 8)
	for _, p := range [][]byte{old[0], old[2], fresh[1], old[1], old[0], fresh[2]} {
		must(t, s.Receive(start, p))
	}
	if s.String() != "a c x y" {
		t.Errorf("got %q", s)
	}
}

func TestDamagedPacketsChangeNothing(t *testing.T) {
	packets, s := encode(t, 2, 1, words("a b")...), newSink(t, 8)
	for _, p := range packets {
		for i := range p {
			damaged := slices.Clone(p)
			damaged[i] ^= 0x40
			if !errors.Is(s.Receive(start, damaged), ErrPacket) || !errors.Is(s.Receive(start, p[:i]), ErrPacket) {
				t.Fatalf("accepted damage at byte %d", i)
			}
		}
	}
	must(t, errors.Join(s.Receive(start, packets[1]), s.Receive(start, packets[2])))
	if s.String() != "a b" {
		t.Errorf("got %q", s)
	}
}

// The fixture holds enough of a short and of a long block to restore them.
func TestVersion1Fixture(t *testing.T) {
	data, err := os.ReadFile("testdata/packets-v1.hex")
	must(t, err)
	s := newSink(t, 512)
	for line := range strings.FieldsSeq(string(data)) {
		p, err := hex.DecodeString(line)
		must(t, errors.Join(err, s.Receive(start, p)))
	}
	if s.String() != "one two three four five" || s.Stats().Repaired != 4 {
		t.Errorf("got %q, %+v", s, s.Stats())
	}
}

// FuzzReceive mends each checksum, so that the headers behind it are reached.
func FuzzReceive(f *testing.F) {
	separator := []byte("|||")
	f.Add(bytes.Join(encode(f, 3, 2, words("a bb ccc d e")...)[2:], separator))
	f.Fuzz(func(t *testing.T, data []byte) {
		const window = 16
		s := newSink(t, window)
		for i, p := range bytes.Split(slices.Clone(data), separator) {
			if len(p) > 4 {
				binary.BigEndian.PutUint32(p, crc32.Checksum(p[4:], castagnoli))
			}
			if err := s.Receive(start.Add(time.Duration(i)*100*time.Millisecond), p); err != nil && !errors.Is(err, ErrPacket) {
				t.Fatal(err)
			}
			if s.held+len(s.spare) > window || s.end-s.next > window {
				t.Fatalf("holds %d parity packets and waits for %d messages", s.held+len(s.spare), s.end-s.next)
			}
		}
	})
}

// BenchmarkBlock codes 1280-byte messages and loses the first half as many as
// there is parity. The "library" rows do only the arithmetic.
func BenchmarkBlock(b *testing.B) {
	const size = 1278
	for name, shape := range map[string][2]int{"100+44": {100, 44}, "16384+2400": {16384, 2400}} {
		k, m := shape[0], shape[1]
		codec := library(b, k, m)
		shards, message := reedsolomon.AllocAligned(k+m, size+lengthSize), make([]byte, size)
		packets := encode(b, k, m, slices.Repeat([][]byte{message}, k)...)[m/2:]
		encoder, _ := NewEncoder(EncoderConfig{Data: k, Parity: func(int) int { return m }}, func([]byte) {})
		decoder, _ := NewDecoder(DecoderConfig{Window: k + m, MaxMessage: size}, func(uint64, []byte) {})
		run := func(step string, block func()) {
			b.Run(name+"/"+step, func(b *testing.B) {
				b.SetBytes(int64(k * size))
				for b.Loop() {
					block()
				}
			})
		}
		run("encode/library", func() { must(b, codec.Encode(shards)) })
		run("encode/fec", func() {
			for range k {
				if err := encoder.Write(start, message); err != nil {
					b.Fatal(err)
				}
			}
		})
		run("decode/library", func() {
			for i := range m / 2 {
				shards[i] = shards[i][:0]
			}
			must(b, codec.ReconstructData(shards))
		})
		run("decode/fec", func() {
			decoder.streams = nil
			for _, p := range packets {
				if err := decoder.Receive(start, p); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
