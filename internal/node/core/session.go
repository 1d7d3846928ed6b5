//go:build linux

package core

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/linkkey"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/internal/node/tunnel"
	"github.com/veilhop/veilhop/pkg/wire"
)

const (
	// idleDrain is the longest that the paced thread sleeps.
	idleDrain = time.Second
	// sweepEvery bounds how often the queues are searched for expired cells between epochs.
	sweepEvery   = 10 * time.Millisecond
	mostTold     = 1 << 16
	straggleTime = 15 * time.Millisecond
)

// A session is a part with its names resolved and its queues built.
type session struct {
	control.Part
	start     time.Duration
	mixPhase  time.Duration
	agenda    pacer.Agenda
	lanes     []lane
	schedules []*schedule.Schedule
	routes    []route
	ends      []end
	wiring    *tunnel.Wiring
	// maxDelay is over the cells that were relayed.
	maxDelay      atomic.Int64
	air, relaying tally.LiveCohort
	notebook      notebook
}

// A hop's label holds in its session.
type hop struct {
	session *session
	link    *linkkey.Out
	label   uint16
}

type lane struct {
	queue   *match.Queue[*cell]
	dummies []hop
	shares  []float64
	sources []*end
	// carried are the sources of the session before, which may still have messages.
	carried  []*end
	ownShare float64
}

type route struct {
	control.Route
	session *session
	label   uint16
	from    *linkkey.In
	next    hop
}

type end struct {
	sealer *wire.FlowSealer // at a source
	opener *wire.FlowOpener // at a destination
	next   hop
	// A stream has an outlet at its source, and an inlet at its destination.
	outlet *stream.Outlet
	inlet  *stream.Ring
	cells  atomic.Uint64
	steady tally.LiveCohort
}

// Install checks a part and builds its queues. The part takes over at its start
// time, or at once if that has passed.
func (n *Node) Install(part *control.Part) error {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if latest := n.pending.Load(); latest != nil && latest.Session == part.Session {
		return nil // sent again because the reply was lost
	}
	s := &session{Part: *part, start: time.Duration(part.Start.UnixNano() - n.Clock.WallOrigin())}
	b := builder{node: n, session: s}
	b.buildLanes()
	b.buildEnds()
	b.buildRoutes()
	b.checkCarry()
	if b.err != nil {
		return b.err
	}
	var err error
	if s.wiring, err = n.Gateway.Prepare(part); err != nil {
		return err
	}
	for i := range s.ends {
		s.ends[i].outlet, s.ends[i].inlet = s.wiring.Outlet(i), s.wiring.Inlet(i)
	}
	s.agenda = agendaOf(part, n.Budgets)
	s.notebook.arrivals = slices.Repeat([]arrival{{at: 1}}, min(max(part.Tells, 0), mostTold)) // written, so that no store faults
	s.air.Open(part.Air, false)
	s.relaying.Open(part.Relaying, false)
	n.endAt(s.start)
	n.remember(s)
	n.pending.Store(s)
	n.Clock.Wake()
	return nil
}

// EndAt tells the sessions so far that another takes over at the given time, so that they
// count no cell that cannot get through by then.
func (n *Node) EndAt(next time.Time) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.endAt(time.Duration(next.UnixNano() - n.Clock.WallOrigin()))
}

func (n *Node) endAt(next time.Duration) {
	for _, s := range n.sessions {
		s.air.End(next - s.start)
		s.relaying.End(next - s.start)
		s.wiring.End(next - s.start)
		for i := range s.ends {
			s.ends[i].steady.End(next - s.start)
		}
	}
}

// agendaOf sets the pacer's clocks from the network and from what the plan shows. The gaps
// between a node's cells follow from these clocks, so its role must not enter into them.
func agendaOf(part *control.Part, budgets pacer.Budgets) pacer.Agenda {
	span := func(cells, rate float64, least, most time.Duration) time.Duration {
		return max(time.Duration(min(cells/rate, most.Seconds())*float64(time.Second)), least)
	}
	rate := 0.0
	for _, lane := range part.Lanes {
		rate += lane.Rate
	}
	a := pacer.Agenda{
		DrainEvery: span(48, part.HeardRate, 250*time.Microsecond, idleDrain), // the smallest usual buffer holds 90 cells
		Heard:      part.HeardRate, Gap: span(1, rate, 0, time.Hour),
		MaxLate:    span(2, rate, time.Millisecond, 50*time.Millisecond),
		Forwarding: part.Forwards(),
	}
	a.Loose = part.Tick == 0 && a.Gap >= 40*time.Millisecond && !slices.ContainsFunc(part.Lanes, func(l control.Lane) bool { return l.Schedule != schedule.Poisson })
	a.ReadsTwice = part.Tick == 0 && part.HeardRate > 0 && !a.Forwarding && budgets.NeedsLastRead(part.Deadline, rate)
	if len(part.Lanes) > 0 { // few must be left for the short drain before an epoch
		waiting := 8.0
		if a.ReadsTwice {
			waiting = 2 // half of what a slot has room for, or it is spent on cells that have expired
		}
		a.DrainEvery = max(span(waiting, part.HeardRate, 250*time.Microsecond, idleDrain), part.Tick)
	} else if part.Segmented {
		a.DrainEvery = max(a.DrainEvery, 500*time.Microsecond)
	}
	if part.Tick > 0 && len(part.Lanes) > 0 {
		a.MaxLate = max(a.MaxLate, 4*part.Tick)
		a.Reading, a.Sealing, _ = budgets.Tick(part.Tick, part.HeardRate, rate)
	}
	a.Feeds = part.Feeds && len(part.Lanes) > 0
	if part.Streams && !part.Feeds { // also at a node that sends nothing: on one host, a send to a socket that was just read takes longer
		a.DrainEvery = min(a.DrainEvery, span(0.5, part.HeardRate, control.LeastPoll, idleDrain))
	}
	if part.Streams && part.Poll > 0 {
		a.DrainEvery = min(a.DrainEvery, part.Poll)
	}
	a.Stale = min(max(part.Deadline/64, 50*time.Microsecond), a.DrainEvery, span(pacer.Batch/2, part.HeardRate, 0, idleDrain))
	return a
}

