package summary

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// A Ledger adds up a run, session by session. Simulated and live runs fill it alike.
type Ledger struct {
	// Nodes and MaxDelays are indexed by node. The caller keeps them up to date.
	Nodes     []tally.Tally
	MaxDelays []time.Duration
	// Incomplete counts the sessions that some node was told of too late.
	Incomplete int
	// Heard[to][from] counts the datagrams that arrived. A simulation has none.
	Heard []map[topology.ID]uint64
	// Turnarounds holds, by node, the part of its deadline that it needs to read and to send. A simulation has none.
	Turnarounds []time.Duration

	network             *spec.Network
	census, hasMessages bool
	sessions            int
	seconds             float64
	relays              predict.Relays
	lanes               []map[lane]float64 // by node, with the cells that each relays
	flows               map[string]*flowTotal
	// These weigh each session by its time and, in a census, by its prior.
	steady   steadyState
	traffic  trafficState
	relaying []account // by node
}

// A lane is what the delay distribution of a queue depends on.
type lane struct {
	theory.Relay
	deadline float64
}

type flowTotal struct {
	tally.Flow
	path    topology.Path
	steady  account
	traffic trafficAccount
	delays  tally.Spread
	// phased counts the sessions in which it crossed a periodic lane.
	phased          int
	seconds         float64
	stream, untimed bool
}

// NewLedger returns an empty ledger. In a census, each session runs once.
func NewLedger(network *spec.Network, census bool) *Ledger {
	n := len(network.Nodes)
	l := &Ledger{
		Nodes: make([]tally.Tally, n), MaxDelays: make([]time.Duration, n),
		network: network, census: census, hasMessages: network.HasMessages(), relaying: make([]account, n), relays: make(predict.Relays, n), flows: map[string]*flowTotal{},
	}
	for range n {
		l.lanes = append(l.lanes, map[lane]float64{})
	}
	return l
}

// Add enters a session that has ended.
func (l *Ledger) Add(o *predict.Outcome, c *Counts) {
	seconds := c.Length.Seconds()
	weight := seconds
	if l.census {
		weight *= l.network.Prior.Entries()[o.Entries[0]].Probability
	}
	l.sessions++
	l.seconds += seconds
	l.relays.Add(o, seconds)
	for i, rates := range o.Lanes {
		if spec := &o.Layout.Lanes[i]; rates.Relayed > 0 {
			for _, phase := range spec.Policy {
				l.lanes[spec.Node][lane{theory.Relay{In: rates.In, Out: spec.Rate}, predict.Seconds(phase.Deadline)}] += seconds * phase.Share * rates.Relayed
			}
		}
	}
	periodic := slices.ContainsFunc(o.Layout.Lanes, func(l lanes.Lane) bool { return l.Schedule == schedule.Periodic })
	for f := range c.Flows {
		given := &o.Layout.Flows[f]
		total := l.flow(&given.Flow)
		total.Add(c.Flows[f].Whole)
		if total.seconds, total.stream = total.seconds+seconds, total.stream || given.IsStream(); periodic && len(given.Legs) > 1 {
			total.phased++
		}
	}
	l.addSteady(o, c, weight)
	if l.hasMessages {
		l.addTraffic(o, c, weight)
	}
}

func (l *Ledger) flow(given *topology.Flow) *flowTotal {
	key := topology.Observation{given.Path}.Key()
	if l.flows[key] == nil {
		l.flows[key] = &flowTotal{path: given.Path}
	}
	return l.flows[key]
}

func ratio[T uint64 | float64](part, whole T) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}

// Summary returns the totals so far, without channels, anonymity or verdict.
func (l *Ledger) Summary() *Summary {
	s := &Summary{
		Sessions: l.sessions, Incomplete: l.Incomplete, Seconds: l.seconds, Nodes: map[string]Node{}, Flows: []Flow{}, Warnings: []string{},
	}
	var sources, relays, destinations topology.Set
	for _, key := range slices.Sorted(maps.Keys(l.flows)) {
		total := l.flows[key]
		s.Flows = append(s.Flows, total.flow(l.network))
		sources.Add(total.path[0])
		relays.Add(total.path.Relays()...)
		destinations.Add(total.path.Destination())
	}
	for i := range l.network.Nodes {
		node := l.node(i)
		switch id := topology.ID(i); {
		case relays.Has(id):
			node.Role = Relay
		case sources.Has(id):
			node.Role = Source
		case destinations.Has(id):
			node.Role = Destination
		case l.network.Cover.Has(id):
			node.Role = Cover
		}
		s.Nodes[l.network.Nodes[i].Name] = node
	}
	l.steady.fill(s)
	l.fillTraffic(s)
	s.Warnings = append(s.Warnings, l.hostWarnings()...)
	s.Warnings = append(s.Warnings, l.turnaroundWarnings()...)
	s.Warnings = append(s.Warnings, l.lossWarnings()...)
	return s
}

