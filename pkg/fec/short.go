package fec

import "github.com/klauspost/reedsolomon"

// A shortCodec computes the library's Cauchy code with the library's field
// arithmetic. It does without the library's codecs because a timer closes blocks
// of every length. Each shape would need a codec with up to 1 MB of scratch space
// that outlives a garbage collection, and the heap would keep growing.
type shortCodec struct {
	field         reedsolomon.LowLevel
	missing, used []int
	matrix        []byte
}

// weight is the share of a data shard in a parity shard, by their places in the block.
func weight(parity, data int) byte { return reedsolomon.Inv(byte(parity ^ data)) }

// add adds the data shards that are there to a parity shard. In this field that
// also takes them out of it.
func (c *shortCodec) add(k int, shards [][]byte, parity int) {
	for data, shard := range shards[:k] {
		if len(shard) > 0 {
			c.field.GalMulSliceXor(weight(parity, data), shard, shards[parity])
		}
	}
}

func (c *shortCodec) encode(k int, shards [][]byte) {
	for parity := k; parity < len(shards); parity++ {
		c.add(k, shards, parity)
	}
}

// reconstruct solves one equation for each missing shard, by Gauss-Jordan
// elimination. No minor of a Cauchy matrix is zero, so no pivot is.
func (c *shortCodec) reconstruct(k int, shards [][]byte) error {
	c.missing, c.used, c.matrix = c.missing[:0], c.used[:0], c.matrix[:0]
	for i, shard := range shards {
		if i < k && len(shard) == 0 {
			c.missing = append(c.missing, i)
		} else if i >= k && len(shard) > 0 && len(c.used) < len(c.missing) {
			c.used = append(c.used, i)
			c.add(k, shards, i)
			for _, data := range c.missing {
				c.matrix = append(c.matrix, weight(i, data))
			}
		}
	}
	n := len(c.missing)
	if len(c.used) < n {
		return reedsolomon.ErrTooFewShards
	}
	row := func(i int) (weights, sum []byte) { return c.matrix[i*n:][:n], shards[c.used[i]] }
	for i := range n {
		weights, sum := row(i)
		scale := reedsolomon.Inv(weights[i])
		c.field.GalMulSlice(scale, weights, weights)
		c.field.GalMulSlice(scale, sum, sum)
		for j := range n {
			if otherWeights, otherSum := row(j); j != i {
				factor := otherWeights[i]
				c.field.GalMulSliceXor(factor, weights, otherWeights)
				c.field.GalMulSliceXor(factor, sum, otherSum)
			}
		}
	}
	for i, data := range c.missing {
		shards[data] = append(shards[data], shards[c.used[i]]...)
	}
	return nil
}
