package prior

import (
	"slices"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// MostRoutes bounds Routing.Among.
const MostRoutes = 16

// A Routing says which paths a pair takes. The zero value is the one with the fewest hops.
type Routing struct {
	// LeastDelay ranks paths by the mean delay of their links, and then by their hops.
	LeastDelay bool
	// Among, from 2 on, draws each flow's path from so many best ones without loops, each as likely.
	Among int
}

// routes returns the most that a pair has.
func (r Routing) routes() int { return max(r.Among, 1) }

func (r Routing) isDefault() bool { return !r.LeastDelay && r.routes() == 1 }

type pair struct {
	from   *topology.Routes
	to     topology.ID
	demand float64
	paths  []topology.Path // made when they are first needed
}

// A route is a pair's index, and that of one of its paths.
type route struct{ pair, path int }

// A routeTable holds the pairs that can talk.
type routeTable struct {
	Routing
	pairs  []pair
	router *topology.Router
}

// joined finds them. With replies, the default leaves out a pair whose path has no way back. Any other routing takes only two-way links.
func (p Pairs) joined(graph *topology.Graph) *routeTable {
	t := &routeTable{Routing: p.Routing}
	routesFrom := graph.RoutesFrom
	if !p.Routing.isDefault() {
		t.router = graph.Router(topology.Ranking{ByDelay: p.Routing.LeastDelay, TwoWay: p.Replies})
		routesFrom = t.router.RoutesFrom
	}
	for _, from := range p.Among {
		routes := routesFrom(from)
		for _, to := range p.Among {
			demand := 1.0
			if p.Demands != nil {
				demand = p.Demands[[2]topology.ID{from, to}]
			}
			if to != from && demand > 0 && routes.Reached.Has(to) && (!p.Replies || graph.HasPath(routes.To(to).Reversed())) {
				t.pairs = append(t.pairs, pair{from: routes, to: to, demand: demand})
			}
		}
	}
	return t
}

// pathsOf returns those of a pair, the best first.
func (t *routeTable) pathsOf(index int) []topology.Path {
	p := &t.pairs[index]
	switch {
	case p.paths != nil:
	case t.routes() == 1:
		p.paths = []topology.Path{p.from.To(p.to)}
	default:
		p.paths = t.router.Best(p.from.To(p.to), t.routes())
	}
	return p.paths
}

// counts returns the number of paths of each pair. It returns nil if they are more than MaxEntries in all.
func (t *routeTable) counts() (counts []int) {
	total := len(t.pairs)
	for i := 0; i < len(t.pairs) && total <= MaxEntries; i++ {
		counts = append(counts, len(t.pathsOf(i)))
		total += counts[i] - 1
	}
	if total > MaxEntries {
		return nil
	}
	return counts
}

// withEachRoute returns every way to give the pairs of each set a path.
func (t *routeTable) withEachRoute(sets [][]int) (sessions [][]route) {
	for _, set := range sets {
		var routes []route
		var extend func()
		extend = func() {
			if len(routes) == len(set) {
				sessions = append(sessions, slices.Clone(routes))
				return
			}
			next := set[len(routes)]
			for path := range t.pathsOf(next) {
				routes = append(routes, route{next, path})
				extend()
				routes = routes[:len(routes)-1]
			}
		}
		extend()
	}
	return sessions
}
