package fec

import (
	"slices"
	"time"
)

// maxBlocks bounds the blocks that wait for packets at one time.
const maxBlocks = 64

// A block gathers parity until there is as much as there are missing messages.
type block struct {
	first         uint64
	k, m, size    int
	missing, held int
	parity        [][]byte
}

func (b *block) end() uint64 { return b.first + uint64(b.k) }

func (d *Decoder) receiveParity(now time.Time, p *packet) bool {
	end := p.number + uint64(p.k)
	d.extend(now, end)
	if end <= d.next || !d.kept(p.number) {
		return true
	}
	b := d.blockOf(p)
	if b.k != p.k || b.m != p.m || b.size != len(p.shard) {
		return false
	}
	if b.parity[p.index] == nil {
		var buffer []byte
		if n := len(d.spare); n > 0 {
			buffer, d.spare = d.spare[n-1], d.spare[:n-1]
		}
		b.parity[p.index] = append(buffer[:0], p.shard...)
		b.held++
		d.held++
	}
	ok := d.repair(b)
	for d.held >= d.config.Window || len(d.blocks) > maxBlocks {
		d.forget(d.blocks[0])
	}
	return ok
}

func (d *Decoder) blockOf(p *packet) *block {
	if i := slices.IndexFunc(d.blocks, func(b *block) bool { return b.first == p.number }); i >= 0 {
		return d.blocks[i]
	}
	b := &block{first: p.number, k: p.k, m: p.m, size: len(p.shard), parity: make([][]byte, p.m)}
	for number := b.first; number < b.end(); number++ {
		if !d.slot(number).present {
			b.missing++
		}
	}
	d.blocks = append(d.blocks, b)
	return b
}

func (d *Decoder) forget(b *block) {
	for _, shard := range b.parity {
		if shard != nil {
			d.spare = append(d.spare, shard)
		}
	}
	d.held -= b.held
	d.blocks = slices.DeleteFunc(d.blocks, func(other *block) bool { return other == b })
}

// repair rebuilds the missing messages of b once it can. It returns false if
// the block's packets contradict each other.
func (d *Decoder) repair(b *block) bool {
	if b.held < b.missing {
		return true
	}
	defer d.forget(b)
	if b.missing == 0 || !d.kept(b.first) {
		return true
	}
	d.shards = d.shards[:0]
	for number := b.first; number < b.end(); number++ {
		switch s := d.slot(number); {
		case !s.present:
			s.shard = s.shard[:0]
		case shardLength(s.shard) > b.size:
			return false
		default:
			s.shard = pad(s.shard[:shardLength(s.shard)], b.size)
		}
		d.shards = append(d.shards, d.slot(number).shard)
	}
	d.shards = append(d.shards, b.parity...)
	if d.codec.reconstruct(b.k, d.shards) != nil {
		return false
	}
	for i, shard := range d.shards[:b.k] {
		number := b.first + uint64(i)
		if s := d.slot(number); !s.present {
			if shardLength(shard) > min(b.size, d.config.MaxMessage+lengthSize) {
				return false
			}
			s.shard, s.present = shard, true
			if number >= d.next {
				d.stats.Repaired++
			}
		}
	}
	return true
}