func (t *flowTotal) flow(network *spec.Network) Flow {
	rate, loss, delay := t.steady.compare(delivered), t.steady.compare((*entry).Loss), t.steady.compare((*entry).delay)
	if t.untimed {
		delay.Measured = Missing
	}
	f := Flow{
		Path: network.Names(t.path), Sent: t.Sent, Delivered: t.Delivered, Seconds: t.seconds, Loss: loss.Measured, PlannedLoss: loss.Planned,
		Pace: &Pace{Rate: rate, MeanDelay: delay, Delays: percentilesOf(&t.delays, delay.Measured)},
	}
	f.Traffic = t.traffic.flow(network.Service.Within)
	if t.stream {
		f.Stream = &Stream{
			Decoded: t.Decoded, Repaired: t.Repaired, Lost: t.Lost, ResidualLoss: ratio(t.Lost, t.Decoded+t.Lost),
			Goodput: rate.Measured * Figure(ratio(t.Bytes, t.Delivered)), Oversized: t.Oversized, Overrun: t.Overrun, Unheard: t.Unheard, Strays: t.Strays,
		}
	}
	return f
}

func (l *Ledger) node(i int) Node {
	t, planned := &l.Nodes[i], &l.relays[i]
	c := &t.Counts
	var loss, delay Comparison
	if relaying := &l.relaying[i]; relaying.whole > 0 {
		loss, delay = relaying.compare((*entry).Loss), relaying.compare((*entry).delay)
	}
	return Node{
		Role: Unused, Covert: planned.Covert(), LinkDrops: c[tally.LinkDrops],
		Sent: t.Sent(), Dummies: c[tally.Dummies], DataIn: c[tally.DataIn], Relayed: c[tally.Relayed], Delivered: c[tally.Delivered],
		DeadlineDrops: c[tally.DeadlineDrops], QueueDrops: c[tally.QueueDrops], SessionDrops: c[tally.SessionDrops], SocketDrops: c[tally.SocketDrops],
		Rejected: c[tally.BadSize] + c[tally.Stranger] + c[tally.Replayed] + c[tally.BadSeal], Unopened: c[tally.Unopened],
		SkippedEpochs: c[tally.SkippedEpochs], LateSends: c[tally.LateSends],
		Loss: loss.Measured, PlannedLoss: loss.Planned,
		MeanDelay: delay.Measured, PlannedMeanDelay: delay.Planned, MaxDelay: l.MaxDelays[i].Seconds(),
		LatenessMedian: t.Lateness.Quantile(0.5).Seconds(), LatenessP99: t.Lateness.Quantile(0.99).Seconds(),
		Delays: l.delays(i),
	}
}

// delays returns nil for a node that never queued a cell. In theory, the cells
// that it forwarded as a visible relay did not wait.
func (l *Ledger) delays(i int) []DelayPoint {
	const points = 20
	if len(l.lanes[i]) == 0 || l.Nodes[i].Delay.Count() == 0 {
		return nil
	}
	lanes := slices.SortedFunc(maps.Keys(l.lanes[i]), func(a, b lane) int {
		return cmp.Or(cmp.Compare(a.In, b.In), cmp.Compare(a.Out, b.Out), cmp.Compare(a.deadline, b.deadline))
	})
	var cdf []DelayPoint
	for p := range points {
		point := DelayPoint{Measured: (float64(p) + 0.5) / points, Theory: 1}
		point.Delay = min(l.Nodes[i].Delay.Quantile(point.Measured), l.MaxDelays[i]).Seconds()
		for _, lane := range lanes {
			point.Theory -= l.lanes[i][lane] / l.relays[i].Relayed() * (1 - lane.DelayCDF(lane.deadline, point.Delay))
		}
		cdf = append(cdf, point)
	}
	return cdf
}
