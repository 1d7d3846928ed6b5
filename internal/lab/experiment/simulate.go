package experiment

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/tally"
	"github.com/veilhop/veilhop/internal/planner/parity"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/planner/sim"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/pkg/wire"
)

const (
	// MaxSimulatedCells bounds a simulation's capture at about 6 GB.
	MaxSimulatedCells = 100e6
	// A visible relay takes hopDelay, and then hopJitter on average.
	hopDelay, hopJitter = 25 * time.Microsecond, 10 * time.Microsecond
	// meanLateness is that of an epoch on a quiet host.
	meanLateness = 2 * time.Microsecond
	// mostCoalesced cells fit one packet.
	mostCoalesced = 46
	// datagramSize is the user data in a simulated cell.
	datagramSize = 1280
)

// A Listener hears each simulated packet, in order of time. With ticks it can hold several cells.
type Listener func(channel netip.AddrPort, unixNano int64, cells int)

// CheckSimulation refuses a simulation that would exceed MaxSimulatedCells.
func (e *Experiment) CheckSimulation() error {
	if cells := e.planned.Details.OnAir * e.Duration.Seconds() * float64(e.count); cells > MaxSimulatedCells {
		return fmt.Errorf("the simulation would send %.0f million cells, and the limit is %.0f million; shorten --duration, or take fewer --sessions", cells/1e6, MaxSimulatedCells/1e6)
	}
	return nil
}

// SimulateToFolder also writes the capture. What was simulated is saved even if it fails.
func (e *Experiment) SimulateToFolder(ctx context.Context, progress func()) error {
	out, err := capture.Create(filepath.Join(e.Dir, runfolder.CaptureFile), capture.DefaultSnap, 0)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var unwritten error
	sniffer := netip.MustParseAddrPort("198.19.0.1:7400")
	err = e.Simulate(ctx, func(channel netip.AddrPort, unixNano int64, cells int) {
		if unwritten == nil {
			unwritten = out.WriteUDP(unixNano, channel, sniffer, nil, cells*wire.CellSize)
		} else {
			stop()
		}
	}, progress)
	return errors.Join(err, cmp.Or(unwritten, out.Close()), e.Save(summary.Simulated))
}

// Simulate runs the sessions in virtual time, and calls progress after each. When
// ctx is done it stops before the next.
func (e *Experiment) Simulate(ctx context.Context, hear Listener, progress func()) error {
	e.Truth.Seed = &e.Seed
	r := &recording{Experiment: e, hear: hear, nodes: make([]tally.Live, len(e.Nodes))}
	for i, node := range e.Nodes {
		// 198.18.0.0/15 is set aside for benchmarks.
		r.channels = append(r.channels, netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte(i / 250), byte(1 + i%250)}), 7400))
		e.Facts.Channels[node.Name] = r.channels[i]
	}
	for r.start = public.SimulationStart; ctx.Err() == nil; r.start = r.start.Add(e.Duration) {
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
	// steady counts each flow's cells that arrive after its filling.
	steady  []uint64
	filling []time.Duration
	// latest holds, by node, when its latest cell was due and when it left.
	latest  []struct{ due, left time.Duration }
	pending []transmission
	// unsorted cells have been added to pending since the last release.
	unsorted int
}

type transmission struct {
	at   time.Duration
	node topology.ID
}

