// Package sim runs a layout in virtual time, with the schedules and the queues
// that the daemons use. Every source always has data.
package sim

import (
	"math/rand/v2"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
)

// A Cell is a data cell on its way.
type Cell struct {
	Flow, Leg int32
	// Number counts the flow's cells from zero.
	Number int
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

// FlowCounts counts a flow's data cells.
type FlowCounts struct{ Sent, Delivered int }

// A Result is indexed like the layout.
type Result struct {
	Lanes []LaneCounts
	Flows []FlowCounts
}

// Add adds the counts of another run of the same layout.
func (r *Result) Add(other Result) {
	for i, o := range other.Lanes {
		l := r.Lanes[i]
		r.Lanes[i] = LaneCounts{l.In + o.In, l.Relayed + o.Relayed, l.Expired + o.Expired, l.Overflowed + o.Overflowed, l.Left + o.Left, l.Waited + o.Waited}
	}
	for i, o := range other.Flows {
		r.Flows[i] = FlowCounts{r.Flows[i].Sent + o.Sent, r.Flows[i].Delivered + o.Delivered}
	}
}

type network struct {
	Result
	layout  *lanes.Layout
	origins [][]int
	queues  []*match.Queue[Cell]
	rng     *rand.Rand
	observe Observer
	end     time.Duration
}

// Run simulates l from time zero. Without an observer, visible relays take no time.
func Run(l *lanes.Layout, duration time.Duration, rng *rand.Rand, observe Observer) Result {
	n := &network{layout: l, origins: l.Origins(), rng: rng, observe: observe, end: duration}
	n.Lanes, n.Flows = make([]LaneCounts, len(l.Lanes)), make([]FlowCounts, len(l.Flows))
	var schedules []*schedule.Schedule
	var grid schedule.Grid
	for i, lane := range l.Lanes {
		if i == 0 || lane.Node != l.Lanes[i-1].Node {
			grid = schedule.RandomGrid(lane.Tick, rng)
		}
		schedules = append(schedules, schedule.New(lane.Schedule, lane.Rate, 0, rng).On(grid))
		n.queues = append(n.queues, match.NewQueue(lane.Policy, func(Cell) { n.Lanes[i].Expired++ }))
	}
	for {
		lane, at := schedule.Earliest(schedules)
		if at >= duration {
			break
		}
		schedules[lane].Advance()
		n.transmit(lane, at)
	}
	for i, q := range n.queues {
		n.Lanes[i].Left = q.Len()
	}
	return n.Result
}

// transmit fills an epoch: with a relayed cell, or else with one of the node's
// own, or else with a dummy.
func (n *network) transmit(lane int, at time.Duration) {
	epoch := Epoch{At: at}
	var next match.Waiting[Cell]
	relayed := false
	if share := n.layout.Lanes[lane].OwnShare; share == 0 || n.rng.Float64() >= share {
		next, relayed = n.queues[lane].Next(at)
	}
	if relayed {
		epoch.Cell, epoch.Waited = next.Cell, at-next.Arrival
		n.Lanes[lane].Relayed++
		n.Lanes[lane].Waited += float64(epoch.Waited) / float64(time.Second)
	} else if origins := n.origins[lane]; len(origins) > 0 {
		flow := origins[0]
		if len(origins) > 1 {
			flow = origins[n.rng.IntN(len(origins))]
		}
		epoch.Cell = Cell{Flow: int32(flow), Number: n.Flows[flow].Sent}
		n.Flows[flow].Sent++
	} else {
		if n.observe != nil {
			l := &n.layout.Lanes[lane]
			epoch.Dummy, epoch.Fragment = true, l.Fragments[schedule.Draw(l.Shares, n.rng)]
			n.observe(epoch)
		}
		return
	}
	cell, legs := epoch.Cell, n.layout.Flows[epoch.Cell.Flow].Legs
	if n.observe != nil {
		epoch.Fragment = legs[cell.Leg].Fragment
		at = n.observe(epoch)
	} else {
		at = Arrival(legs[cell.Leg].Hops, at, n.rng)
	}
	if at == Lost || at >= n.end {
		return
	}
	if cell.Leg++; int(cell.Leg) == len(legs) {
		n.Flows[cell.Flow].Delivered++
		return
	}
	leg := &legs[cell.Leg]
	n.Lanes[leg.Lane].In++
	if !n.queues[leg.Lane].Push(cell, leg.Class, at) {
		n.Lanes[leg.Lane].Overflowed++
	}
}

// Arrival returns when a cell comes out of the given hops, or Lost.
func Arrival(hops lanes.Hops, at time.Duration, rng *rand.Rand) time.Duration {
	if at, ok := hops.Cross(at, rng); ok {
		return at
	}
	return Lost
}
