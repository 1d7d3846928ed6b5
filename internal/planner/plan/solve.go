package plan

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/sim"
)

// FlowRates are in data cells per second. Delay is the mean from end to end, in seconds.
type FlowRates struct{ Sent, Delivered, Delay float64 }

// LaneRates are the data cells per second that reach a lane and that it relays,
// and their mean wait in seconds.
type LaneRates struct{ In, Relayed, MeanDelay float64 }

// A shape is a component's layout and, once solved, its rates. Solving also
// gives each lane with a mean-delay constraint its deadline.
type shape struct {
	layout *lanes.Layout
	seed   uint64
	closed bool
	// maxLoss, if set, has solving shorten the deadlines until a flow loses that much.
	// The shape is lossy if one does so even with the longest.
	maxLoss float64
	lossy   bool
	flows   []FlowRates
	lanes   []LaneRates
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
			source.Schedule != schedule.Poisson || relay.Schedule != schedule.Poisson || source.Tick+relay.Tick > 0 ||
			slices.ContainsFunc(flow.Legs[0].Hops, func(hop lanes.Hop) bool { return hop.Mix.Batch > 0 }) {
			return false
		}
	}
	return true
}

func (s *shape) solve(epochs int) {
	s.flows, s.lanes = make([]FlowRates, len(s.layout.Flows)), make([]LaneRates, len(s.layout.Lanes))
	if !s.closed {
		s.calibrate(epochs / 8)
	}
	if s.maxLoss > 0 {
		s.tighten(epochs / 3)
	}
	s.predict(epochs)
	for f, flow := range s.layout.Flows {
		for _, leg := range flow.Legs[1:] {
			s.flows[f].Delay += s.lanes[leg.Lane].MeanDelay
		}
	}
}

func (s *shape) predict(epochs int) {
	if s.closed {
		s.calculate()
	} else {
		s.simulate(epochs)
	}
}

// tighten finds, by bisection, the shortest deadline that the covert relays can share
// while no flow loses more than maxLoss. None gets a longer one than it has.
func (s *shape) tighten(epochs int) {
	var longest time.Duration
	given := slices.Clone(s.layout.Lanes)
	for _, lane := range given {
		if deadline := lane.Policy.Longest(); deadline != match.NoDeadline {
			longest = max(longest, deadline)
		}
	}
	meets := func(deadline float64) bool {
		for i, lane := range given {
			if own := lane.Policy.Longest(); own != match.NoDeadline {
				s.layout.Lanes[i].Policy = lane.Policy.WithDeadline(min(own, time.Duration(deadline)))
			}
		}
		s.predict(epochs)
		return !slices.ContainsFunc(s.flows, func(f FlowRates) bool { return f.Delivered < (1-s.maxLoss)*f.Sent })
	}
	low, high := float64(10*time.Microsecond), float64(longest)
	if s.lossy = !meets(high); s.lossy {
		return
	}
	for high > 1.002*low {
		if middle := math.Sqrt(low * high); meets(middle) {
			high = middle
		} else {
			low = middle
		}
	}
	meets(high)
}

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
			s.flows[f].Delivered *= rates.Relayed / rates.In * flow.Legs[1].Hops.Kept()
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
	result, duration := s.run(epochs)
	// Scaling each flow to the rate that its lane really has removes the
	// sampling error of the source's own count.
	origins, scale := s.layout.Origins(), 1/duration.Seconds()
	for f, counts := range result.Flows {
		source := s.layout.Flows[f].Legs[0].Lane
		sent := float64(counts.Sent) * scale
		if result.Lanes[source].In == 0 {
			sent = s.layout.Lanes[source].Rate / float64(len(origins[source]))
		}
		s.flows[f] = FlowRates{Sent: sent, Delivered: sent * float64(counts.Delivered) / float64(max(counts.Sent, 1))}
	}
	for i, counts := range result.Lanes {
		s.lanes[i] = LaneRates{float64(counts.In) * scale, float64(counts.Relayed) * scale, counts.Waited / float64(max(counts.Relayed, 1))}
	}
}

// run simulates the shape. Ticks and periodic schedules keep their phases for a whole
// session, so with those it adds up many short sessions.
func (s *shape) run(epochs int) (sum sim.Result, duration time.Duration) {
	sessions, rng := 1, rand.New(rand.NewPCG(s.seed, 0))
	if slices.ContainsFunc(s.layout.Lanes, func(lane lanes.Lane) bool { return lane.Tick > 0 || lane.Schedule == schedule.Periodic }) {
		sessions = min(max(epochs/20_000, 1), 32)
	}
	each := durationOf(s.layout, float64(epochs/sessions))
	sum = sim.Run(s.layout, each, rng, nil)
	for range sessions - 1 {
		sum.Add(sim.Run(s.layout, each, rng, nil))
	}
	return sum, each * time.Duration(sessions)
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
