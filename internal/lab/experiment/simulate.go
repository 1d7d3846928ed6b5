package experiment

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/tally"
	"github.com/veilhop/veilhop/internal/planner/parity"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/planner/sim"
)

// Simulated is the value of "net" in the summary of a simulated run.
const Simulated = "simulated"

const (
	// MaxSimulatedCells bounds a simulation's capture at about 6 GB.
	MaxSimulatedCells = 100e6
	// A visible relay takes hopDelay, and then hopJitter on average.
	hopDelay, hopJitter = 25 * time.Microsecond, 10 * time.Microsecond
	// datagramSize is the user data in a simulated cell.
	datagramSize = 1280
)

// origin is the time at which every simulation starts, so that a seed gives the same bytes.
var origin = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// A Listener hears each simulated cell, in order of time.
type Listener func(channel netip.AddrPort, unixNano int64)

// CheckSimulation refuses a simulation that could exceed MaxSimulatedCells.
func (e *Experiment) CheckSimulation() error {
	rate := 0.0
	for _, node := range e.Nodes {
		if len(node.Neighbours) > 0 {
			rate += node.Rate
		}
	}
	if cells := rate * e.Duration.Seconds() * float64(e.count); cells > MaxSimulatedCells {
		return fmt.Errorf("the simulation could send %.0f million cells, and the limit is %.0f million; shorten --duration, or take fewer --sessions", cells/1e6, MaxSimulatedCells/1e6)
	}
	return nil
}

// Simulate runs the sessions in virtual time, and calls progress after each. When
// ctx is done it stops before the next.
func (e *Experiment) Simulate(ctx context.Context, hear Listener, progress func()) error {
	r := &recording{Experiment: e, hear: hear, nodes: make([]tally.Live, len(e.Nodes))}
	for i, node := range e.Nodes {
		// 198.18.0.0/15 is set aside for benchmarks.
		r.channels = append(r.channels, netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte(i / 250), byte(1 + i%250)}), 7400))
		e.Facts.Channels[node.Name] = r.channels[i]
	}
	for r.start = origin; ctx.Err() == nil; r.start = r.start.Add(e.Duration) {
		o, err := e.Next()
		if o == nil || err != nil {
			return err
		}
		if err := r.run(o); err != nil {
			return err
		}
		progress()
	}
	e.Warn("the run was interrupted")
	return nil
}

// A recording turns the simulator's epochs into what the nodes would count and
// the sniffer would hear.
type recording struct {
	*Experiment
	hear     Listener
	channels []netip.AddrPort
	nodes    []tally.Live

	start   time.Time
	outcome *plan.Outcome
	fates   sim.Fates
	busy    []time.Duration // by node, until its latest forwarded cell
	pending []transmission
}

type transmission struct {
	at   time.Duration
	node topology.ID
}

func (r *recording) run(o *plan.Outcome) error {
	r.outcome, r.fates, r.busy = o, make(sim.Fates, len(o.Flows)), make([]time.Duration, len(r.Nodes))
	result := sim.Run(o.Layout, r.Duration, r.Random, r.observe)
	r.release(r.Duration)
	r.pending = r.pending[:0]
	for i, lane := range result.Lanes {
		node := &r.nodes[o.Layout.Lanes[i].Node]
		node.Add(tally.DataIn, lane.In)
		node.Add(tally.DeadlineDrops, lane.Expired)
		node.Add(tally.QueueDrops, lane.Overflowed)
		node.Add(tally.SessionDrops, lane.Left)
	}
	flows := make([]tally.Flow, len(o.Flows))
	for f, counts := range result.Flows {
		destination := &r.nodes[o.Layout.Flows[f].Path.Destination()]
		destination.Add(tally.DataIn, counts.Delivered)
		destination.Add(tally.Delivered, counts.Delivered)
		flows[f] = tally.Flow{Sent: uint64(counts.Sent), Delivered: uint64(counts.Delivered)}
		if r.fates[f] != nil {
			stats, err := parity.Replay(&o.Codes[f], r.fates[f])
			if err != nil {
				return err
			}
			flows[f].Add(tally.Flow{Decoded: stats.Delivered, Repaired: stats.Repaired, Lost: stats.Lost, Bytes: stats.Delivered * datagramSize})
		}
	}
	for i := range r.nodes {
		r.Ledger.Nodes[i] = r.nodes[i].Snapshot()
	}
	r.Ran(o, r.start, r.start.Add(r.Duration))
	r.Ledger.Add(o, r.Duration, flows)
	return nil
}

// observe follows an epoch's cell along its fragment.
func (r *recording) observe(epoch sim.Epoch) time.Duration {
	if len(r.pending) >= 4096 {
		r.release(epoch.At)
	}
	at, waited := epoch.At, epoch.Waited
	for hop, id := range r.outcome.Layout.Fragments[epoch.Fragment].Nodes {
		node := &r.nodes[id]
		if hop > 0 {
			waited = max(hopDelay+time.Duration(r.Random.ExpFloat64()*float64(hopJitter)), r.busy[id]-at)
			at += waited
			if r.busy[id] = at; !epoch.Dummy {
				node.Count(tally.DataIn)
			}
		}
		r.pending = append(r.pending, transmission{at, id})
		switch {
		case epoch.Dummy:
			node.Count(tally.Dummies)
		case hop == 0 && epoch.Cell.Leg == 0:
			node.Count(tally.Originated)
		default:
			node.Count(tally.Relayed)
			node.Delay.Observe(waited)
			r.Ledger.MaxDelays[id] = max(r.Ledger.MaxDelays[id], waited)
		}
	}
	if r.outcome.Codes[epoch.Cell.Flow].Latency > 0 {
		r.fates.Record(r.outcome.Layout, epoch, at)
	}
	return at
}

// release passes on the transmissions before the given time.
func (r *recording) release(before time.Duration) {
	slices.SortStableFunc(r.pending, func(a, b transmission) int { return cmp.Compare(a.at, b.at) })
	n := 0
	for ; n < len(r.pending) && r.pending[n].at < before; n++ {
		r.hear(r.channels[r.pending[n].node], r.start.UnixNano()+int64(r.pending[n].at))
	}
	r.pending = slices.Delete(r.pending, 0, n)
}
