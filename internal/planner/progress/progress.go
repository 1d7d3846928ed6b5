// Package progress turns the steps of a plan, however they nest, into one share that never falls. It is
// also how long work learns that it is to stop.
package progress

import (
	"context"
	"sync"
)

// Total is the number of steps in which the whole work is reported.
const Total = 1000

// A Meter stands for a part of the work. It is safe for concurrent use. The zero Meter reports to nobody, and never stops.
type Meter struct {
	whole *whole
	// from and to are the shares of the whole at which this part begins and ends.
	from, to float64
}

type whole struct {
	ctx    context.Context
	report func(done int)

	mutex sync.Mutex
	done  int
}

// New returns the Meter of the whole work. Report is told how many of Total steps are done.
func New(ctx context.Context, report func(done int)) Meter {
	return Meter{whole: &whole{ctx: ctx, report: report}, to: 1}
}

// Part returns the Meter of what lies between two shares of m.
func (m Meter) Part(from, to float64) Meter { return Meter{m.whole, m.at(from), m.at(to)} }

// Nth returns the Meter of one of so many equal parts, counted from zero.
func (m Meter) Nth(i, parts int) Meter {
	return m.Part(float64(i)/float64(parts), float64(i+1)/float64(parts))
}

func (m Meter) at(share float64) float64 { return m.from + share*(m.to-m.from) }

// Step reports how much of the part is done. It returns an error if the work is to stop.
func (m Meter) Step(done, total int) error {
	if m.whole == nil {
		return nil
	}
	m.whole.reach(int(Total * m.at(float64(done)/float64(total))))
	return m.Err()
}

func (w *whole) reach(done int) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if done > w.done {
		w.done = done
		w.report(done)
	}
}

// Err returns an error if the work is to stop.
func (m Meter) Err() error {
	if m.whole == nil {
		return nil
	}
	return m.whole.ctx.Err()
}