func (r *recording) run(o *plan.Outcome) error {
	r.outcome, r.fates, r.latest = o, make(sim.Fates, len(o.Flows)), make([]struct{ due, left time.Duration }, len(r.Nodes))
	r.steady, r.filling = make([]uint64, len(o.Flows)), nil
	for f := range o.Flows {
		r.filling = append(r.filling, o.Filling(f, r.Duration))
	}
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
		flows[f] = tally.Flow{Sent: uint64(counts.Sent), Delivered: uint64(counts.Delivered), Steady: r.steady[f]}
		if r.fates[f] != nil {
			stats, err := parity.Replay(&o.Codes[f], r.fates[f])
			if err != nil {
				return err
			}
			flows[f].Add(tally.Flow{Decoded: stats.Delivered, Repaired: stats.Repaired, Lost: stats.Lost, Bytes: stats.Delivered * datagramSize})
		}
	}
	waits := make([]time.Duration, len(r.nodes))
	for i := range r.nodes {
		var session tally.Tally
		now := r.nodes[i].Snapshot()
		session.AddSince(&r.Ledger.Nodes[i], &now)
		r.Ledger.Nodes[i], waits[i] = now, session.Delay.Mean()
	}
	r.Ran(o, r.start, r.start.Add(r.Duration))
	r.Ledger.Add(o, r.Duration, flows, waits)
	return nil
}

// observe returns when an epoch's cell reaches the node behind its fragment.
func (r *recording) observe(epoch sim.Epoch) time.Duration {
	if r.unsorted++; r.unsorted >= max(4096, len(r.pending)/4) {
		r.release(epoch.At)
	}
	at, cell := r.follow(epoch), epoch.Cell
	if epoch.Dummy {
		return at
	}
	flow := &r.outcome.Layout.Flows[cell.Flow]
	if hops := flow.Legs[cell.Leg].Hops; at != sim.Lost {
		nodes := r.outcome.Layout.Fragments[epoch.Fragment].Nodes
		if at = sim.Arrival(hops[len(hops)-1:], at, r.Random); at == sim.Lost {
			r.nodes[flow.Path[slices.Index(flow.Path, nodes[0])+len(nodes)]].Count(tally.LinkDrops)
		}
	}
	if int(cell.Leg) == len(flow.Legs)-1 && at >= r.filling[cell.Flow] && at < r.Duration {
		r.steady[cell.Flow]++
	}
	if r.outcome.Codes[cell.Flow].Latency > 0 {
		r.fates.Record(r.outcome.Layout, epoch, at)
	}
	return at
}

// follow returns when a cell leaves the last node of its fragment, or sim.Lost.
func (r *recording) follow(epoch sim.Epoch) time.Duration {
	nodes := r.outcome.Layout.Fragments[epoch.Fragment].Nodes
	at, waited := r.leave(nodes[0], epoch.At, 0, meanLateness), epoch.Waited
	for hop, id := range nodes {
		node := &r.nodes[id]
		if hop > 0 {
			arrival, kept := r.Link(nodes[hop-1], id).Cross(at, r.Random)
			if !kept {
				node.Count(tally.LinkDrops)
				return sim.Lost
			}
			if at = r.leave(id, r.Nodes[id].Mix.Release(arrival, 0, r.Random), hopDelay, hopJitter); at >= r.Duration {
				return sim.Lost
			}
			if waited = at - arrival; !epoch.Dummy {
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
	return at
}

// leave returns when a node sends a cell that is due. Cells that are due together leave
// together, and the host does not change their order.
func (r *recording) leave(id topology.ID, due, delay, jitter time.Duration) time.Duration {
	latest := &r.latest[id]
	if due == latest.due {
		return latest.left
	}
	left := due + delay + time.Duration(r.Random.ExpFloat64()*float64(jitter))
	if due > latest.due {
		left = max(left, latest.left+1)
	}
	latest.due, latest.left = due, left
	return left
}

// release passes on the transmissions before the given time.
func (r *recording) release(before time.Duration) {
	slices.SortFunc(r.pending, func(a, b transmission) int { return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.node, b.node)) })
	n, ticked := 0, r.LongestTick() > 0
	for n < len(r.pending) && r.pending[n].at < before {
		first, cells := r.pending[n], 1
		for n++; ticked && n < len(r.pending) && r.pending[n] == first && cells < mostCoalesced; n++ {
			cells++
		}
		r.hear(r.channels[first.node], r.start.UnixNano()+int64(first.at), cells)
	}
	r.pending, r.unsorted = slices.Delete(r.pending, 0, n), 0
}
