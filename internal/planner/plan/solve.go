package plan

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/sim"
)

// FlowRates are in data cells per second.
type FlowRates struct{ Sent, Delivered float64 }

// LaneRates are the data cells per second that reach a lane and that it relays,
// and their mean wait in seconds.
type LaneRates struct{ In, Relayed, MeanDelay float64 }

// A shape is a component's layout and, once solved, its rates. Solving also
// gives each lane with a mean-delay constraint its deadline.
type shape struct {
	layout *lanes.Layout
	seed   uint64
	closed bool
	flows  []FlowRates
	lanes  []LaneRates
}

// hasClosedForm reports whether every queue meets the terms of Theorem 1: Poisson
// in, Poisson out and equal priority. What leaves a covert relay is not Poisson.
func hasClosedForm(l *lanes.Layout) bool {
	origins := l.Origins()
	for _, flow := range l.Flows {
		if len(flow.Legs) == 1 {
			continue
		}
		source, relay := &l.Lanes[flow.Legs[0].Lane], &l.Lanes[flow.Legs[1].Lane]
		if len(flow.Legs) > 2 || len(origins[flow.Legs[1].Lane]) > 0 || relay.Policy.Classes() > 1 ||
			source.Schedule != schedule.Poisson || relay.Schedule != schedule.Poisson {
			return false
		}
	}
	return true
}

func (s *shape) solve(epochs int) {
	s.flows, s.lanes = make([]FlowRates, len(s.layout.Flows)), make([]LaneRates, len(s.layout.Lanes))
	if s.closed {
		s.calculate()
		return
	}
	s.calibrate(epochs / 8)
	s.simulate(epochs)
}

func (s *shape) calculate() {
	l, origins := s.layout, s.layout.Origins()
	for f, flow := range l.Flows {
		source := flow.Legs[0].Lane
		rate := l.Lanes[source].Rate / float64(len(origins[source]))
		s.flows[f] = FlowRates{rate, rate}
		if len(flow.Legs) == 2 {
			s.lanes[flow.Legs[1].Lane].In += rate
		}
	}
	for i := range l.Lanes {
		lane, rates := &l.Lanes[i], &s.lanes[i]
		relay := theory.Relay{In: rates.In, Out: lane.Rate}
		if relay.In == 0 || relay.Out == 0 {
			continue
		}
		if lane.MeanDelay > 0 {
			lane.Policy = lane.Policy.WithDeadline(deadlineOf(relay.DeadlineFor(lane.MeanDelay.Seconds())))
		}
		waited := 0.0
		for _, phase := range lane.Policy {
			deadline := Seconds(phase.Deadline)
			relayed := phase.Share * relay.Throughput(deadline)
			rates.Relayed += relayed
			waited += relayed * relay.MeanDelay(deadline)
		}
		rates.MeanDelay = waited / rates.Relayed
	}
	for f, flow := range l.Flows {
		if rates := s.lanes[flow.Legs[len(flow.Legs)-1].Lane]; len(flow.Legs) == 2 && rates.In > 0 {
			s.flows[f].Delivered *= rates.Relayed / rates.In
		}
	}
}

// Seconds returns a deadline as package theory takes it.
func Seconds(deadline time.Duration) float64 {
	if deadline == match.NoDeadline {
		return math.Inf(1)
	}
	return deadline.Seconds()
}

func deadlineOf(seconds float64) time.Duration {
	if math.IsInf(seconds, 1) {
		return match.NoDeadline
	}
	return time.Duration(seconds * float64(time.Second))
}

// calibrate finds the deadlines that give the required mean delays where
// Theorem 3 does not apply. It corrects all lanes together, by the ratio of the
// wanted to the simulated mean, since one lane's deadline changes the next one's
// input. A deadline that keeps growing is not needed at all.
func (s *shape) calibrate(epochs int) {
	const rounds, needless = 16, 50
	var constrained []int
	for i := range s.layout.Lanes {
		if lane := &s.layout.Lanes[i]; lane.MeanDelay > 0 {
			lane.Policy = lane.Policy.WithDeadline(2 * lane.MeanDelay)
			constrained = append(constrained, i)
		}
	}
	for round := 0; round < rounds && len(constrained) > 0; round++ {
		s.simulate(epochs)
		for _, i := range constrained {
			lane := &s.layout.Lanes[i]
			wanted := lane.MeanDelay.Seconds()
			longest := needless * wanted
			deadline := min(Seconds(lane.Policy.Longest()), longest) * wanted / s.lanes[i].MeanDelay
			if deadline >= longest {
				deadline = math.Inf(1)
			}
			lane.Policy = lane.Policy.WithDeadline(deadlineOf(deadline))
		}
	}
}

func (s *shape) simulate(epochs int) {
	duration := durationOf(s.layout, float64(epochs))
	result := sim.Run(s.layout, duration, rand.New(rand.NewPCG(s.seed, 0)), nil)
	// Scaling each flow to the rate that its lane really has removes the
	// sampling error of the source's own count.
	origins, scale := s.layout.Origins(), 1/duration.Seconds()
	for f, counts := range result.Flows {
		source := s.layout.Flows[f].Legs[0].Lane
		sent := float64(counts.Sent) * scale
		if result.Lanes[source].In == 0 {
			sent = s.layout.Lanes[source].Rate / float64(len(origins[source]))
		}
		s.flows[f] = FlowRates{sent, sent * float64(counts.Delivered) / float64(max(counts.Sent, 1))}
	}
	for i, counts := range result.Lanes {
		s.lanes[i] = LaneRates{float64(counts.In) * scale, float64(counts.Relayed) * scale, counts.Waited / float64(max(counts.Relayed, 1))}
	}
}

// durationOf returns the time in which the lanes of l have so many epochs,
// rounded up to whole cycles of time-sharing.
func durationOf(l *lanes.Layout, epochs float64) time.Duration {
	const longest = 1e9 // seconds; a Duration holds nine times that
	total, cycle := 0.0, time.Nanosecond
	for _, lane := range l.Lanes {
		total += lane.Rate
		if len(lane.Policy) > 1 {
			cycle = max(cycle, lane.Policy.Cycle())
		}
	}
	return deadlineOf(min(epochs/total, longest)).Truncate(cycle) + cycle
}
