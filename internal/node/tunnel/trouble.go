//go:build linux

package tunnel

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/internal/node/control"
)

const logEvery = 5 * time.Second

// The kinds of warning.
const (
	unheardWarning = iota
	strayWarning
	overrunWarning
	portWarning
	tcpWarning
)

// trouble is what went wrong at the applications' side of a node's tunnels. It keeps the first
// warning of each kind, so that trouble with every datagram makes no garbage.
type trouble struct {
	log      *slog.Logger
	logged   time.Time
	warnings [control.MostWarnings]string

	// The rest is not logged yet. Dropping is the latest tunnel with drops, and undelivered the kernel's latest refusal.
	fresh       []string
	drops       Drops
	dropping    *control.Stream
	undelivered error
}

func (t *trouble) lacks(kind int) bool { return t.warnings[kind] == "" }

func (t *trouble) warn(kind int, format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	t.warnings[kind] = text[:min(len(text), control.LongestWarning)]
	t.fresh = append(t.fresh, text)
}

func (t *trouble) nobodyListens(deliver netip.AddrPort) {
	if t.lacks(unheardWarning) {
		t.warn(unheardWarning, "datagrams were lost because nobody listened at %v; start the server there, on this node's own host or namespace, or correct deliver", deliver)
	}
}

func (t *trouble) strayReply(from, deliver netip.AddrPort) {
	if t.lacks(strayWarning) {
		t.warn(strayWarning, "replies from %v were dropped, because they must come from %v; bind the server to that address, and have it answer from the same port", from, deliver)
	}
}

func (t *trouble) closedPort(cause error) {
	if t.lacks(portWarning) {
		t.warn(portWarning, "a tunnel was closed for some or all of its session: %v", cause)
	}
}

func (t *trouble) brokenTCP(text string) {
	if t.lacks(tcpWarning) {
		t.warn(tcpWarning, "%s", text)
	}
}

func (t *trouble) dropped(tunnel *control.Stream, drops Drops) {
	t.drops.add(drops)
	t.dropping = tunnel
	if drops.Overrun == 0 || !t.lacks(overrunWarning) {
		return
	}
	who := "a program overran the tunnel at"
	if !tunnel.Listen.IsValid() {
		who = "a server's replies overran the tunnel from"
	}
	data, parity := tunnel.Code.Block()
	cells := tunnel.Code.Channel.Rate * float64(data) / float64(data+parity)
	t.warn(overrunWarning, "%s %v, and datagrams were dropped; it takes at most %.1f kB a second (%.0f cells), and a datagram may wait %v; "+
		"send less, raise rate, or for bursts raise max_wait under traffic", who, nameOf(tunnel), cells*stream.LongestWhole/1000, cells, tunnel.Wait)
}

func nameOf(tunnel *control.Stream) netip.AddrPort { return cmp.Or(tunnel.Listen, tunnel.Answers) }

// Warnings returns the first trouble of each kind. Some may be empty.
func (g *Gateway) Warnings() []string {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	warnings := g.trouble.warnings
	return warnings[:]
}

// ForgetWarnings is for a daemon that outlives a run.
func (g *Gateway) ForgetWarnings() {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	clear(g.trouble.warnings[:])
}

func (t *trouble) logIfDue(now time.Time) {
	if now.Sub(t.logged) >= logEvery {
		t.logNow(now)
	}
}

// logNow writes a line for each kind of trouble since the last time that it did.
func (t *trouble) logNow(now time.Time) {
	warn := func(message string, args ...any) {
		t.logged = now
		t.log.Warn(message, args...)
	}
	if t.drops.Oversized > 0 {
		warn("dropped datagrams that are too long", "tunnel", nameOf(t.dropping), "count", t.drops.Oversized, "limit", workload.MaxBytes)
	}
	if t.drops.Overrun > 0 {
		warn("dropped datagrams because the application outruns the lane", "tunnel", nameOf(t.dropping), "count", t.drops.Overrun, "cells_per_second", int(t.dropping.Code.Goodput()))
	}
	for _, text := range t.fresh {
		warn(text)
	}
	if t.undelivered != nil {
		warn("cannot hand datagrams to the application", "error", t.undelivered)
	}
	t.drops, t.fresh, t.undelivered = Drops{}, nil, nil
}
