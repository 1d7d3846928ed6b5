package fec

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klauspost/reedsolomon"
	"pgregory.net/rapid"
)

// library returns the library's own codec for the same code.
func library(t rapid.TB, k, m int) reedsolomon.Encoder {
	options := []reedsolomon.Option{reedsolomon.WithMaxGoroutines(1), reedsolomon.WithInversionCache(false)}
	if k+m <= ShortBlock {
		options = append(options, reedsolomon.WithCauchyMatrix())
	}
	codec, err := reedsolomon.New(k, m, options...)
	must(t, err)
	return codec
}

func TestShortBlocksAreTheLibrarysCode(t *testing.T) {
	var short shortCodec
	rapid.Check(t, func(t *rapid.T) {
		k := rapid.IntRange(1, ShortBlock-1).Draw(t, "k")
		m, size := rapid.IntRange(1, ShortBlock-k).Draw(t, "m"), rapid.IntRange(lengthSize, 300).Draw(t, "size")
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		want, got := reedsolomon.AllocAligned(k+m, size), reedsolomon.AllocAligned(k+m, size)
		for i := range k {
			for j := range size {
				want[i][j] = byte(rng.Uint32())
			}
			copy(got[i], want[i])
		}
		must(t, library(t, k, m).Encode(want))
		if short.encode(k, got); !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatal("the parity differs")
		}
		for _, lost := range rng.Perm(k + m)[:m] {
			got[lost] = nil
		}
		if must(t, short.reconstruct(k, got)); !slices.EqualFunc(got[:k], want[:k], bytes.Equal) {
			t.Fatal("the repaired data differ")
		}
	})
}

func TestBlocksOfEveryLengthLeaveNoGarbage(t *testing.T) {
	const longest = 180
	decoder, err := NewDecoder(DecoderConfig{Window: ShortBlock, MaxMessage: 100}, func(uint64, []byte) {})
	must(t, err)
	packets := 0
	encoder, err := NewEncoder(EncoderConfig{Data: longest, Parity: func(k int) int { return k/3 + 2 }}, func(packet []byte) {
		if packets++; packets%5 != 0 && decoder.Receive(start, packet) != nil {
			t.Error("a packet was refused")
		}
	})
	must(t, err)
	message := make([]byte, 100)
	allocations := testing.AllocsPerRun(3, func() {
		for k := range longest {
			for range k + 1 {
				_ = encoder.Write(start, message) // the decoder's counts would show a failure
			}
			_ = encoder.Flush()
		}
	})
	// The decoder notes each damaged block in two small objects.
	if stats := decoder.Stats(); allocations > 3*longest || stats.Lost > 0 || stats.Repaired < stats.Delivered/6 {
		t.Errorf("%v allocations for %d blocks; %+v", allocations, longest, stats)
	}
}
