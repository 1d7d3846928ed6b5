// Package sim runs a layout in virtual time, with the schedules and the queues
// that the daemons use.
package sim

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Cell is a data cell on its way.
type Cell struct {
	Flow, Leg int32
	// Number counts the flow's cells from zero.
	Number int
	// Sent is when it left its source, and Waited the time that it has spent in queues.
	Sent, Waited time.Duration
}

// An Epoch is one transmission at the head of a fragment.
type Epoch struct {
	At       time.Duration
	Fragment int
	Dummy    bool
	Cell     Cell
	// Waited is the time that a relayed cell spent in the queue.
	Waited time.Duration
}

// An Observer is told of each epoch. It returns the time at which the cell
// reaches the node behind the fragment, or Lost.
type Observer func(Epoch) (arrival time.Duration)

// LaneCounts says what became of the cells that reached a lane.
type LaneCounts struct {
	In, Relayed, Expired, Overflowed, Left int
	// Waited is the total wait of the relayed cells, in seconds.
	Waited float64
}

// FlowCounts counts a flow's data cells. Waited is what the delivered ones spent in queues, in seconds.
type FlowCounts struct {
	Sent, Delivered int
	Waited          float64
}

// A Result is indexed like the layout.
type Result struct {
	Lanes []LaneCounts
	Flows []FlowCounts
	// Streams holds, for each flow with traffic, the counts of its two ends over the whole session.
	Streams []tally.Flow
	// Err is set if a flow's code cannot be used. The counts then mean nothing.
	Err error
}

// Add adds the counts of another run of the same layout. R may be the zero Result.
func (r *Result) Add(other Result) {
	if r.Lanes == nil {
		r.Lanes = make([]LaneCounts, len(other.Lanes))
		r.Flows = make([]FlowCounts, len(other.Flows))
	}
	for i, counts := range other.Lanes {
		lane := &r.Lanes[i]
		lane.In += counts.In
		lane.Relayed += counts.Relayed
		lane.Expired += counts.Expired
		lane.Overflowed += counts.Overflowed
		lane.Left += counts.Left
		lane.Waited += counts.Waited
	}
	for i, counts := range other.Flows {
		flow := &r.Flows[i]
		flow.Sent += counts.Sent
		flow.Delivered += counts.Delivered
		flow.Waited += counts.Waited
	}
}

// A Session says how to run a layout.
type Session struct {
	Duration time.Duration
	Random   *rand.Rand
	// Phase returns the next of the phases that a session keeps, from 0 to 1: those of ticks, of
	// periodic schedules and of batches. They are asked for in a fixed order. Nil draws them at random.
	Phase func() float64
	// Counted, if set, leaves the cells that are sent outside it out of the result.
	Counted *steady.Window
	// Without an observer, visible relays take no time.
	Observe Observer
	// Carriages is by flow. Without it, every source always has data, whatever its traffic.
	Carriages []Carriage
}

// A run is a discrete-event simulation whose only events are the lanes' epochs.
type run struct {
	Result
	Session
	layout *lanes.Layout
	// These are by lane. Origins holds the flows that start in it.
	origins   [][]int
	schedules []*schedule.Schedule
	queues    []*match.Queue[Cell]
	// sent counts each flow's cells, also outside the window.
	sent []int
	// applications is by flow, and nil for a source that always has data. Ready is room for a lane's origins.
	applications []*application
	ready        []int
}

// Run simulates l from time zero. It sets the phases of l's hops.
func Run(l *lanes.Layout, s Session) Result {
	if s.Phase == nil {
		s.Phase = s.Random.Float64
	}
	r := &run{
		Result:  Result{Lanes: make([]LaneCounts, len(l.Lanes)), Flows: make([]FlowCounts, len(l.Flows))},
		Session: s,
		layout:  l,
		origins: l.Origins(),
		sent:    make([]int, len(l.Flows)),
	}
	r.setBatchPhases()
	r.openLanes()
	r.applications, r.Err = newApplications(l, &r.Session)
	for r.Err == nil {
		lane, at := schedule.Earliest(r.schedules)
		if at >= s.Duration {
			break
		}
		r.schedules[lane].Advance()
		r.transmit(lane, at)
	}
	for lane, queue := range r.queues {
		r.Lanes[lane].Left = queue.Len()
	}
	r.closeApplications()
	return r.Result
}

// closeApplications lets each read what has arrived by the end.
func (r *run) closeApplications() {
	if r.Carriages == nil {
		return
	}
	for _, a := range r.applications {
		if a != nil {
			r.Err = cmp.Or(r.Err, a.advance(r.Duration))
		}
	}
	r.Streams = make([]tally.Flow, len(r.applications))
	for f, a := range r.applications {
		if a != nil {
			r.Streams[f] = a.counts()
		}
	}
}

// withData returns the flows that start in a lane and have something to send.
func (r *run) withData(lane int, at time.Duration) []int {
	if r.Carriages == nil {
		return r.origins[lane]
	}
	r.ready = r.ready[:0]
	for _, flow := range r.origins[lane] {
		a := r.applications[flow]
		if a != nil {
			r.Err = cmp.Or(r.Err, a.advance(at))
		}
		if a == nil || a.sender.Outlet().Waiting() {
			r.ready = append(r.ready, flow)
		}
	}
	return r.ready
}

