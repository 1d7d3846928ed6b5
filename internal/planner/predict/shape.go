package predict

import (
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/theory"
)

// A shape is a component's layout and, once solved, its rates. Solving also
// gives each lane with a bound on its mean delay its deadline.
type shape struct {
	key    string
	layout *lanes.Layout
	seed   uint64
	// closed is set if the rates have a closed form.
	closed bool
	// maxLoss, if set, has solving shorten the deadlines until a flow loses that much.
	// LeastMaxLoss is then what the worst flow loses with the longest.
	maxLoss, leastMaxLoss float64

	flows []FlowRates
	lanes []LaneRates
}

func newShape(key string, layout *lanes.Layout, maxLoss float64) *shape {
	return &shape{key: key, layout: layout, seed: hash([]byte(key)), closed: hasClosedForm(layout), maxLoss: maxLoss}
}

func (s *shape) solved() bool { return s.flows != nil }

// hasClosedForm reports whether every queue meets the terms of Theorem 1: Poisson
// in, Poisson out and equal priority. What leaves a covert relay is not Poisson.
func hasClosedForm(l *lanes.Layout) bool {
	origins := l.Origins()
	isPoisson := func(lane *lanes.Lane) bool { return lane.Schedule == schedule.Poisson && lane.Tick == 0 }
	for _, flow := range l.Flows {
		if len(flow.Legs) == 1 {
			continue
		}
		source, relay := &l.Lanes[flow.Legs[0].Lane], &l.Lanes[flow.Legs[1].Lane]
		batched := slices.ContainsFunc(flow.Legs[0].Hops, func(hop lanes.Hop) bool { return hop.Mix.Batch > 0 })
		onlyRelays := len(origins[flow.Legs[1].Lane]) == 0
		if len(flow.Legs) > 2 || batched || !onlyRelays || relay.Policy.Classes() > 1 || !isPoisson(source) || !isPoisson(relay) {
			return false
		}
	}
	return true
}

func (s *shape) solve(epochs int) {
	s.flows = make([]FlowRates, len(s.layout.Flows))
	s.lanes = make([]LaneRates, len(s.layout.Lanes))
	if !s.closed {
		s.findDeadlinesForMeanDelays(epochs)
	}
	if s.maxLoss > 0 {
		s.shortenDeadlines(epochs)
	} else {
		s.findRates(epochs)
	}
	if !s.closed {
		s.enforceMeanDelays(epochs)
	}
}

func (s *shape) findRates(epochs int) {
	if s.closed {
		s.calculate()
	} else {
		s.simulate(epochs)
	}
}

// calculate applies Theorems 1 and 3.
func (s *shape) calculate() {
	clear(s.lanes)
	l, origins := s.layout, s.layout.Origins()
	for f, flow := range l.Flows {
		source := flow.Legs[0].Lane
		rate := l.Lanes[source].Rate / float64(len(origins[source]))
		s.flows[f] = FlowRates{Sent: rate, Delivered: rate * flow.Legs[0].Hops.Kept()}
		if len(flow.Legs) == 2 {
			s.lanes[flow.Legs[1].Lane].In += s.flows[f].Delivered
		}
	}
	for i := range l.Lanes {
		if s.lanes[i].In > 0 && l.Lanes[i].Rate > 0 {
			s.lanes[i] = calculateLane(&l.Lanes[i], s.lanes[i].In)
		}
	}
	for f, flow := range l.Flows {
		last := flow.Legs[len(flow.Legs)-1]
		relay := s.lanes[last.Lane]
		if len(flow.Legs) == 2 && relay.In > 0 {
			s.flows[f].Delivered *= relay.Relayed / relay.In * last.Hops.Kept()
			s.flows[f].Delay = relay.MeanDelay
		}
	}
}

// calculateLane also gives the lane the deadline that its mean delay asks for.
func calculateLane(lane *lanes.Lane, in float64) LaneRates {
	relay := theory.Relay{In: in, Out: lane.Rate}
	if lane.MeanDelay > 0 {
		lane.Policy = lane.Policy.WithDeadline(duration(relay.DeadlineFor(lane.MeanDelay.Seconds())))
	}
	var relayed, waited float64
	for _, phase := range lane.Policy {
		deadline := Seconds(phase.Deadline)
		inPhase := phase.Share * relay.Throughput(deadline)
		relayed += inPhase
		waited += inPhase * relay.MeanDelay(deadline)
	}
	return LaneRates{In: in, Relayed: relayed, MeanDelay: waited / relayed}
}

// Seconds returns a deadline as package theory takes it.
func Seconds(deadline time.Duration) float64 {
	if deadline == match.NoDeadline {
		return math.Inf(1)
	}
	return deadline.Seconds()
}

// duration is the inverse of Seconds.
func duration(seconds float64) time.Duration {
	if math.IsInf(seconds, 1) {
		return match.NoDeadline
	}
	return time.Duration(seconds * float64(time.Second))
}
