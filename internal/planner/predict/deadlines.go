package predict

import (
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
)

const (
	// shortestDeadline is the least that a network file may give.
	shortestDeadline = 10 * time.Microsecond
	// needless is the deadline, in mean delays, beyond which a lane gets none. Waits have an exponential tail, so no cell gets there.
	needless = 50
)

// shortenDeadlines finds, by bisection, the shortest deadline that the covert relays can share
// while no flow loses more than maxLoss. None gets a longer one than it has.
func (s *shape) shortenDeadlines(epochs int) {
	const resolution = 1.002 // the ratio of two deadlines whose losses a simulation cannot tell apart
	const searchShare = 3    // the search takes simulations that are so much shorter than the one that counts
	given := slices.Clone(s.layout.Lanes)
	longest := 0.0
	for _, lane := range given {
		if lane.Policy.Longest() != match.NoDeadline {
			longest = max(longest, float64(lane.Policy.Longest()))
		}
	}
	worstLoss := func(deadline float64, epochs int) float64 {
		for i, lane := range given {
			own := lane.Policy.Longest()
			if own != match.NoDeadline {
				s.layout.Lanes[i].Policy = lane.Policy.WithDeadline(min(own, time.Duration(deadline)))
			}
		}
		s.findRates(epochs)
		return s.worstLoss()
	}
	s.leastMaxLoss = worstLoss(longest, epochs)
	if s.leastMaxLoss > s.maxLoss {
		return
	}
	low, high := float64(shortestDeadline), longest
	for high > resolution*low {
		middle := math.Sqrt(low * high)
		if worstLoss(middle, epochs/searchShare) <= s.maxLoss {
			high = middle
		} else {
			low = middle
		}
	}
	for step := resolution; worstLoss(high, epochs) > s.maxLoss; step *= step {
		high = min(high*step, longest)
	}
}

func (s *shape) worstLoss() (loss float64) {
	for _, flow := range s.flows {
		if flow.Sent > 0 {
			loss = max(loss, 1-flow.Delivered/flow.Sent)
		}
	}
	return loss
}

// findDeadlinesForMeanDelays is for lanes to which Theorem 3 does not apply. It is a fixed-point iteration: each deadline
// is scaled by the ratio of the wanted to the simulated mean. All lanes move together, since one lane's deadline changes
// the next one's input. A deadline that keeps growing is not needed at all.
func (s *shape) findDeadlinesForMeanDelays(epochs int) {
	const rounds, mostGrowth = 16, 2
	var bounded []int
	for i := range s.layout.Lanes {
		lane := &s.layout.Lanes[i]
		if lane.MeanDelay > 0 {
			lane.Policy = lane.Policy.WithDeadline(2 * lane.MeanDelay) // which is right for equal Poisson rates
			bounded = append(bounded, i)
		}
	}
	if len(bounded) == 0 {
		return
	}
	for range rounds {
		s.simulate(2 * epochs / rounds)
		for _, i := range bounded {
			lane := &s.layout.Lanes[i]
			wanted := lane.MeanDelay.Seconds()
			longest := needless * wanted
			deadline := min(Seconds(lane.Policy.Longest()), longest) * min(wanted/s.lanes[i].MeanDelay, mostGrowth)
			if deadline >= longest {
				deadline = math.Inf(1)
			}
			lane.Policy = lane.Policy.WithDeadline(duration(deadline))
		}
	}
}

// enforceMeanDelays shortens the deadlines of the lanes whose mean delay is still too long in the simulation
// that counts, each time by a wider margin. A deadline of the mean itself is always short enough.
func (s *shape) enforceMeanDelays(epochs int) {
	const rounding = 1e-6
	for margin := 0.999; ; margin *= margin {
		met := true
		for i := range s.layout.Lanes {
			lane := &s.layout.Lanes[i]
			wanted, got := lane.MeanDelay.Seconds(), s.lanes[i].MeanDelay
			if wanted == 0 || got <= wanted*(1+rounding) {
				continue
			}
			met = false
			deadline := min(Seconds(lane.Policy.Longest()), needless*wanted) * margin * wanted / got
			lane.Policy = lane.Policy.WithDeadline(max(duration(deadline), lane.MeanDelay))
		}
		if met {
			return
		}
		s.simulate(epochs)
	}
}
