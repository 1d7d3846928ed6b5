package topology

import (
	"cmp"
	"slices"
	"sort"
	"time"
)

// A Ranking orders the paths between two nodes: by their mean delay if that counts, then by their hops, and then by
// the neighbour that is listed first where they part. No two paths tie. A stored network file names its paths only by
// their rank, so this order must be the same in every release.
type Ranking struct {
	// ByDelay makes the delay count.
	ByDelay bool
	// TwoWay leaves out the links that have none back.
	TwoWay bool
}

// A Router finds the best paths of a graph. It is not safe for concurrent use.
type Router struct {
	arcs [][]arc // by node, in the order of its neighbours
	// The state of a search. Costs is by node, and the frontier has the nearest last.
	costs    []cost
	frontier []reached
}

type arc struct {
	to    ID
	delay time.Duration
}

type cost struct {
	delay time.Duration
	hops  int
}

var unreached = cost{delay: 1 << 62}

func (c cost) along(a arc) cost { return cost{c.delay + a.delay, c.hops + 1} }

func (c cost) less(other cost) bool {
	return c.delay < other.delay || c.delay == other.delay && c.hops < other.hops
}

// Router returns the one for a ranking.
func (g *Graph) Router(ranking Ranking) *Router {
	r := &Router{arcs: make([][]arc, len(g.Nodes)), costs: make([]cost, len(g.Nodes))}
	for from := range g.Nodes {
		for _, to := range g.Nodes[from].Neighbours {
			if ranking.TwoWay && !g.HasPath(Path{to, ID(from)}) {
				continue
			}
			a := arc{to: to}
			if ranking.ByDelay {
				a.delay = g.Link(ID(from), to).Mean()
			}
			r.arcs[from] = append(r.arcs[from], a)
		}
	}
	return r
}

// RoutesFrom returns the best path to each node.
func (r *Router) RoutesFrom(root ID) *Routes { return r.search(Path{root}, Set{}, MaxNodes) }

// search finds the best ways on from the end of a path, which neither return to it nor begin with some nodes.
// It may leave out those that are worse than the one to a goal.
//
// Dijkstra's algorithm finds their costs. A search breadth first, along the arcs that keep those, then breaks the ties.
func (r *Router) search(start Path, notFirst Set, goal ID) *Routes {
	root := start.Destination()
	r.findCosts(start, notFirst, goal)
	routes := &Routes{Root: root, Reached: SetOf(root), parent: make([]ID, len(r.arcs))}
	for queue := []ID{root}; len(queue) > 0; queue = queue[1:] {
		from := queue[0]
		for _, a := range r.arcs[from] {
			if r.costs[from].along(a) == r.costs[a.to] && !routes.Reached.Has(a.to) {
				routes.Reached.Add(a.to)
				routes.parent[a.to] = from
				queue = append(queue, a.to)
			}
		}
	}
	return routes
}

func (r *Router) findCosts(start Path, notFirst Set, goal ID) {
	for id := range r.costs {
		r.costs[id] = unreached
	}
	for _, id := range start {
		r.costs[id] = cost{} // which no way back can beat or match
	}
	root := start.Destination()
	r.frontier = append(r.frontier[:0], reached{node: root})
	for len(r.frontier) > 0 {
		nearest := r.frontier[len(r.frontier)-1]
		r.frontier = r.frontier[:len(r.frontier)-1]
		if nearest.node == goal {
			return
		}
		if nearest.cost != r.costs[nearest.node] {
			continue
		}
		for _, a := range r.arcs[nearest.node] {
			next := nearest.along(a)
			if next.less(r.costs[a.to]) && (nearest.node != root || !notFirst.Has(a.to)) {
				r.costs[a.to] = next
				r.enter(reached{next, a.to})
			}
		}
	}
}

// A rankedPath has what orders it. Places holds that of each hop among its sender's neighbours.
type rankedPath struct {
	Path
	cost
	places []int
	// spur is the index of the node at which it leaves the path that it was made from.
	spur int
}

func (r *Router) rank(path Path, spur int) rankedPath {
	ranked := rankedPath{Path: path, spur: spur}
	for i, from := range path.Senders() {
		place := slices.IndexFunc(r.arcs[from], func(a arc) bool { return a.to == path[i+1] })
		ranked.cost = ranked.along(r.arcs[from][place])
		ranked.places = append(ranked.places, place)
	}
	return ranked
}

func compareRanks(a, b rankedPath) int {
	return cmp.Or(cmp.Compare(a.delay, b.delay), cmp.Compare(a.hops, b.hops), slices.Compare(a.places, b.places))
}

// Best takes the best path between two nodes, and returns up to so many without loops, in their order. It is
// Yen's algorithm (1971), which with Lawler's change (1972) finds no path twice.
func (r *Router) Best(first Path, count int) []Path {
	best, goal := []Path{first}, first.Destination()
	var candidates []rankedPath
	for last := (rankedPath{Path: first}); len(best) < count; {
		for spur := last.spur; spur < len(last.Path)-1; spur++ {
			start := last.Path[:spur+1]
			onward := r.search(start, nextNodes(best, start), goal)
			if onward.Reached.Has(goal) {
				candidates = append(candidates, r.rank(slices.Concat(start[:spur], onward.To(goal)), spur))
			}
		}
		if len(candidates) == 0 {
			break
		}
		slices.SortFunc(candidates, compareRanks)
		last, candidates = candidates[0], candidates[1:]
		best = append(best, last.Path)
	}
	return best
}

// nextNodes returns those by which some paths go on from a start.
func nextNodes(paths []Path, start Path) (next Set) {
	for _, path := range paths {
		if len(path) > len(start) && slices.Equal(path[:len(start)], start) {
			next.Add(path[len(start)])
		}
	}
	return next
}

type reached struct {
	cost
	node ID
}

// enter keeps the frontier in its order.
func (r *Router) enter(next reached) {
	place := sort.Search(len(r.frontier), func(i int) bool { return r.frontier[i].less(next.cost) })
	r.frontier = slices.Insert(r.frontier, place, next)
}
