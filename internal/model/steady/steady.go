// Package steady says which part of a session stands for its steady state.
//
// A session starts with empty queues, and ends with cells still on their way. So every figure
// is taken from the cells that enter after the queues have settled, and early enough to get
// through. The planner, the simulator and the daemons all count by these windows.
package steady

import (
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
)

// Endless is the length of a session that lasts until it is stopped.
const Endless = schedule.Never

// A Window is the time in which cells must enter to count, from the start of the session.
type Window struct {
	From  time.Duration `json:"from"`
	Until time.Duration `json:"until"`
	// Least and Drain are the shortest and the longest that a cell then takes.
	Least time.Duration `json:"least,omitzero"`
	Drain time.Duration `json:"drain,omitzero"`
}

// Within returns w for a session that ends after the given length, if that is early.
func (w Window) Within(length time.Duration) Window {
	w.Until = min(w.Until, length-w.Drain)
	return w
}

// Seconds returns the length of w, or zero.
func (w Window) Seconds() float64 { return max(w.Until-w.From, 0).Seconds() }

// A Load is the data cells per second that reach a lane, and their mean wait in seconds.
type Load struct{ In, Wait float64 }

// A Passage is the time that cells take through a path, or through a part of it.
type Passage struct {
	// Settle is how long its queues take to forget that they were empty.
	Settle       time.Duration
	Least, Drain time.Duration
	// Period is the longest time between the flushes of its mixes, or in which a relay's policies take turns.
	Period time.Duration
}

// guard covers the time by which nodes differ in changing the session.
const guard = 2 * time.Millisecond

// Window returns the part of a session that counts. Its length is a whole number of periods.
func (p Passage) Window(length time.Duration) Window {
	w := Window{From: p.Settle + guard, Until: Endless, Least: p.Least, Drain: p.Drain + guard}
	if w = w.Within(length); p.Period > 0 && w.Until > w.From {
		w.Until -= (w.Until - w.From) % p.Period
	}
	return w
}

// Needs returns the shortest session whose window is a tenth of it, and a period.
func (p Passage) Needs() time.Duration {
	ends := p.Settle + p.Drain + 2*guard
	return ends + max(ends/9, p.Period)
}

// Passages are those of one layout.
type Passages struct {
	// Flows is indexed like the layout's. Relays holds, for each flow, those of its relays in order.
	Flows  []Passage
	Relays [][]Passage
	// Air is for all that is sent. It settles when the last visible relay has begun.
	Air Passage
}

// longest bounds every time here, so that sums of them do not overflow.
const longest = 1e6 // seconds

func duration(seconds float64) time.Duration {
	return time.Duration(min(seconds, longest) * float64(time.Second))
}

// A transit adds up delays that are independent of each other.
type transit struct {
	least, most, batch time.Duration
	mean, variance     float64
}

// hold adds a delay from zero up to most. Its deviation is taken as its mean, as for an
// exponential one, but at most that of a uniform one.
func (t *transit) hold(mean float64, most time.Duration) {
	deviation := min(mean, most.Seconds()/math.Sqrt(12))
	t.most, t.mean, t.variance = t.most+most, t.mean+mean, t.variance+deviation*deviation
}

func (t *transit) cross(hop lanes.Hop) {
	least := max(hop.Delay-hop.Jitter, 0)
	t.least, t.batch = t.least+least, max(t.batch, hop.Mix.Batch)
	t.hold((hop.Link.Mean() - least).Seconds(), hop.Delay+hop.Jitter-least)
	t.hold(hop.Mix.Mean().Seconds(), hop.Mix.Longest())
}

// drain returns a time within which all but about one cell in a thousand get through.
func (t *transit) drain() time.Duration {
	return t.least + min(t.most, duration(t.mean+6*math.Sqrt(t.variance)))
}

