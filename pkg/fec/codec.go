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

// A codec computes the shards of blocks: k data shards, and then the parity.
type codec struct {
	short shortCodec
	// long is the library's codec for the latest shape of long block.
	long  reedsolomon.Encoder
	shape [2]int
}

// encode fills in the parity shards, which must be zero.
func (c *codec) encode(k int, shards [][]byte) error {
	if len(shards) <= ShortBlock {
		c.short.encode(k, shards)
		return nil
	}
	if err := c.reshape(k, len(shards)-k); err != nil {
		return err
	}
	return c.long.Encode(shards)
}

// reconstruct fills in the empty data shards, and may spoil the parity. The
// shards that are there must have one size.
func (c *codec) reconstruct(k int, shards [][]byte) error {
	if len(shards) <= ShortBlock {
		return c.short.reconstruct(k, shards)
	}
	if err := c.reshape(k, len(shards)-k); err != nil {
		return err
	}
	return c.long.ReconstructData(shards)
}

func (c *codec) reshape(k, m int) error {
	if c.shape == [2]int{k, m} {
		return nil
	}
	long, err := reedsolomon.New(k, m, reedsolomon.WithMaxGoroutines(1))
	if err == nil {
		c.long, c.shape = long, [2]int{k, m}
	}
	return err
}