// A builder keeps the first thing that is wrong with a part.
type builder struct {
	node *Node
	*session
	err error
}

func (b *builder) check(ok bool, problem string) bool {
	if !ok && b.err == nil {
		b.err = errors.New(problem)
	}
	return ok
}

func (b *builder) hop(h control.Hop) hop {
	links := b.node.Links.Out
	i := slices.IndexFunc(links, func(out *linkkey.Out) bool { return out.Name == h.To })
	if !b.check(i >= 0, fmt.Sprintf("the session sends to %s, which is not among this node's neighbours", h.To)) {
		return hop{}
	}
	return hop{b.session, links[i], h.Label}
}

func within[T any](i int, list []T) bool { return i >= 0 && i < len(list) }

func (b *builder) buildLanes() {
	b.schedules = make([]*schedule.Schedule, len(b.Lanes))
	for _, spec := range b.Lanes {
		if !b.check(spec.Schedule.Known() && len(spec.Policy) > 0 && len(spec.Dummies) > 0 && len(spec.Dummies) == len(spec.Shares) &&
			!slices.ContainsFunc(spec.Policy, func(p match.Phase) bool { return len(p.Rank) != spec.Policy.Classes() }), "a lane is malformed") {
			return
		}
		n := b.node
		l := lane{shares: spec.Shares, ownShare: spec.OwnShare, queue: match.NewQueue(spec.Policy, func(c *cell) { n.drop(c, tally.DeadlineDrops) })}
		if b.Carry != nil {
			l.carried = make([]*end, 0, len(b.Carry.Ends))
		}
		for _, h := range spec.Dummies {
			if l.dummies = append(l.dummies, hop{session: b.session, link: n.nowhere}); h.To != "" {
				l.dummies[len(l.dummies)-1] = b.hop(h)
			}
		}
		b.lanes = append(b.lanes, l)
	}
}

func (b *builder) buildEnds() {
	b.ends = make([]end, len(b.Ends))
	for i, spec := range b.Ends {
		e := &b.ends[i]
		if e.steady.Open(spec.Window, !spec.Source); !spec.Source {
			e.opener = wire.NewFlowOpener(spec.Key)
		} else if b.check(within(spec.Lane, b.lanes), "a flow starts in a lane that does not exist") {
			e.sealer, e.next = wire.NewFlowSealer(spec.Key), b.hop(spec.Next)
			b.lanes[spec.Lane].sources = append(b.lanes[spec.Lane].sources, e)
		}
	}
}

func (b *builder) buildRoutes() {
	links := b.node.Links.In
	for _, spec := range b.Routes {
		i := slices.IndexFunc(links, func(in *linkkey.In) bool { return in.Name == spec.From })
		if !b.check(i >= 0, fmt.Sprintf("the session receives from %s, which this node does not hear", spec.From)) {
			return
		}
		r := route{Route: spec, session: b.session, label: uint16(len(b.routes)), from: links[i]}
		if spec.Action == control.Deliver {
			b.check(within(spec.End, b.ends) && b.ends[spec.End].opener != nil, "a route leads to no flow's end")
		} else {
			b.check(b.node.Relays, "the session makes this node a relay, and it runs sourced; run relayd instead")
			b.check(spec.Action == control.Forward ||
				spec.Action == control.Queue && within(spec.Lane, b.lanes) && within(spec.Class, b.Lanes[spec.Lane].Policy[0].Rank), "a route is malformed")
			r.next = b.hop(spec.Next)
		}
		b.routes = append(b.routes, r)
	}
}

func (b *builder) checkCarry() {
	if b.Carry == nil {
		return
	}
	for _, lane := range slices.Concat(b.Carry.Routes, b.Carry.Ends) {
		b.check(lane == control.Ended || lane == 0 || within(lane, b.lanes), "cells are carried into a lane that does not exist")
	}
	for _, end := range b.Ends {
		b.check(end.Stream == nil || !end.Stream.IsTunnel(), "a session with a tunnel cannot carry cells over")
	}
}