// Of takes the loads of l's lanes.
func Of(l *lanes.Layout, loads []Load) (all Passages) {
	settles, shared := settling(l, loads), make([]int, len(l.Lanes))
	for _, flow := range l.Flows {
		for _, leg := range flow.Legs {
			shared[leg.Lane]++
		}
	}
	var latest time.Duration // at which a flow reaches a lane that it shares
	for _, flow := range l.Flows {
		var t transit
		var relays []Passage
		var slowest, sum time.Duration
		for i, leg := range flow.Legs {
			if lane := &l.Lanes[leg.Lane]; shared[leg.Lane] > 1 {
				latest = max(latest, t.drain())
			} else if i == 0 {
				sum += lane.Tick
			}
			if lane := &l.Lanes[leg.Lane]; i > 0 || loads[leg.Lane].In > 0 {
				slowest, sum = max(slowest, settles[leg.Lane]), sum+settles[leg.Lane]/3+lane.Tick
			}
			if lane := &l.Lanes[leg.Lane]; i > 0 {
				wait, most := loads[leg.Lane].Wait, min(lane.Policy.Longest(), duration(match.MaxCells/lane.Rate))
				if len(lane.Policy) > 1 || lane.Policy.Classes() > 1 { // some cells wait far longer than the mean
					wait = min(most.Seconds()/2, 10*wait)
				}
				relays = append(relays, Passage{Settle: t.drain() + slowest*2/3 + sum, Drain: min(most, duration(7*wait)+lane.Tick)})
				if t.hold(wait, most); len(lane.Policy) > 1 {
					t.batch, relays[len(relays)-1].Period = max(t.batch, lane.Policy.Cycle()), lane.Policy.Cycle()
				}
			}
			var along transit
			for _, hop := range leg.Hops[:max(len(leg.Hops)-1, 0)] {
				along.cross(hop)
				relays = append(relays, Passage{Drain: hop.Mix.Longest(), Period: hop.Mix.Batch})
			}
			all.Air.Settle, all.Air.Period = max(all.Air.Settle, along.drain()), max(all.Air.Period, along.batch)
			for _, hop := range leg.Hops {
				t.cross(hop)
				if i < len(flow.Legs)-1 { // what a mix or jitter lets through is thin at first
					sum += hop.Mix.Longest() + hop.Jitter
				}
			}
		}
		all.Flows, all.Relays = append(all.Flows, Passage{slowest*2/3 + sum, t.least, t.drain(), t.batch}), append(all.Relays, relays)
	}
	for f, flow := range l.Flows {
		if slices.ContainsFunc(flow.Legs, func(leg lanes.Leg) bool { return shared[leg.Lane] > 1 }) {
			all.Flows[f].Settle += latest
		}
	}
	return all
}

// settling returns three times the relaxation time of each lane's queue. Its backlog walks at
// random between empty and full, and drifts if it gets more or less than it sends.
func settling(l *lanes.Layout, loads []Load) []time.Duration {
	noise := make([]float64, len(l.Lanes)) // the variance of the input, in units of Poisson's
	for _, flow := range l.Flows {
		for i, leg := range flow.Legs[1:] {
			before := &l.Lanes[flow.Legs[i].Lane]
			thinned := max(0, 1-loads[leg.Lane].In/before.Rate-0.01) // the last term is the planner's own noise
			noise[leg.Lane] = max(noise[leg.Lane], min(1, 1/before.Schedule.Regularity()+thinned))
		}
	}
	settles := make([]time.Duration, len(l.Lanes))
	for i, lane := range l.Lanes {
		in := loads[i].In
		if in == 0 || lane.Rate == 0 {
			continue
		}
		room := min(lane.Rate*lane.Policy.Longest().Seconds(), match.MaxCells)
		diffusion, drift := (in*noise[i]+lane.Rate/lane.Schedule.Regularity())/2, in-lane.Rate
		if diffusion == 0 && math.Abs(drift) < 0.01*in {
			continue // each cell waits as long as the first
		}
		drifting := 12 * diffusion / (drift * drift)
		if drift > 0 {
			drifting += room / drift
		}
		settles[i] = duration(min(3*room*room/(math.Pi*math.Pi*diffusion), drifting))
	}
	return settles
}
