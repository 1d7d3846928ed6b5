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
	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/parity"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/sim"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/pkg/wire"
)

const (
	// MaxSimulatedCells bounds a simulation's capture at about 6 GB.
	MaxSimulatedCells = 100e6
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
	outcome *predict.Outcome
	fates   sim.Fates
	// The cohorts are by flow and by node, and so are the phases of the mixes that batch.
	flows, air, relaying []tally.LiveCohort
	phases               []time.Duration
	inside               public.Inside
	corrupt              topology.Set
	// data holds the times at each flow's corrupt nodes, and counted how many each node has.
	data    map[[2]int][]time.Duration
	counted []int
	// latest holds, by node, when its latest cell was due and when it left.
	latest []struct{ due, left time.Duration }
	// fronts holds, by flow and leg, the cell that has come out last.
	fronts  map[[2]int]front
	pending []transmission
	// unsorted cells have been added to pending since the last release.
	unsorted int
}

// A front is when a cell came out of a leg, and when it would have without the hosts' lateness.
type front struct{ at, punctual time.Duration }

type transmission struct {
	at   time.Duration
	node topology.ID
}

func (r *recording) run(o *predict.Outcome) error {
	r.outcome, r.fates, r.latest = o, make(sim.Fates, len(o.Flows)), make([]struct{ due, left time.Duration }, len(r.Nodes))
	inside, windows := r.Mark(o, r.Duration)
	r.inside, r.data, r.counted = inside, map[[2]int][]time.Duration{}, make([]int, len(r.Nodes))
	r.corrupt, r.fronts = inside.Adversary(r.Network).Corrupt, map[[2]int]front{}
	r.flows, r.air, r.relaying, r.phases = make([]tally.LiveCohort, len(o.Flows)), make([]tally.LiveCohort, len(r.Nodes)), make([]tally.LiveCohort, len(r.Nodes)), make([]time.Duration, len(r.Nodes))
	for f, w := range windows.Flows {
		r.flows[f].Open(w, true)
	}
	for id := range r.Nodes {
		r.air[id].Open(windows.Air, false)
		if r.relaying[id].Open(windows.Relays[topology.ID(id)], false); r.Nodes[id].Mix.Batch > 0 {
			r.phases[id] = time.Duration(r.Random.Int64N(int64(r.Nodes[id].Mix.Batch)))
		}
	}
	carriages := carriagesOf(o, windows)
	result := sim.Run(o.Layout, sim.Session{Duration: r.Duration, Random: r.Random, Observe: r.observe, Carriages: carriages})
	if result.Err != nil {
		return result.Err
	}
	r.release(r.Duration)
	r.pending = r.pending[:0]
	for i, lane := range result.Lanes {
		node := &r.nodes[o.Layout.Lanes[i].Node]
		node.Add(tally.DataIn, lane.In)
		node.Add(tally.DeadlineDrops, lane.Expired)
		node.Add(tally.QueueDrops, lane.Overflowed)
		node.Add(tally.SessionDrops, lane.Left)
	}
	all := summary.Counts{Length: r.Duration, Windows: windows, Flows: make([]summary.FlowCounts, len(o.Flows))}
	for f, counts := range result.Flows {
		destination := &r.nodes[o.Layout.Flows[f].Path.Destination()]
		destination.Add(tally.DataIn, counts.Delivered)
		destination.Add(tally.Delivered, counts.Delivered)
		all.Flows[f] = summary.FlowCounts{Whole: tally.Flow{Sent: uint64(counts.Sent), Delivered: uint64(counts.Delivered)}, Steady: r.flows[f].Snapshot()}
		if o.Layout.Flows[f].Traffic != nil {
			all.Flows[f].Whole.Add(result.Streams[f])
			all.Flows[f].Messages = carriages[f].Tally.Snapshot()
		}
		if r.fates[f] != nil {
			stats, err := parity.Replay(&o.Codes[f], r.fates[f])
			if err != nil {
				return err
			}
			all.Flows[f].Whole.Add(tally.Flow{Decoded: stats.Delivered, Repaired: stats.Repaired, Lost: stats.Lost, Bytes: stats.Delivered * datagramSize})
		}
	}
	for id := range r.nodes {
		r.Ledger.Nodes[id] = r.nodes[id].Snapshot()
		all.Nodes = append(all.Nodes, summary.NodeCounts{Air: r.air[id].Snapshot(), Relaying: r.relaying[id].Snapshot()})
	}
	r.Ran(o, inside, r.start, r.start.Add(r.Duration))
	r.Tell(o, r.start, func(flow, i int) []time.Duration { return r.data[[2]int{flow, int(o.Layout.Flows[flow].Path[i])}] })
	r.Ledger.Add(o, &all)
	return nil
}

// carriagesOf returns nil if no flow has traffic.
func carriagesOf(o *predict.Outcome, windows *predict.Windows) (carriages []sim.Carriage) {
	if !slices.ContainsFunc(o.Layout.Flows, func(f lanes.Flow) bool { return f.Traffic != nil }) {
		return nil
	}
	for f, counting := range windows.Messages {
		carriages = append(carriages, sim.Carriage{Code: o.Codes[f], Wait: o.Cargo.Waits[f], Tally: tally.NewMessages(counting, 0, nil)})
	}
	return carriages
}

