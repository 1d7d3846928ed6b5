package predict

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/sim"
)

// A shape is a component's layout and, once solved, its rates. Solving also
// gives each lane with a mean-delay constraint its deadline.
type shape struct {
	layout *lanes.Layout
	seed   uint64
	closed bool
	// maxLoss, if set, has solving shorten the deadlines until a flow loses that much.
	// The shape is lossy if one does so even with the longest.
	maxLoss      float64
	leastMaxLoss float64
	key          string
	flows        []FlowRates
	lanes        []LaneRates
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
		s.tighten(epochs)
	} else {
		s.predict(epochs)
	}
	if !s.closed {
		s.enforce(epochs)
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
	meets := func(deadline float64, epochs int) bool {
		for i, lane := range given {
			if own := lane.Policy.Longest(); own != match.NoDeadline {
				s.layout.Lanes[i].Policy = lane.Policy.WithDeadline(min(own, time.Duration(deadline)))
			}
		}
		s.predict(epochs)
		return !slices.ContainsFunc(s.flows, func(f FlowRates) bool { return f.Delivered < (1-s.maxLoss)*f.Sent })
	}
	low, high := float64(10*time.Microsecond), float64(longest)
	met := meets(high, epochs)
	for _, f := range s.flows {
		if f.Sent > 0 {
			s.leastMaxLoss = max(s.leastMaxLoss, 1-f.Delivered/f.Sent)
		}
	}
	if !met {
		return
	}
	for high > 1.002*low {
		if middle := math.Sqrt(low * high); meets(middle, epochs/3) {
			high = middle
		} else {
			low = middle
		}
	}
	// The search took shorter simulations than the one that counts.
	for step := 1.002; !meets(high, epochs); step *= step {
		high = min(high*step, float64(longest))
	}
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
			s.flows[f].Delay = rates.MeanDelay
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

// needless is the deadline, in mean delays, beyond which a lane gets none.
const needless = 50

// calibrate finds the deadlines that give the required mean delays where
// Theorem 3 does not apply. It corrects all lanes together, by the ratio of the
// wanted to the simulated mean, since one lane's deadline changes the next one's
// input. A deadline that keeps growing is not needed at all.
func (s *shape) calibrate(epochs int) {
	const rounds = 16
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
			deadline := min(Seconds(lane.Policy.Longest()), longest) * min(wanted/s.lanes[i].MeanDelay, 2)
			if deadline >= longest {
				deadline = math.Inf(1)
			}
			lane.Policy = lane.Policy.WithDeadline(deadlineOf(deadline))
		}
	}
}

// enforce shortens the deadlines of the lanes whose mean delay is still too long in the
// simulation that counts. A deadline of the mean itself is always short enough.
func (s *shape) enforce(epochs int) {
	for margin := 0.999; ; margin *= margin {
		met := true
		for i := range s.layout.Lanes {
			lane := &s.layout.Lanes[i]
			if wanted, got := lane.MeanDelay.Seconds(), s.lanes[i].MeanDelay; wanted > 0 && got > wanted*(1+rounding) {
				deadline := min(Seconds(lane.Policy.Longest()), needless*wanted) * margin * wanted / got
				lane.Policy, met = lane.Policy.WithDeadline(max(deadlineOf(deadline), lane.MeanDelay)), false
			}
		}
		if met {
			return
		}
		s.simulate(epochs)
	}
}

func (s *shape) simulate(epochs int) {
	const pilot = 16 // says how long the queues take to settle
	s.read(sim.Run(s.layout, sim.Session{Duration: durationOf(s.layout, float64(epochs/pilot)), Random: rand.New(rand.NewPCG(s.seed, 1)), Phase: stratified(0)}),
		durationOf(s.layout, float64(epochs/pilot)))
	s.read(s.run(epochs))
}

