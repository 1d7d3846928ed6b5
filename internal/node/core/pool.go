//go:build linux

package core

import (
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/pkg/wire"
)

// A cell waits in a lane, or is held by a link or a mix.
type cell struct {
	passage
	body wire.Body
	free *cell
}

// A pool holds the cells of all of a node's lanes: match.MaxCells at most. It
// grows to what the traffic needs, and reuses the most recently freed first.
type pool struct {
	free *cell
	used int
}

// get returns nil if the pool is exhausted.
func (p *pool) get() *cell {
	if p.used == match.MaxCells {
		return nil
	}
	p.used++
	c := p.free
	if c == nil {
		return new(cell)
	}
	p.free = c.free
	return c
}

func (p *pool) put(c *cell) {
	p.used--
	c.free, p.free = p.free, c
}