// observe returns when an epoch's cell reaches the node behind its fragment.
func (r *recording) observe(epoch sim.Epoch) time.Duration {
	if r.unsorted++; r.unsorted >= max(4096, len(r.pending)/4) {
		r.release(epoch.At)
	}
	at, late := r.follow(epoch)
	cell := epoch.Cell
	if epoch.Dummy {
		return at
	}
	flow := &r.outcome.Layout.Flows[cell.Flow]
	if nodes := r.outcome.Layout.Fragments[epoch.Fragment].Nodes; at != sim.Lost {
		var kept bool
		if at, kept = r.cross(epoch, nodes.Destination(), flow.Path[slices.Index(flow.Path, nodes[0])+len(nodes)], at); !kept {
			at = sim.Lost
		}
	}
	if at != sim.Lost && flow.Traffic != nil {
		at = r.keepOrder(cell, at, late)
	}
	switch {
	case at == sim.Lost || at >= r.Duration:
	case int(cell.Leg) == len(flow.Legs)-1:
		r.flows[cell.Flow].Pass(cell.Sent, at)
	default:
		r.relaying[r.outcome.Layout.Lanes[flow.Legs[cell.Leg+1].Lane].Node].Enter(at, 1)
	}
	if flow.IsStream() && flow.Traffic == nil {
		r.fates.Record(r.outcome.Layout, epoch, at)
	}
	return at
}

// keepOrder holds back a cell that has overtaken another only because the hosts were less late with it. A real node sends in order,
// and a destination would count the overtaken cell as lost. What is on the air stays as it is.
func (r *recording) keepOrder(cell sim.Cell, at, late time.Duration) time.Duration {
	key, punctual := [2]int{int(cell.Flow), int(cell.Leg)}, at-late
	if before := r.fronts[key]; punctual >= before.punctual {
		at = max(at, before.at)
		r.fronts[key] = front{at, punctual}
	}
	return at
}

// cross returns when a cell arrives over a link, or false.
func (r *recording) cross(epoch sim.Epoch, from, to topology.ID, sent time.Duration) (at time.Duration, kept bool) {
	if key := [2]int{int(epoch.Cell.Flow), int(to)}; !epoch.Dummy && r.corrupt.Has(to) && r.counted[to] < public.MostTold {
		r.data[key] = append(r.data[key], sent)
		r.counted[to]++
	}
	if at, kept = r.inside.Mark(r.Network, from, to).At(sent).Cross(sent, r.Random); kept {
		at, kept = r.Link(from, to).Cross(at, r.Random)
	}
	if !kept {
		r.nodes[to].Count(tally.LinkDrops)
	}
	return at, kept
}

// follow returns when a cell leaves the last node of its fragment, or sim.Lost, and how much of that is the hosts' lateness.
func (r *recording) follow(epoch sim.Epoch) (left, late time.Duration) {
	nodes := r.outcome.Layout.Fragments[epoch.Fragment].Nodes
	at, came, waited := r.leave(nodes[0], epoch.At, 0, meanLateness), epoch.At-epoch.Waited, epoch.Waited
	late = at - epoch.At
	for hop, id := range nodes {
		node := &r.nodes[id]
		if hop > 0 {
			arrival, kept := r.cross(epoch, nodes[hop-1], id, at)
			if !kept {
				return sim.Lost, 0
			}
			if !epoch.Dummy {
				r.relaying[id].Enter(arrival, 1)
			}
			due := r.Nodes[id].Mix.Release(arrival, r.phases[id], r.Random)
			if at = r.leave(id, due, lag.LeastForwarding, lag.Forwarding-lag.LeastForwarding); at >= r.Duration {
				return sim.Lost, 0
			}
			if r.Nodes[id].Mix.Batch > 0 { // which makes up for the lateness so far
				late = 0
			}
			late += at - due
			if came, waited = arrival, at-arrival; !epoch.Dummy {
				node.Count(tally.DataIn)
			}
		}
		r.pending = append(r.pending, transmission{at, id})
		switch r.air[id].Enter(at, 1); {
		case epoch.Dummy:
			node.Count(tally.Dummies)
		case hop == 0 && epoch.Cell.Leg == 0:
			node.Count(tally.Originated)
			r.flows[epoch.Cell.Flow].Enter(epoch.At, 1)
		default:
			node.Count(tally.Relayed)
			node.Delay.Observe(waited)
			r.relaying[id].Pass(came, came+waited)
			r.Ledger.MaxDelays[id] = max(r.Ledger.MaxDelays[id], waited)
		}
	}
	return at, late
}

// leave returns when a node sends a cell that is due. Cells that are due together leave together. Any others
// are late independently, which keeps a Poisson stream Poisson: holding one back for another would mark the relay.
func (r *recording) leave(id topology.ID, due, delay, jitter time.Duration) time.Duration {
	latest := &r.latest[id]
	if due == latest.due {
		return latest.left
	}
	left := due + delay + time.Duration(r.Random.ExpFloat64()*float64(jitter))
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
