package topology_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// tiedGraph has few distinct delays, and some of zero, so that many paths tie.
func tiedGraph(nodes int, rng *rand.Rand) *topology.Graph {
	g := &topology.Graph{Nodes: make([]topology.Node, nodes)}
	for from := range g.Nodes {
		node := &g.Nodes[from]
		for _, to := range rng.Perm(nodes) {
			if to != from && rng.IntN(5) < 3 {
				node.Neighbours = append(node.Neighbours, topology.ID(to))
				node.Links = append(node.Links, topology.Link{Delay: time.Duration(rng.IntN(3)) * time.Millisecond})
			}
		}
	}
	return g
}

// allPaths goes depth first, so paths come in the order of the neighbours.
func allPaths(g *topology.Graph, start topology.Path, to topology.ID) (paths []topology.Path) {
	if start.Destination() == to {
		return []topology.Path{slices.Clone(start)}
	}
	for _, next := range g.Nodes[start.Destination()].Neighbours {
		if !slices.Contains(start, next) {
			paths = append(paths, allPaths(g, append(start, next), to)...)
		}
	}
	return paths
}

func TestTheBestPathsAreTheFirstOfAllSorted(t *testing.T) {
	const nodes, count = 7, 16
	rng := rand.New(rand.NewPCG(1, 1))
	for round := range 200 {
		g, ranking := tiedGraph(nodes, rng), topology.Ranking{ByDelay: round%2 == 0, TwoWay: round%3 == 0}
		want := slices.DeleteFunc(allPaths(g, topology.Path{0}, 1), func(p topology.Path) bool { return ranking.TwoWay && !g.HasPath(p.Reversed()) })
		slices.SortStableFunc(want, func(a, b topology.Path) int { return len(a) - len(b) })
		if ranking.ByDelay {
			slices.SortStableFunc(want, func(a, b topology.Path) int { return cmp.Compare(g.Delay(a), g.Delay(b)) })
		}
		router := g.Router(ranking)
		var got []topology.Path
		if routes := router.RoutesFrom(0); routes.Reached.Has(1) {
			got = router.Best(routes.To(1), count)
		}
		if want = want[:min(count, len(want))]; fmt.Sprint(got) != fmt.Sprint(want) {
			t.Fatalf("%+v: got %v, want %v", ranking, got, want)
		}
		if ranking == (topology.Ranking{}) && len(got) > 0 && !slices.Equal(got[0], g.RoutesFrom(0).To(1)) {
			t.Fatalf("the best path is %v, and by default %v", got[0], g.RoutesFrom(0).To(1))
		}
	}
}