// setBatchPhases gives each mix that batches one phase for all that passes it.
func (r *run) setBatchPhases() {
	phases := map[topology.ID]time.Duration{}
	for _, flow := range r.layout.Flows {
		for _, leg := range flow.Legs {
			for i := range leg.Hops {
				hop := &leg.Hops[i]
				if hop.Mix.Batch == 0 {
					continue
				}
				phase, known := phases[hop.Mixer]
				if !known {
					phase = r.phaseWithin(hop.Mix.Batch)
					phases[hop.Mixer] = phase
				}
				hop.Phase = phase
			}
		}
	}
}

func (r *run) phaseWithin(period time.Duration) time.Duration {
	return time.Duration(r.Phase() * float64(period))
}

// openLanes gives each its schedule and its queue. The lanes of one node share the grid of its tick.
func (r *run) openLanes() {
	grids := map[topology.ID]schedule.Grid{}
	for i, lane := range r.layout.Lanes {
		grid, known := grids[lane.Node]
		if !known && lane.Tick > 0 {
			grid = schedule.Grid{Tick: lane.Tick, Phase: r.phaseWithin(lane.Tick)}
			grids[lane.Node] = grid
		}
		epochs := schedule.New(lane.Schedule, lane.Rate, 0, r.Random)
		if lane.Schedule == schedule.Periodic {
			epochs = schedule.NewPeriodic(lane.Rate, r.Phase())
		}
		expire := func(cell Cell) {
			if r.counts(&cell) {
				r.Lanes[i].Expired++
			}
		}
		r.schedules = append(r.schedules, epochs.On(grid))
		r.queues = append(r.queues, match.NewQueue(lane.Policy, expire))
	}
}

// counts reports whether a cell belongs in the result.
func (r *run) counts(cell *Cell) bool {
	return r.Counted == nil || cell.Sent >= r.Counted.From && cell.Sent < r.Counted.Until
}

// transmit fills an epoch: with a relayed cell, or else with one of the node's
// own, or else with a dummy.
func (r *run) transmit(lane int, at time.Duration) {
	epoch := Epoch{At: at}
	own, ownShare := r.withData(lane, at), r.layout.Lanes[lane].OwnShare
	ownFirst := len(own) > 0 && ownShare > 0 && r.Random.Float64() < ownShare
	switch {
	case !ownFirst && r.takeRelayed(lane, &epoch):
		r.send(&epoch)
	case len(own) > 0:
		r.takeOwn(own, &epoch)
		r.send(&epoch)
	case r.Observe != nil:
		l := &r.layout.Lanes[lane]
		epoch.Dummy = true
		epoch.Fragment = l.Fragments[schedule.Draw(l.Shares, r.Random)]
		r.Observe(epoch)
	}
}

// takeRelayed reports whether a waiting cell took the epoch.
func (r *run) takeRelayed(lane int, epoch *Epoch) bool {
	next, ok := r.queues[lane].Next(epoch.At)
	if !ok {
		return false
	}
	epoch.Cell = next.Cell
	epoch.Waited = epoch.At - next.Arrival
	epoch.Cell.Waited += epoch.Waited
	if r.counts(&epoch.Cell) {
		r.Lanes[lane].Relayed++
		r.Lanes[lane].Waited += seconds(epoch.Waited)
	}
	return true
}

// takeOwn makes a cell for one of the given flows.
func (r *run) takeOwn(origins []int, epoch *Epoch) {
	flow := origins[0]
	if len(origins) > 1 {
		flow = origins[r.Random.IntN(len(origins))]
	}
	epoch.Cell = Cell{Flow: int32(flow), Number: r.sent[flow], Sent: epoch.At}
	r.sent[flow]++
	if r.applications[flow] != nil {
		r.Err = cmp.Or(r.Err, r.applications[flow].take(epoch.At))
	}
	if r.counts(&epoch.Cell) {
		r.Flows[flow].Sent++
	}
}

// send takes an epoch's cell along its fragment, to the next queue or to its destination.
func (r *run) send(epoch *Epoch) {
	cell := &epoch.Cell
	legs := r.layout.Flows[cell.Flow].Legs
	var arrival time.Duration
	if r.Observe != nil {
		epoch.Fragment = legs[cell.Leg].Fragment
		arrival = r.Observe(*epoch)
	} else {
		arrival = Arrival(legs[cell.Leg].Hops, epoch.At, r.Random)
	}
	if arrival == Lost || arrival >= r.Duration {
		return
	}
	counts := r.counts(cell)
	cell.Leg++
	if int(cell.Leg) == len(legs) {
		if r.applications[cell.Flow] != nil {
			r.applications[cell.Flow].arrive(cell.Number, arrival)
		}
		if counts {
			r.Flows[cell.Flow].Delivered++
			r.Flows[cell.Flow].Waited += seconds(cell.Waited)
		}
		return
	}
	next := &legs[cell.Leg]
	queued := r.queues[next.Lane].Push(*cell, next.Class, arrival)
	if counts {
		r.Lanes[next.Lane].In++
	}
	if counts && !queued {
		r.Lanes[next.Lane].Overflowed++
	}
}

// seconds is quicker than Duration.Seconds, which divides twice.
func seconds(d time.Duration) float64 { return float64(d) / float64(time.Second) }

// Arrival returns when a cell comes out of the given hops, or Lost.
func Arrival(hops lanes.Hops, at time.Duration, rng *rand.Rand) time.Duration {
	arrival, ok := hops.Cross(at, rng)
	if !ok {
		return Lost
	}
	return arrival
}
