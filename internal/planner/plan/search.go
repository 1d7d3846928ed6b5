package plan

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Limits on the options of all sessions together. Sessions of one flow over plain
// links are quick to evaluate.
const (
	maxOptions      = 1 << 18
	maxChainOptions = 3_000_000
	// Up to maxRelays, and maxOptions pairs of a session and a set, every fixed set is compared.
	maxRelays = 12
)

// A search says which covert sets each session may use. Only the session's own relays matter.
type search struct {
	network *spec.Network
	// A session with at most exhaust relays has all their subsets.
	exhaust int
	// Any other has the fixed sets, and those in which one stretch of a path is visible.
	// A stretch ends where its path does, or at a node whose number stride divides.
	sets   []topology.Set
	stride int
	// everySet is set if sets holds all subsets of the network's relays, and
	// everyOption if all sessions are exhausted.
	everySet, everyOption bool
}

// small reports whether every fixed set of network can be compared.
func small(network *spec.Network) bool {
	return len(network.Relays().Members()) <= maxRelays && combinations(network) <= maxOptions
}

// newSearch returns the widest search that has at most about budget options.
func newSearch(n *spec.Network, budget int) *search {
	s := &search{network: n, exhaust: -1}
	relays := make([]int, len(n.Prior.Entries()))
	every := 0.0
	for i := range relays {
		relays[i] = len(n.Prior.Entries()[i].Relays().Members())
		every += math.Ldexp(1, relays[i])
	}
	sets := min(max(budget/len(relays), 2), 256)
	if n.Strategy == spec.Randomized {
		sets = min(max(sets/8, 2), 32)
	}
	s.sets = nested(n, sets)
	if s.everyOption = every <= float64(budget); s.everyOption {
		if s.exhaust, s.everySet = slices.Max(relays), small(n); s.everySet {
			s.sets = n.Relays().Subsets()
		}
		return s
	} else if n.Strategy != spec.Randomized {
		return s
	}
	counts := make([]float64, len(relays))
	for s.stride = 1; ; s.stride += 1 + s.stride/2 {
		for i := range counts {
			counts[i] = float64(len(s.sets))
			for _, flow := range n.Prior.Entries()[i].Flows {
				ends := len(s.ends(flow.Path.Relays()))
				counts[i] += float64(ends * (ends - 1) / 2)
			}
		}
		fits := func(exhaust int) bool {
			total := 0.0
			for i, count := range counts {
				if relays[i] <= exhaust {
					count = math.Ldexp(1, relays[i])
				}
				total += count
			}
			return total <= float64(budget)
		}
		if s.exhaust = 2; fits(s.exhaust) {
			for fits(s.exhaust + 1) {
				s.exhaust++
			}
			return s
		} else if s.stride > len(n.Nodes) {
			s.stride = 0
			return s
		}
	}
}

// nested returns about so many fixed sets, from none to all. They make the busiest
// relays covert first, and the idlest first.
func nested(n *spec.Network, count int) []topology.Set {
	use := make([]float64, len(n.Nodes))
	for i := range n.Prior.Entries() {
		for _, id := range n.Prior.Entries()[i].Relays().Members() {
			use[id] += n.Prior.Entries()[i].Probability
		}
	}
	order := n.Relays().Members()
	slices.SortStableFunc(order, func(a, b topology.ID) int { return cmp.Compare(use[a], use[b]) })
	sets, steps := []topology.Set{{}}, min(count/2, len(order))
	for step := 1; step < steps; step++ {
		size := step * len(order) / steps
		sets = append(sets, topology.SetOf(order[:size]...), topology.SetOf(order[len(order)-size:]...))
	}
	return append(sets, n.Relays())
}

// ends returns the places among a path's relays at which a visible stretch may begin or end.
func (s *search) ends(relays topology.Path) []int {
	ends := []int{0}
	for i := 1; i <= len(relays); i++ {
		if i == len(relays) || int(relays[i])%s.stride == 0 {
			ends = append(ends, i)
		}
	}
	return ends
}

// options yields a session's covert sets, always in the same order.
func (s *search) options(session int) iter.Seq2[int, topology.Set] {
	return func(yield func(int, topology.Set) bool) {
		given := &s.network.Prior.Entries()[session]
		own := given.Relays()
		if len(own.Members()) <= s.exhaust {
			for i, set := range own.Subsets() {
				if !yield(i, set) {
					return
				}
			}
			return
		}
		for i, set := range s.sets {
			if !yield(i, set.Intersect(own)) {
				return
			}
		}
		for f, i := 0, len(s.sets); f < len(given.Flows) && s.stride > 0; f++ {
			relays := given.Flows[f].Path.Relays()
			ends := s.ends(relays)
			for k, to := range ends {
				for _, from := range ends[:k] {
					set := own
					if set.Remove(relays[from:to]...); !yield(i, set) {
						return
					}
					i++
				}
			}
		}
	}
}

// indexOf returns the place of a fixed set among the options of a session with the given relays.
func (s *search) indexOf(set int, relays []topology.ID) (index int) {
	if len(relays) > s.exhaust {
		return set
	}
	for bit, id := range relays {
		if s.sets[set].Has(id) {
			index |= 1 << bit
		}
	}
	return index
}
