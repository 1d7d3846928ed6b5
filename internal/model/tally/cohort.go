package tally

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/veilhop/veilhop/internal/model/steady"
)

// Levels are the shares of the cells for which a Cohort gives the delay. The p99 of a whole run can
// lie anywhere in one session's tail, so they are closer together there.
var Levels = [...]float64{
	0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.84, 0.87, 0.9,
	0.925, 0.945, 0.96, 0.97, 0.98, 0.985, 0.99, 0.993, 0.995, 0.997, 0.999, 1,
}

// A Cohort is the cells that entered a path or a node during a steady window, and what became of them.
type Cohort struct {
	Entered uint64 `json:"entered"`
	Passed  uint64 `json:"passed"`
	// Timed counts those that passed with a known delay. Waited is their total, in seconds.
	Timed  uint64  `json:"timed"`
	Waited float64 `json:"waited"`
	// Delays holds, for each of Levels, the delay of the cell with that Rank. Only a path has it.
	Delays []time.Duration `json:"delays,omitempty"`
}

// Add adds the counts of another end or another boot, and keeps the delays of the one with more cells.
func (c *Cohort) Add(o Cohort) {
	if o.Timed > c.Timed {
		c.Delays = o.Delays
	}
	c.Entered, c.Passed, c.Timed, c.Waited = c.Entered+o.Entered, c.Passed+o.Passed, c.Timed+o.Timed, c.Waited+o.Waited
}

// Longest returns the longest delay, or zero if the cohort has none.
func (c *Cohort) Longest() time.Duration {
	if len(c.Delays) == 0 {
		return 0
	}
	return c.Delays[len(c.Delays)-1]
}

// LiveCohort is a Cohort that is still counting. Its times count from the start of the session.
type LiveCohort struct {
	window                 steady.Window
	until                  atomic.Int64
	entered, passed, timed atomic.Uint64
	waited                 atomic.Uint64 // the bits of a float64
	// delays holds each one beyond the window's least, divided by scale. Least and most bound the delays.
	delays      *LiveHistogram
	scale       time.Duration
	least, most atomic.Int64
}

// Open must come before all else. With spread, the cohort keeps the distribution of its delays.
func (c *LiveCohort) Open(w steady.Window, spread bool) {
	c.window = w
	c.until.Store(int64(w.Until))
	c.least.Store(math.MaxInt64)
	c.most.Store(math.MinInt64)
	if spread {
		const longestDrain = 10 * time.Second // which leaves the histogram room for six times as much
		c.delays, c.scale = &LiveHistogram{}, 1+max(w.Drain-w.Least, 0)/longestDrain
	}
}

// End says that the session is no longer than this.
func (c *LiveCohort) End(length time.Duration) {
	c.until.Store(min(c.until.Load(), int64(c.window.Within(length).Until)))
}

func (c *LiveCohort) holds(entered time.Duration) bool {
	return entered >= c.window.From && int64(entered) < c.until.Load()
}

// Enter counts cells that enter.
func (c *LiveCohort) Enter(at time.Duration, cells int) {
	if c.holds(at) {
		c.entered.Add(uint64(cells))
	}
}

// Pass counts a cell that has got through.
func (c *LiveCohort) Pass(entered, left time.Duration) {
	if !c.holds(entered) {
		return
	}
	delay := left - entered
	c.passed.Add(1)
	c.timed.Add(1)
	c.waited.Store(math.Float64bits(math.Float64frombits(c.waited.Load()) + delay.Seconds()))
	if c.delays != nil {
		c.delays.Observe((delay - c.window.Least) / c.scale)
		c.least.Store(min(c.least.Load(), int64(delay)))
		c.most.Store(max(c.most.Load(), int64(delay)))
	}
}

// PassUntimed counts one that does not say when it entered. It is taken to have been as quick as can be.
func (c *LiveCohort) PassUntimed(left time.Duration) {
	if c.holds(left - c.window.Least) {
		c.passed.Add(1)
	}
}

// Snapshot returns the counts so far.
func (c *LiveCohort) Snapshot() Cohort {
	s := Cohort{Entered: c.entered.Load(), Passed: c.passed.Load(), Timed: c.timed.Load(), Waited: math.Float64frombits(c.waited.Load())}
	if c.delays != nil && s.Timed > 0 {
		delays, least, most := c.delays.Snapshot(), time.Duration(c.least.Load()), time.Duration(c.most.Load())
		for _, level := range Levels {
			s.Delays = append(s.Delays, max(least, min(c.window.Least+c.scale*delays.Quantile(level), most)))
		}
		s.Delays[0], s.Delays[len(Levels)-1] = least, most
	}
	return s
}
