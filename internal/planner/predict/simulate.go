package predict

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/planner/sim"
)

// longestSeconds bounds a simulated time. A Duration holds nine times that.
const longestSeconds = 1e9

// simulate finds the rates of the steady state. A short pilot run first says how long the queues take to settle.
func (s *shape) simulate(epochs int) {
	const pilotShare = 16
	pilot := sim.Session{
		Duration: durationOf(s.layout, float64(epochs/pilotShare)),
		Random:   rand.New(rand.NewPCG(s.seed, 1)),
		Phase:    kroneckerPhases(0),
	}
	s.read(sim.Run(s.layout, pilot), pilot.Duration)
	s.read(s.runSteadily(epochs))
}

// read takes the counts of so much time.
func (s *shape) read(result sim.Result, counted time.Duration) {
	origins, perSecond := s.layout.Origins(), 1/counted.Seconds()
	for f, counts := range result.Flows {
		source := s.layout.Flows[f].Legs[0].Lane
		sent := float64(counts.Sent) * perSecond
		if result.Lanes[source].In == 0 { // the rate is then known, without the sampling error of a count
			sent = s.layout.Lanes[source].Rate / float64(len(origins[source]))
		}
		s.flows[f] = FlowRates{
			Sent:      sent,
			Delivered: sent * float64(counts.Delivered) / float64(max(counts.Sent, 1)),
			Delay:     counts.Waited / float64(max(counts.Delivered, 1)),
		}
	}
	for i, counts := range result.Lanes {
		s.lanes[i] = laneRates(counts, counted.Seconds())
	}
}

func laneRates(counts sim.LaneCounts, seconds float64) LaneRates {
	perSecond := 1 / seconds
	return LaneRates{
		In:        float64(counts.In) * perSecond,
		Relayed:   float64(counts.Relayed) * perSecond,
		MeanDelay: counts.Waited / float64(max(counts.Relayed, 1)),
	}
}

// runSteadily counts only the steady state, and returns for how long it did. Ticks, periodic schedules
// and batches keep their phases for a whole session, so with those it adds up many short sessions.
func (s *shape) runSteadily(epochs int) (sum sim.Result, counted time.Duration) {
	const fewestEpochs = 20 // of each lane in a session
	l := s.layout
	budget := durationOf(l, float64(epochs))
	settle, drain := s.transients(budget)
	each, sessions := budget, 1
	if l.Phased() {
		each = max(2*(settle+drain), durationOf(l, float64(fewestEpochs*len(l.Lanes))))
		each = durationOf(l, min(each, budget).Seconds()*l.Rate()) // in whole cycles
		sessions = int(max(budget/(settle+each+drain), 1))
	}
	session := sim.Session{
		Duration: settle + each + drain,
		Random:   rand.New(rand.NewPCG(s.seed, 0)),
		Counted:  &steady.Window{From: settle, Until: settle + each},
	}
	for i := range sessions {
		session.Phase = kroneckerPhases(i)
		sum.Add(sim.Run(l, session))
	}
	return sum, each * time.Duration(sessions)
}

// transients returns how long the queues take to settle, and the last cells to arrive, each within a limit.
func (s *shape) transients(limit time.Duration) (settle, drain time.Duration) {
	for _, passage := range passagesOf(s.layout, s.lanes).Flows {
		settle = max(settle, passage.Settle)
		drain = max(drain, passage.Drain)
	}
	// The pilot has seen one set of phases, and others may take longer.
	for _, lane := range s.layout.Lanes {
		if lane.Policy.Longest() != match.NoDeadline {
			drain += lane.Policy.Longest()
		}
	}
	return min(settle+drain, limit), min(drain, limit)
}

// kroneckerPhases returns the phases of one session in a Kronecker sequence, which covers all phases evenly, and
// their differences too. From one session to the next, each advances by the root of its own prime.
func kroneckerPhases(session int) func() float64 {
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
	cycle := time.Nanosecond
	for _, lane := range l.Lanes {
		if len(lane.Policy) > 1 {
			cycle = max(cycle, lane.Policy.Cycle())
		}
	}
	return duration(min(epochs/l.Rate(), longestSeconds)).Truncate(cycle) + cycle
}
