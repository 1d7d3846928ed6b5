// Package sim runs a layout in virtual time, with the schedules and the queues
// that the daemons use. Every source always has data.
package sim

import (
	"math/rand/v2"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/steady"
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
}

// Add adds the counts of another run of the same layout.
func (r *Result) Add(other Result) {
	for i, o := range other.Lanes {
		l := r.Lanes[i]
		r.Lanes[i] = LaneCounts{l.In + o.In, l.Relayed + o.Relayed, l.Expired + o.Expired, l.Overflowed + o.Overflowed, l.Left + o.Left, l.Waited + o.Waited}
	}
	for i, o := range other.Flows {
		r.Flows[i] = FlowCounts{r.Flows[i].Sent + o.Sent, r.Flows[i].Delivered + o.Delivered, r.Flows[i].Waited + o.Waited}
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
}

type network struct {
	Result
	Session
	layout  *lanes.Layout
	origins [][]int
	queues  []*match.Queue[Cell]
	// sent counts each flow's cells, also outside the window.
	sent []int
}

// count is 1 for a cell that counts, and else 0.
func (n *network) count(c *Cell) int {
	if n.Counted == nil || c.Sent >= n.Counted.From && c.Sent < n.Counted.Until {
		return 1
	}
	return 0
}

// setBatches gives each mix that batches its phase.
func (n *network) setBatches() {
	phases := map[topology.ID]time.Duration{}
	for _, flow := range n.layout.Flows {
		for _, leg := range flow.Legs {
			for i := range leg.Hops {
				if hop := &leg.Hops[i]; hop.Mix.Batch > 0 {
					if _, known := phases[hop.Mixer]; !known {
						phases[hop.Mixer] = time.Duration(n.Phase() * float64(hop.Mix.Batch))
					}
					hop.Phase = phases[hop.Mixer]
				}
			}
		}
	}
}

// Run simulates l from time zero. It sets the phases of l's hops.
func Run(l *lanes.Layout, s Session) Result {
	if s.Phase == nil {
		s.Phase = s.Random.Float64
	}
	n, duration := &network{Session: s, layout: l, origins: l.Origins(), sent: make([]int, len(l.Flows))}, s.Duration
	n.Lanes, n.Flows = make([]LaneCounts, len(l.Lanes)), make([]FlowCounts, len(l.Flows))
	n.setBatches()
	var schedules []*schedule.Schedule
	grids := map[topology.ID]schedule.Grid{}
	for i, lane := range l.Lanes {
		if _, known := grids[lane.Node]; !known && lane.Tick > 0 {
			grids[lane.Node] = schedule.Grid{Tick: lane.Tick, Phase: time.Duration(s.Phase() * float64(lane.Tick))}
		}
		epochs := schedule.New(lane.Schedule, lane.Rate, 0, s.Random)
		if lane.Schedule == schedule.Periodic {
			epochs = schedule.NewPeriodic(lane.Rate, s.Phase())
		}
		schedules = append(schedules, epochs.On(grids[lane.Node]))
		n.queues = append(n.queues, match.NewQueue(lane.Policy, func(c Cell) { n.Lanes[i].Expired += n.count(&c) }))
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
	if share := n.layout.Lanes[lane].OwnShare; share == 0 || n.Random.Float64() >= share {
		next, relayed = n.queues[lane].Next(at)
	}
	if relayed {
		epoch.Cell, epoch.Waited = next.Cell, at-next.Arrival
		if epoch.Cell.Waited += epoch.Waited; n.count(&epoch.Cell) > 0 {
			n.Lanes[lane].Relayed++
			n.Lanes[lane].Waited += float64(epoch.Waited) / float64(time.Second)
		}
	} else if origins := n.origins[lane]; len(origins) > 0 {
		flow := origins[0]
		if len(origins) > 1 {
			flow = origins[n.Random.IntN(len(origins))]
		}
		epoch.Cell = Cell{Flow: int32(flow), Number: n.sent[flow], Sent: at}
		n.sent[flow]++
		n.Flows[flow].Sent += n.count(&epoch.Cell)
	} else {
		if n.Observe != nil {
			l := &n.layout.Lanes[lane]
			epoch.Dummy, epoch.Fragment = true, l.Fragments[schedule.Draw(l.Shares, n.Random)]
			n.Observe(epoch)
		}
		return
	}
	cell, legs := epoch.Cell, n.layout.Flows[epoch.Cell.Flow].Legs
	if n.Observe != nil {
		epoch.Fragment = legs[cell.Leg].Fragment
		at = n.Observe(epoch)
	} else {
		at = Arrival(legs[cell.Leg].Hops, at, n.Random)
	}
	if at == Lost || at >= n.Duration {
		return
	}
	counted := n.count(&cell)
	if cell.Leg++; int(cell.Leg) == len(legs) {
		n.Flows[cell.Flow].Delivered += counted
		n.Flows[cell.Flow].Waited += float64(counted) * float64(cell.Waited) / float64(time.Second)
		return
	}
	leg := &legs[cell.Leg]
	n.Lanes[leg.Lane].In += counted
	if !n.queues[leg.Lane].Push(cell, leg.Class, at) {
		n.Lanes[leg.Lane].Overflowed += counted
	}
}

// Arrival returns when a cell comes out of the given hops, or Lost.
func Arrival(hops lanes.Hops, at time.Duration, rng *rand.Rand) time.Duration {
	if at, ok := hops.Cross(at, rng); ok {
		return at
	}
	return Lost
}
