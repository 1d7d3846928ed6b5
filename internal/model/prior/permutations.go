package prior

import (
	"errors"
	"fmt"
	"slices"

	"github.com/veilhop/veilhop/internal/model/topology"
)

const (
	maxPermutations = 5040
	// maxSearchSteps stops a search that meets only dead ends.
	maxSearchSteps = 2_000_000
)

// Permutations returns the equally likely sessions in which each node with no
// link in takes a distinct node with no link out, by a shortest path. Among
// shortest paths, the neighbour listed first wins.
func Permutations(graph *topology.Graph) (Prior, error) {
	var choices [][]topology.Path
	for i := range graph.Nodes {
		if len(graph.Heard(topology.ID(i))) == 0 && len(graph.Nodes[i].Neighbours) > 0 {
			choices = append(choices, pathsToSinks(graph, topology.ID(i)))
		}
	}
	if len(choices) == 0 {
		return nil, errors.New("permutations needs a node with no link in; list the sessions instead")
	}
	var (
		sessions []topology.Session
		flows    []topology.Flow
		steps    int
		assign   func(taken topology.Set) bool
	)
	assign = func(taken topology.Set) bool {
		if len(flows) == len(choices) {
			sessions = append(sessions, topology.Session{Flows: slices.Clone(flows)})
			return len(sessions) <= maxPermutations
		}
		for _, path := range choices[len(flows)] {
			steps++
			if steps > maxSearchSteps {
				return false
			}
			if taken.Has(path.Destination()) {
				continue
			}
			flows = append(flows, topology.Flow{Path: path})
			if !assign(taken.Union(topology.SetOf(path.Destination()))) {
				return false
			}
			flows = flows[:len(flows)-1]
		}
		return true
	}
	if !assign(topology.Set{}) {
		return nil, fmt.Errorf("permutations of %d sources is too large: the limit is %d sessions; use fewer sources or destinations, or list the sessions", len(choices), maxPermutations)
	}
	if len(sessions) == 0 {
		return nil, fmt.Errorf("permutations cannot give each of the %d sources a distinct destination that it reaches; add links, or list the sessions", len(choices))
	}
	for i := range sessions {
		sessions[i].Probability = 1 / float64(len(sessions))
	}
	return NewList(sessions), nil
}

func pathsToSinks(graph *topology.Graph, source topology.ID) []topology.Path {
	var paths []topology.Path
	routes := graph.RoutesFrom(source)
	for _, id := range routes.Reached.Members() {
		if len(graph.Nodes[id].Neighbours) == 0 {
			paths = append(paths, routes.To(id))
		}
	}
	return paths
}
