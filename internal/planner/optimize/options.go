package optimize

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

const (
	// maxOptions bounds those of all sessions together, which then take some seconds to lay out.
	// Lone flows need no layout, and are a dozen times quicker.
	maxOptions     = 1 << 18
	maxLoneOptions = 3_000_000
	// Up to maxRelays, and maxOptions pairs of a session and a set, every fixed set is compared.
	maxRelays = 12
	// Otherwise so many are: fewer for a randomized strategy, which has other options too.
	maxSets, maxSetsBesideOthers = 256, 32
)

// An optionSpace says which covert sets each session may use. Only the session's own relays matter.
type optionSpace struct {
	sessions []topology.Session
	// relays holds those of each session.
	relays [][]topology.ID
	// A session with at most exhaustive relays has all their subsets. Any other has the fixed sets.
	exhaustive int
	sets       []topology.Set
	// With a stride, it also has those in which one stretch of a path is visible. A stretch ends
	// where its path does, or at a node whose number stride divides.
	stride int
	// everySet is set if sets holds all subsets of the network's relays, and
	// everyOption if every session has all subsets of its own.
	everySet, everyOption bool
}

// isSmall reports whether every fixed set of a network can be compared.
func isSmall(network *spec.Network) bool {
	relays := len(network.Relays().Members())
	return relays <= maxRelays && len(network.Prior.Entries())<<relays <= maxOptions
}

// spaceOf returns the space that has only some fixed sets.
func spaceOf(network *spec.Network, sets ...topology.Set) *optionSpace {
	s := &optionSpace{sessions: network.Prior.Entries(), exhaustive: -1, sets: sets}
	for i := range s.sessions {
		s.relays = append(s.relays, s.sessions[i].Relays().Members())
	}
	return s
}

// widestSpace returns the one that has at most about budget options. Its last set has every relay.
func widestSpace(network *spec.Network, budget int) *optionSpace {
	s := spaceOf(network)
	sets := min(budget/len(s.sessions), maxSets)
	if network.Strategy == spec.Randomized {
		sets = sets * maxSetsBesideOthers / maxSets
	}
	s.sets = nestedSets(network, max(sets, 2))
	switch {
	case s.size(topology.MaxNodes) <= float64(budget):
		s.exhaustive = topology.MaxNodes
		s.everyOption = true
		s.everySet = isSmall(network)
		if s.everySet {
			s.sets = network.Relays().Subsets()
		}
	case network.Strategy == spec.Randomized:
		s.addStretches(float64(budget), len(network.Nodes))
	}
	return s
}

// addStretches takes the shortest stride that fits the budget, and spends the rest on exhausting short sessions.
func (s *optionSpace) addStretches(budget float64, nodes int) {
	s.exhaustive = 2 // whose subsets are no more than their stretches
	s.stride = 1
	for s.size(s.exhaustive) > budget {
		if s.stride > nodes {
			s.stride = 0
			return
		}
		s.stride += 1 + s.stride/2
	}
	for s.size(s.exhaustive+1) <= budget {
		s.exhaustive++
	}
}

// size returns the number of options, if sessions with up to so many relays had all their subsets.
func (s *optionSpace) size(exhaustive int) (options float64) {
	for i, relays := range s.relays {
		if len(relays) <= exhaustive {
			options += math.Ldexp(1, len(relays))
			continue
		}
		options += float64(len(s.sets))
		for path := range pathsWithoutReplies(&s.sessions[i]) {
			ends := len(s.stretchEnds(path.Relays()))
			options += float64(ends * (ends - 1) / 2)
		}
	}
	return options
}

// nestedSets returns about so many fixed sets, from none to all. They make the busiest relays covert first, and the idlest first.
func nestedSets(network *spec.Network, count int) []topology.Set {
	order := byUse(network, network.Relays(), (*topology.Session).Relays)
	steps := min(count/2, len(order))
	sets := []topology.Set{{}}
	for step := 1; step < steps; step++ {
		size := step * len(order) / steps
		sets = append(sets, topology.SetOf(order[:size]...), topology.SetOf(order[len(order)-size:]...))
	}
	return append(sets, network.Relays())
}

// byUse returns those of some nodes that any entry of the prior uses, the idlest first.
func byUse(network *spec.Network, nodes topology.Set, uses func(*topology.Session) topology.Set) []topology.ID {
	use := make([]float64, len(network.Nodes))
	var used topology.Set
	for entry, share := range network.Prior.Shares() {
		for _, id := range uses(&network.Prior.Entries()[entry]).Members() {
			use[id] += share
			used.Add(id)
		}
	}
	order := nodes.Intersect(used).Members()
	slices.SortStableFunc(order, func(a, b topology.ID) int { return cmp.Compare(use[a], use[b]) })
	return order
}

// pathsWithoutReplies leaves out those that only go back along another, since they have the same stretches.
func pathsWithoutReplies(session *topology.Session) iter.Seq[topology.Path] {
	return func(yield func(topology.Path) bool) {
		for f, flow := range session.Flows {
			retraces := flow.Partner < 0 && slices.Equal(flow.Path, session.Flows[f+flow.Partner].Path.Reversed())
			if !retraces && !yield(flow.Path) {
				return
			}
		}
	}
}

// stretchEnds returns the places among a path's relays at which a visible stretch may begin or end.
func (s *optionSpace) stretchEnds(relays topology.Path) []int {
	if s.stride == 0 {
		return nil
	}
	ends := []int{0}
	for i := 1; i <= len(relays); i++ {
		if i == len(relays) || int(relays[i])%s.stride == 0 {
			ends = append(ends, i)
		}
	}
	return ends
}

// options yields a session's covert sets, always in the same order.
func (s *optionSpace) options(session int) iter.Seq[topology.Set] {
	own := topology.SetOf(s.relays[session]...)
	if len(s.relays[session]) <= s.exhaustive {
		return slices.Values(own.Subsets())
	}
	return func(yield func(topology.Set) bool) {
		for _, set := range s.sets {
			if !yield(set.Intersect(own)) {
				return
			}
		}
		for path := range pathsWithoutReplies(&s.sessions[session]) {
			relays := path.Relays()
			ends := s.stretchEnds(relays)
			for k, to := range ends {
				for _, from := range ends[:k] {
					covert := own
					covert.Remove(relays[from:to]...)
					if !yield(covert) {
						return
					}
				}
			}
		}
	}
}

// optionOf returns the place of a fixed set among the options of a session.
func (s *optionSpace) optionOf(set, session int) (option int) {
	if len(s.relays[session]) > s.exhaustive {
		return set
	}
	for bit, id := range s.relays[session] {
		if s.sets[set].Has(id) {
			option |= 1 << bit
		}
	}
	return option
}
