//go:build linux

package tunnel

import (
	"fmt"
	"net/netip"
	"time"
)

const logEvery = 5 * time.Second

// trouble is what went wrong at the applications' side of a node's tunnels.
type trouble struct {
	logged time.Time
	// unheard and stray describe the latest of each.
	unheard, stray string
	fresh          []string // not logged yet
}

func (t *trouble) note(latest *string, format string, addresses ...netip.AddrPort) {
	if text := fmt.Sprintf(format, addresses[0], addresses[len(addresses)-1]); text != *latest && len(t.fresh) < 8 {
		*latest, t.fresh = text, append(t.fresh, text)
	}
}

func (t *trouble) nobodyListens(deliver netip.AddrPort) {
	t.note(&t.unheard, "datagrams were lost because nobody listened at %[1]v; start the server there, on this node's own host or namespace, or correct deliver", deliver)
}

func (t *trouble) strayReply(from, deliver netip.AddrPort) {
	t.note(&t.stray, "replies from %v were dropped, because they must come from %v; bind the server to that address, and have it answer from the same port", from, deliver)
}

// Warnings returns the latest trouble of each kind. Some may be empty.
func (g *Gateway) Warnings() []string {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	return []string{g.unheard, g.stray}
}

// logDrops writes a line for each kind of drop since the last time that it did.
func (g *Gateway) logDrops(now time.Time) {
	warn := func(message string, args ...any) {
		g.logged = now
		g.log.Warn(message, args...)
	}
	for e := range g.inUse {
		if e.sender == nil {
			continue
		}
		tunnel := e.Listen
		if !tunnel.IsValid() {
			tunnel = e.Answers
		}
		if n := e.sender.counts.Oversized - e.logged.Oversized; n > 0 {
			warn("dropped datagrams that are too long", "tunnel", tunnel, "count", n, "limit", MaxDatagram)
		}
		if n := e.sender.counts.Overrun - e.logged.Overrun; n > 0 {
			warn("dropped datagrams because the application outruns the lane", "tunnel", tunnel, "count", n, "cells_per_second", int(e.Code.Goodput()))
		}
		e.logged = e.sender.counts
	}
	for _, text := range g.fresh {
		warn(text)
	}
	if g.fresh = nil; g.outbox.failure != nil {
		warn("cannot hand datagrams to the application", "error", g.outbox.failure)
		g.outbox.failure = nil
	}
}
