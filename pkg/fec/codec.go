package fec

import (
	"math/bits"
	"slices"

	"github.com/klauspost/reedsolomon"
)

// ShortBlock is the most packets in a block that is coded over GF(2^8). Longer
// blocks are coded over GF(2^16), whose tables take some 70 MiB once.
const ShortBlock = 256

// Fits reports whether a block may have k data packets and m parity packets:
// k, plus m rounded up to a power of two, is at most 65536.
func Fits(k, m int) bool {
	return k >= 1 && m >= 0 && k < 1<<16 && m < 1<<16 && (m == 0 || k+1<<bits.Len(uint(m-1)) <= 1<<16)
}

// shardSize returns the size to which the shards of a block of n are padded.
func shardSize(n, longest int) int {
	if n > ShortBlock {
		return (longest + 63) &^ 63
	}
	return longest
}

// pad extends a shard with zeros.
func pad(shard []byte, size int) []byte {
	length := len(shard)
	shard = slices.Grow(shard, size-length)[:size]
	clear(shard[length:])
	return shard
}

// codecs keeps the codecs of a few recent block shapes.
type codecs map[[2]int]reedsolomon.Encoder

const maxCodecs = 16

func (c codecs) get(k, m int) (reedsolomon.Encoder, error) {
	if codec, ok := c[[2]int{k, m}]; ok {
		return codec, nil
	}
	// A Cauchy matrix costs little to build, which matters when a timer closes
	// blocks of every length. The inversion cache would grow without limit.
	options := []reedsolomon.Option{reedsolomon.WithMaxGoroutines(1), reedsolomon.WithInversionCache(false)}
	if k+m <= ShortBlock {
		options = append(options, reedsolomon.WithCauchyMatrix())
	}
	codec, err := reedsolomon.New(k, m, options...)
	if err != nil {
		return nil, err
	}
	if len(c) == maxCodecs {
		clear(c)
	}
	c[[2]int{k, m}] = codec
	return codec, nil
}
