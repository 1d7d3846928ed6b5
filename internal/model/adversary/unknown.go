package adversary

import (
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/combin"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// Everyone stands for all nodes in Unknown.Hears.
const Everyone = -1

// Unknown is an adversary of which the defender knows how many nodes it hears and how many it has corrupted, but not which.
// All sets of those sizes are equally likely, and the two are independent.
type Unknown struct{ Hears, Corrupt int }

// Listening returns an adversary that hears some nodes, and has corrupted some. It then hears those too, and all that they hear.
func Listening(graph *topology.Graph, heard, corrupt topology.Set) Adversary {
	heard = heard.Union(corrupt)
	for _, id := range corrupt.Members() {
		heard.Add(graph.Heard(id)...) // every cell goes to all neighbours
	}
	return Adversary{Unheard: graph.Transmitters().Without(heard), Corrupt: corrupt}
}

func (u *Unknown) heard(graph *topology.Graph) int {
	if u.Hears == Everyone {
		return len(graph.Nodes)
	}
	return u.Hears
}

func setOf(ids []int) (set topology.Set) {
	for _, id := range ids {
		set.Add(topology.ID(id))
	}
	return set
}

// Draw returns one of the adversaries, without marks.
func (u *Unknown) Draw(graph *topology.Graph, rng *rand.Rand) Adversary {
	nodes := len(graph.Nodes)
	return Listening(graph, setOf(rng.Perm(nodes)[:u.heard(graph)]), setOf(rng.Perm(nodes)[:u.Corrupt]))
}

// Count returns the number of ways to choose the nodes.
func (u *Unknown) Count(graph *topology.Graph) float64 {
	nodes := float64(len(graph.Nodes))
	return combin.GeneralizedBinomial(nodes, float64(u.heard(graph))) * combin.GeneralizedBinomial(nodes, float64(u.Corrupt))
}

// All returns an adversary for each of those ways, which must be few.
func (u *Unknown) All(graph *topology.Graph) (all []Adversary) {
	for _, heard := range subsetsOf(len(graph.Nodes), u.heard(graph)) {
		for _, corrupt := range subsetsOf(len(graph.Nodes), u.Corrupt) {
			all = append(all, Listening(graph, heard, corrupt))
		}
	}
	return all
}

// subsetsOf lists the smaller of each set and its complement, since the generator overflows beyond half of the nodes.
func subsetsOf(nodes, size int) (sets []topology.Set) {
	var everyone topology.Set
	for id := range nodes {
		everyone.Add(topology.ID(id))
	}
	for _, ids := range combin.Combinations(nodes, min(size, nodes-size)) {
		set := setOf(ids)
		if len(ids) != size {
			set = everyone.Without(set)
		}
		sets = append(sets, set)
	}
	return sets
}
