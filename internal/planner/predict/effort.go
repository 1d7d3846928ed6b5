package predict

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Lengths of simulations, in epochs of all their lanes together. A core simulates about ten million in a
// second, and a rate from n epochs is good to about 1/√n.
const (
	// shortest and longest give a rate to 0.5 % and to 0.03 %.
	shortest, longest = 40_000, 12_000_000
	// batchEpochs bounds those of one batch: about a minute.
	batchEpochs = 600_000_000
)

// effort says how long and how exactly a network's shapes are simulated.
type effort struct {
	// A shape gets perLane epochs for each of its lanes, within floor and ceiling. Most overrides all but shortest.
	perLane, floor, ceiling, most int
	// coarse is set if the sessions are too many to simulate each one's links exactly.
	coarse bool
	// hurried is set if only a rough forecast of traffic is wanted.
	hurried bool
	// remembered bounds the shapes that a run keeps.
	remembered int
}

func effortFor(network *spec.Network) effort {
	const mostExact = 2000 // entries of the prior
	entries := len(network.Prior.Entries())
	e := effort{most: math.MaxInt, coarse: entries > mostExact, remembered: math.MaxInt}
	if network.Prior.Size() > 1 { // the shapes seldom come again, so their errors average out
		e.perLane, e.floor, e.ceiling = 4000, shortest, longest
		e.remembered = 1000
		return e
	}
	// Half a batch is shared among all pairs of a session and a covert set, and each is good to 0.2 %.
	const floor = 300_000
	pairs := math.Ldexp(float64(entries), len(network.Relays().Members()))
	e.floor = int(min(max(batchEpochs/2/pairs, floor), longest))
	e.ceiling = e.floor
	if hasOnePair(network) { // all sessions share a few shapes, so their errors do not average out
		e.perLane = 2 * floor
		e.ceiling = max(e.floor, 6*e.perLane)
	}
	return e
}

// hasOnePair reports whether each session has one flow, or one with its replies.
func hasOnePair(network *spec.Network) bool {
	return !slices.ContainsFunc(network.Prior.Entries(), func(s topology.Session) bool { return len(s.Flows) > 1+s.Flows[0].Partner })
}

// epochs returns the length of a shape's simulation, as one of so many.
func (e *effort) epochs(s *shape, simulations int) int {
	wanted := min(max(e.perLane*len(s.layout.Lanes), e.floor), e.ceiling)
	return max(min(wanted, batchEpochs/max(simulations, 1), e.most), shortest)
}

// epochsInSample returns the length for a shape that a sample uses so many times. Each use adds a
// hundred deadlines, so that the time in which the queues fill is a small part.
func (e *effort) epochsInSample(s *shape, uses int) int {
	const deadlines, fewestPerLane = 100, 200
	seconds := 0.0
	for _, flow := range s.layout.Flows {
		for _, leg := range flow.Legs[1:] {
			seconds = max(seconds, deadlines*Seconds(s.layout.Lanes[leg.Lane].Policy.Longest()))
		}
	}
	once := min(max(seconds*s.layout.Rate(), float64(fewestPerLane*len(s.layout.Lanes))), float64(e.epochs(s, 1)))
	return min(uses*int(once), longest, e.most)
}
