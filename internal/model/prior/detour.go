package prior

import (
	"fmt"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// A route is much slower than another if it takes so many times as long, and so much longer.
const (
	detourFactor = 2
	detourExcess = 10 * time.Millisecond
)

// A Detour says how much slower the routes with the fewest hops are than those of least delay. It counts only the links.
type Detour struct {
	// Path loses most time among the routes that are much slower. It takes Delay, where Least would do.
	Path         topology.Path
	Delay, Least time.Duration
	// MeanDelay and MeanLeast are over all flows, each as it is likely. Replies do not count.
	MeanDelay, MeanLeast time.Duration
}

// DetourOf returns nil unless every flow of a prior takes its default route, and one of those is much slower than it could be.
func DetourOf(graph *topology.Graph, p Prior) *Detour {
	type routesOf struct{ fewestHops, leastDelay *topology.Routes }
	router := graph.Router(topology.Ranking{ByDelay: true, TwoWay: allHaveReplies(p)})
	bySource := map[topology.ID]routesOf{}
	var worst Detour
	var flows, delays, leastDelays float64
	for entry, share := range p.Shares() {
		for _, flow := range p.Entries()[entry].Flows {
			if flow.Direction() == workload.Back {
				continue
			}
			from, to := flow.Path[0], flow.Path.Destination()
			routes, known := bySource[from]
			if !known {
				routes = routesOf{graph.RoutesFrom(from), router.RoutesFrom(from)}
				bySource[from] = routes
			}
			if !slices.Equal(flow.Path, routes.fewestHops.To(to)) || !routes.leastDelay.Reached.Has(to) {
				return nil
			}
			delay, least := graph.Delay(flow.Path), graph.Delay(routes.leastDelay.To(to))
			flows += share
			delays += share * float64(delay)
			leastDelays += share * float64(least)
			muchSlower := delay >= detourFactor*least && delay-least >= detourExcess
			if muchSlower && delay-least > worst.Delay-worst.Least {
				worst = Detour{Path: flow.Path, Delay: delay, Least: least}
			}
		}
	}
	if worst.Path == nil {
		return nil
	}
	worst.MeanDelay, worst.MeanLeast = time.Duration(delays/flows), time.Duration(leastDelays/flows)
	return &worst
}

func allHaveReplies(p Prior) bool {
	return !slices.ContainsFunc(p.Entries(), func(entry topology.Session) bool {
		return slices.ContainsFunc(entry.Flows, func(flow topology.Flow) bool { return flow.Partner == 0 })
	})
}

// Note words it for a user, with the key that avoids it.
func (d *Detour) Note(graph *topology.Graph) string {
	ms := func(delay time.Duration) float64 { return delay.Seconds() * 1e3 }
	return fmt.Sprintf("routes have the fewest hops, so %s takes %.1f ms where %.1f would do, and the mean is %.1f ms for %.1f; for the quickest, add routes: least_delay under sessions",
		graph.List(d.Path), ms(d.Delay), ms(d.Least), ms(d.MeanDelay), ms(d.MeanLeast))
}
