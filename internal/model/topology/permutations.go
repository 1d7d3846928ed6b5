package topology

import (
	"errors"
	"fmt"
	"slices"
)

const (
	maxPermutations = 5040
	// maxSearchSteps stops a search that meets only dead ends.
	maxSearchSteps = 2_000_000
)

// Permutations returns the equally likely sessions in which each node with no
// link in takes a distinct node with no link out, by a shortest path. Among
// shortest paths, the neighbour listed first wins.
func (n *Network) Permutations() ([]Session, error) {
	var choices [][]Path
	for i := range n.Nodes {
		if len(n.Heard(ID(i))) == 0 && len(n.Nodes[i].Neighbours) > 0 {
			choices = append(choices, n.pathsToSinks(ID(i)))
		}
	}
	if len(choices) == 0 {
		return nil, errors.New("permutations needs a node with no link in; list the sessions instead")
	}
	var (
		sessions []Session
		flows    []Flow
		steps    int
		assign   func(taken Set) bool
	)
	assign = func(taken Set) bool {
		if len(flows) == len(choices) {
			sessions = append(sessions, Session{Flows: slices.Clone(flows)})
			return len(sessions) <= maxPermutations
		}
		for _, path := range choices[len(flows)] {
			if steps++; steps > maxSearchSteps {
				return false
			}
			if taken.Has(path.Destination()) {
				continue
			}
			flows = append(flows, Flow{Path: path})
			if !assign(taken.Union(SetOf(path.Destination()))) {
				return false
			}
			flows = flows[:len(flows)-1]
		}
		return true
	}
	if !assign(Set{}) {
		return nil, fmt.Errorf("permutations of %d sources is too large: the limit is %d sessions; use fewer sources or destinations, or list the sessions", len(choices), maxPermutations)
	}
	if len(sessions) == 0 {
		return nil, fmt.Errorf("permutations cannot give each of the %d sources a distinct destination that it reaches; add links, or list the sessions", len(choices))
	}
	for i := range sessions {
		sessions[i].Probability = 1 / float64(len(sessions))
	}
	return sessions, nil
}

func (n *Network) pathsToSinks(source ID) []Path {
	var paths []Path
	t := n.treeFrom(source)
	for _, id := range t.reached.Members() {
		if len(n.Nodes[id].Neighbours) == 0 {
			paths = append(paths, t.pathTo(id))
		}
	}
	return paths
}