// read takes the counts of so much steady time.
func (s *shape) read(result sim.Result, duration time.Duration) {
	// Scaling each flow to the rate that its lane really has removes the
	// sampling error of the source's own count.
	origins, scale := s.layout.Origins(), 1/duration.Seconds()
	for f, counts := range result.Flows {
		source := s.layout.Flows[f].Legs[0].Lane
		sent := float64(counts.Sent) * scale
		if result.Lanes[source].In == 0 {
			sent = s.layout.Lanes[source].Rate / float64(len(origins[source]))
		}
		s.flows[f] = FlowRates{Sent: sent, Delivered: sent * float64(counts.Delivered) / float64(max(counts.Sent, 1)), Delay: counts.Waited / float64(max(counts.Delivered, 1))}
	}
	for i, counts := range result.Lanes {
		s.lanes[i] = LaneRates{float64(counts.In) * scale, float64(counts.Relayed) * scale, counts.Waited / float64(max(counts.Relayed, 1))}
	}
}

// run simulates the shape, and returns the time for which it counted. Ticks, periodic schedules
// and batches keep their phases for a whole session, so with those it adds up many short sessions.
func (s *shape) run(epochs int) (sum sim.Result, counted time.Duration) {
	const fewestEpochs = 20 // of each lane in a session
	var whole steady.Passage
	for _, p := range passagesOf(s.layout, s.lanes).Flows {
		whole.Settle, whole.Drain = max(whole.Settle, p.Settle), max(whole.Drain, p.Drain)
	}
	budget := durationOf(s.layout, float64(epochs))
	// The pilot has seen one set of phases, and others may take longer.
	for _, lane := range s.layout.Lanes {
		if deadline := lane.Policy.Longest(); deadline != match.NoDeadline {
			whole.Drain += deadline
		}
	}
	whole.Settle, whole.Drain = min(whole.Settle+whole.Drain, budget), min(whole.Drain, budget)
	each, sessions := budget, 1
	if s.layout.Phased() {
		each = min(budget, max(2*(whole.Settle+whole.Drain), durationOf(s.layout, float64(fewestEpochs*len(s.layout.Lanes)))))
		each = durationOf(s.layout, each.Seconds()*s.layout.Rate()) // in whole cycles
		sessions = int(max(budget/(each+whole.Settle+whole.Drain), 1))
	}
	session := sim.Session{Duration: whole.Settle + each + whole.Drain, Random: rand.New(rand.NewPCG(s.seed, 0)), Counted: &steady.Window{From: whole.Settle, Until: whole.Settle + each}}
	for i := range sessions {
		if session.Phase = stratified(i); i == 0 {
			sum = sim.Run(s.layout, session)
		} else {
			sum.Add(sim.Run(s.layout, session))
		}
	}
	return sum, each * time.Duration(sessions)
}

// stratified returns the phases of one session in a series that covers all phases evenly, and
// their differences too. Each advances by the root of its own prime.
func stratified(session int) func() float64 {
	var primes []int
	return func() float64 {
		next := 2
		for slices.ContainsFunc(primes, func(p int) bool { return next%p == 0 }) {
			next++
		}
		primes = append(primes, next)
		return math.Mod(float64(session+1)*math.Sqrt(float64(next)), 1)
	}
}

// durationOf returns the time in which the lanes of l have so many epochs,
// rounded up to whole cycles of time-sharing.
func durationOf(l *lanes.Layout, epochs float64) time.Duration {
	const longest = 1e9 // seconds; a Duration holds nine times that
	cycle := time.Nanosecond
	for _, lane := range l.Lanes {
		if len(lane.Policy) > 1 {
			cycle = max(cycle, lane.Policy.Cycle())
		}
	}
	return deadlineOf(min(epochs/l.Rate(), longest)).Truncate(cycle) + cycle
}

const rounding = 1e-6

func newShape(key string, layout *lanes.Layout, maxLoss float64) *shape {
	return &shape{key: key, layout: layout, seed: hash([]byte(key)), closed: hasClosedForm(layout), maxLoss: maxLoss}
}

func (s *shape) solved() bool { return s.flows != nil }
