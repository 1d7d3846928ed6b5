//go:build linux

package tunnel

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/internal/node/alarm"
	"github.com/veilhop/veilhop/internal/node/control"
)

// A Gateway serves the flow ends of the session that runs, and holds the ports of that session alone.
type Gateway struct {
	active atomic.Pointer[Wiring]
	wake   chan struct{}

	mutex          sync.Mutex
	latest, served *Wiring
	// former is the one before served, for as long as its cells are carried, or nil.
	former    *Wiring
	libraries map[string]*workload.Library
	sockets   sockets
	books     books
	trouble   trouble
}

// NewGateway returns a gateway without ports.
func NewGateway(log *slog.Logger) *Gateway {
	idle := &Wiring{part: &control.Part{}}
	g := &Gateway{wake: make(chan struct{}, 1), latest: idle, served: idle, trouble: trouble{log: log}}
	g.sockets.trouble = &g.trouble
	g.active.Store(idle)
	return g
}

// Stock replaces the recordings that parts can name.
func (g *Gateway) Stock(libraries []*workload.Library) {
	byName := map[string]*workload.Library{}
	for _, library := range libraries {
		byName[library.Name] = library
	}
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.libraries = byName
}

// Prepare builds the ends of a part that is yet to start.
func (g *Gateway) Prepare(part *control.Part) (*Wiring, error) {
	g.mutex.Lock()
	libraries := g.libraries
	g.mutex.Unlock()
	w, err := g.wire(part, libraries) // without the lock, so that the session that runs does not wait
	if err != nil {
		return nil, err
	}
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.latest = w
	select {
	case g.wake <- struct{}{}:
	default:
	}
	return w, nil
}

// Run serves the active wiring until ctx is done. It sleeps while no part asks for it.
func (g *Gateway) Run(ctx context.Context) error {
	clock, err := alarm.New()
	if err != nil {
		return err
	}
	defer clock.Close()
	defer g.shutDown()
	for due := time.Now(); ctx.Err() == nil; {
		period, err := g.tick(time.Now())
		if err != nil {
			return err
		}
		if period == 0 {
			select {
			case <-ctx.Done():
			case <-g.wake:
			}
			continue
		}
		// The ticks keep their grid. Of those that the work has overrun, the last comes at once.
		due = due.Add(max(time.Since(due).Truncate(period), period))
		clock.Sleep(time.Until(due))
	}
	return nil
}

func (g *Gateway) shutDown() {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.served.passPorts(&Wiring{})
}

// tick does all that is due, and returns the time between ticks, or zero if none is needed.
func (g *Gateway) tick(wall time.Time) (period time.Duration, err error) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	active := g.active.Load()
	if active != g.served {
		g.change(active, wall)
	}
	now := wall.Sub(g.served.start)
	g.openPorts(now)
	if err := g.served.serve(now); err != nil {
		return 0, err
	}
	if err := g.serveFormer(wall); err != nil {
		return 0, err
	}
	g.trouble.logIfDue(wall)
	return g.period(wall), nil
}

func (g *Gateway) period(wall time.Time) time.Duration {
	var period time.Duration
	for _, w := range [...]*Wiring{g.former, g.served, g.latest} {
		if w != nil && w.period > 0 && (period == 0 || w.period < period) {
			period = w.period
		}
	}
	if g.latest == g.served {
		return period
	}
	// A slow clock must not hold up the change of session.
	return min(period, max(g.latest.start.Sub(wall), control.LeastPoll))
}
