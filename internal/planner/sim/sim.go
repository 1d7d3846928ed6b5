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
// reaches the node behind the fragment.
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

type network struct {
	Result
	layout  *lanes.Layout
	origins [][]int
	queues  []*match.Queue[Cell]
	rng     *rand.Rand
	observe Observer
}

// Run simulates l from time zero. Without an observer, cells cross a fragment
// in no time.
func Run(l *lanes.Layout, duration time.Duration, rng *rand.Rand, observe Observer) Result {
	n := &network{layout: l, origins: l.Origins(), rng: rng, observe: observe}
	n.Lanes, n.Flows = make([]LaneCounts, len(l.Lanes)), make([]FlowCounts, len(l.Flows))
	var schedules []*schedule.Schedule
	for i, lane := range l.Lanes {
		schedules = append(schedules, schedule.New(lane.Schedule, lane.Rate, 0, rng))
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
	if next, ok := n.queues[lane].Next(at); ok {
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
	}
	if cell.Leg++; int(cell.Leg) == len(legs) {
		n.Flows[cell.Flow].Delivered++
		return
	}
	next := legs[cell.Leg]
	n.Lanes[next.Lane].In++
	if !n.queues[next.Lane].Push(cell, next.Class, at) {
		n.Lanes[next.Lane].Overflowed++
	}
}
