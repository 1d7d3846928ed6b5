//go:build linux

package core_test

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/core"
	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/node/tunnel"
	"github.com/veilhop/veilhop/pkg/wire"
)

const (
	deadline = 4 * time.Millisecond
	tick     = 500 * time.Nanosecond // what reading the clock costs
	session  = 7
)

var (
	source                   = netip.MustParseAddrPort("10.0.0.1:7400")
	inKey, nextKey, otherKey = wire.Key{1}, wire.Key{2}, wire.Key{3}
	spareKey                 = wire.Key{4}
)

// A world is the clock and the socket of a relay that hears S and is heard by D
// and E, in virtual time.
type world struct {
	*core.Node
	pacer     *pacer.Pacer
	now, tick time.Duration
	// readCost is the time that each datagram takes to read, and sendCost that of each system call to send.
	readCost, sendCost time.Duration
	// The first sleep after stallAt lasts stall longer.
	stallAt, stall time.Duration
	// The first cell after stallAt is held up this long once it is sealed.
	holdup time.Duration

	sealer   *wire.LinkSealer
	counter  uint64
	arrivals []medium.Datagram
	staged   []copyOfCell
	sent     []copyOfCell
	sends    int
	reads    []time.Duration
}

type copyOfCell struct {
	at   time.Duration
	to   netip.AddrPort
	cell wire.Cell
	data []byte
}

func newWorld(t *testing.T, action control.Action, changes ...func(*control.Part)) *world {
	links := linkkey.New(&settings.Node{
		Hears:      []settings.Peer{{Name: "S"}},
		Neighbours: []settings.Peer{{Name: "D", Channel: "10.0.0.3:7400"}, {Name: "E", Channel: "10.0.0.4:7400"}},
	})
	links.In[0].Hearing.Store(&linkkey.Hearing{Addr: source, Openers: []*wire.LinkOpener{wire.NewLinkOpener(inKey)}})
	for i, key := range []wire.Key{nextKey, otherKey} {
		links.Out[i].Sending.Load().Sealer = wire.NewLinkSealer(key)
	}
	links.Out[0].Sending.Load().Spare = wire.NewLinkSealer(spareKey)
	w := &world{tick: tick, readCost: 2 * time.Microsecond, sealer: wire.NewLinkSealer(inKey)}
	w.Node = core.New(core.Config{
		Budgets: pacer.Costs{}.Budgets(),
		Clock:   w, Channel: w, Links: links, Gateway: tunnel.NewGateway(slog.New(slog.DiscardHandler)), Relays: true, Random: rand.New(rand.NewPCG(1, 1)), Chance: rand.New(rand.NewPCG(3, 3)),
	})
	w.pacer = pacer.New(w, w.Node, w.Budgets)
	part := partOf(action)
	for _, change := range changes {
		change(part)
	}
	if err := w.Install(part); err != nil {
		t.Fatal(err)
	}
	return w
}

func partOf(action control.Action) *control.Part {
	next := control.Hop{To: "D"}
	part := &control.Part{Session: session, Start: time.Unix(0, 0), HeardRate: 1000, Deadline: deadline, Routes: []control.Route{{From: "S", Action: action, Next: next}}}
	if action == control.Queue {
		part.Lanes = []control.Lane{{Rate: 1000, Schedule: schedule.Poisson, Policy: match.Strict(deadline), Dummies: []control.Hop{next}, Shares: []float64{1}}}
	}
	return part
}

// seal returns a cell whose body names the time of its arrival.
func (w *world) seal(at time.Duration, header wire.Header) medium.Datagram {
	var cell wire.Cell
	var body wire.Body
	copy(body[:], at.String())
	w.counter++
	_ = w.sealer.Seal(&cell, w.counter, header, &body)
	return medium.Datagram{Data: cell[:], Length: wire.CellSize, From: source, Stamp: int64(at)}
}

// feed makes a Poisson stream of data arrive.
func (w *world) feed(rate float64, until time.Duration) *world {
	for s := schedule.New(schedule.Poisson, rate, 0, rand.New(rand.NewPCG(2, 2))); s.Epoch() < until; s.Advance() {
		w.arrivals = append(w.arrivals, w.seal(s.Epoch(), wire.Header{Session: session}))
	}
	return w
}

func (w *world) run(until time.Duration) *world {
	for w.now < until {
		w.pacer.Step()
	}
	return w
}

func (w *world) Now() time.Duration   { w.now += w.tick; return w.now }
func (w *world) WallOrigin() int64    { return 0 }
func (w *world) Yield()               {}
func (w *world) Wake()                {}
func (w *world) Park(t time.Duration) { w.SleepUntil(t) }
func (w *world) Drops() uint64        { return 0 }

func (w *world) SleepUntil(t time.Duration) {
	w.now = max(w.now, t+20*time.Microsecond)
	w.suffer()
}

func (w *world) suffer() {
	if w.now > w.stallAt {
		w.now, w.stall = w.now+w.stall, 0
	}
}

func (w *world) Wait(timeout time.Duration) {
	if len(w.arrivals) > 0 {
		timeout = min(timeout, max(time.Duration(w.arrivals[0].Stamp)-w.now, 0))
	}
	w.now += timeout
	w.suffer()
}

func (w *world) Read(limit int) ([]medium.Datagram, bool) {
	n := 0
	w.reads = append(w.reads, w.now)
	for n < min(limit, len(w.arrivals)) && time.Duration(w.arrivals[n].Stamp) <= w.now {
		n++
	}
	read := w.arrivals[:n]
	w.arrivals, w.now = w.arrivals[n:], w.now+time.Duration(n)*w.readCost
	return read, n == limit
}

func (w *world) Add(_ int, cells []byte, to netip.AddrPort) {
	w.sends++
	for cell := range slices.Chunk(cells, wire.CellSize) {
		w.staged = append(w.staged, copyOfCell{to: to, data: cell})
	}
	if w.now > w.stallAt {
		w.now, w.holdup = w.now+w.holdup, 0
	}
}

// Flush puts the copies of each cell side by side.
func (w *world) Flush(int) (int, syscall.Errno) {
	slices.SortStableFunc(w.staged, func(a, b copyOfCell) int { return bytes.Compare(a.data[:8], b.data[:8]) })
	for _, c := range w.staged {
		w.sent = append(w.sent, copyOfCell{at: w.now, to: c.to, cell: wire.Cell(c.data)})
	}
	w.staged, w.now = w.staged[:0], w.now+w.sendCost
	return 0, 0
}
