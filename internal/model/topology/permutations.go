package topology

import (
	"errors"
	"fmt"
	"slices"
)

// maxSearchSteps stops a search that meets only dead ends.
const maxSearchSteps = 2_000_000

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
			return len(sessions) <= MaxSessions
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
		return nil, fmt.Errorf("permutations of %d sources is too large: the limit is %d sessions; use fewer sources or destinations, or list the sessions", len(choices), MaxSessions)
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
	seen := SetOf(source)
	for queue := []Path{{source}}; len(queue) > 0; queue = queue[1:] {
		path := queue[0]
		neighbours := n.Nodes[path.Destination()].Neighbours
		if len(neighbours) == 0 {
			paths = append(paths, path)
		}
		for _, next := range neighbours {
			if !seen.Has(next) {
				seen = seen.Union(SetOf(next))
				queue = append(queue, append(slices.Clone(path), next))
			}
		}
	}
	slices.SortFunc(paths, func(a, b Path) int { return int(a.Destination()) - int(b.Destination()) })
	return paths
}
