package prior

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/combin"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// maxPaths bounds the paths in all sessions of a list that is generated.
const maxPaths = 1_000_000

// Pairs describes a prior of flows between ordered pairs of nodes. Pairs that no path joins are left out.
type Pairs struct {
	// Flows is the number of distinct pairs in each session.
	Flows int
	// Among holds the nodes that start and end flows.
	Among []topology.ID
	// Demands, unless nil, make a session as likely as the product of its pairs'. Other pairs never talk.
	Demands map[[2]topology.ID]float64
	// Sample, if set, keeps only so many sessions, drawn with Seed.
	Sample int
	Seed   uint64
	// Unlisted keeps even a small prior from being listed.
	Unlisted bool
	// Replies gives each flow one back, along the same nodes. Pairs that cannot have one are left out.
	Replies bool
	Routing Routing
}

// Count returns the number of pairs that can talk.
func (p Pairs) Count(graph *topology.Graph) int { return len(p.joined(graph).pairs) }

// Build returns the prior, as a list if that is short enough. Sampled is set if it is a sample of a larger one.
func (p Pairs) Build(graph *topology.Graph) (built Prior, sampled bool, err error) {
	table := p.joined(graph)
	pairs := len(table.pairs)
	if pairs == 0 {
		return nil, false, errors.New("no path joins any two of these nodes; add links, or two_way: true")
	}
	if p.Flows > pairs {
		return nil, false, fmt.Errorf("a session of %d flows needs as many ordered pairs, and paths join only %d", p.Flows, pairs)
	}
	longestList := min(MaxEntries, maxPaths/p.Flows)
	if p.Sample > longestList {
		return nil, false, fmt.Errorf("sample is %d, and with %d flows the limit is %d sessions", p.Sample, p.Flows, longestList)
	}
	// The sets of pairs are no more than the sessions, and counting them takes no search for routes.
	setsOfPairs := math.Round(combin.GeneralizedBinomial(float64(pairs), float64(p.Flows)))
	if p.Sample > 0 && (float64(p.Sample) < setsOfPairs || float64(p.Sample) < countSessions(table.counts(), p.Flows)) {
		return NewList(p.sessionsOf(table, sample(table, p))), true, nil
	}
	counts := table.counts()
	sessions := countSessions(counts, p.Flows)
	switch {
	case pairs > MaxEntries:
		return nil, false, fmt.Errorf("paths join %d ordered pairs, and the limit is %d; add sample: 2000, or name fewer nodes in among or demands", pairs, MaxEntries)
	case counts == nil:
		return nil, false, fmt.Errorf("with up to %d routes each, the %d ordered pairs have more than the limit of %d; draw among fewer, add sample: 2000, or name fewer nodes in among or demands", p.Routing.Among, pairs, MaxEntries)
	case (sessions > float64(longestList) || p.Unlisted) && p.Flows > 1 && sessions > 1:
		return NewProduct(p.sessionsOf(table, table.withEachRoute(combinations(pairs, 1))), p.Flows), false, nil
	}
	return NewList(p.sessionsOf(table, table.withEachRoute(combinations(pairs, p.Flows)))), false, nil
}

// countSessions takes the number of routes of each pair, or nil if they are too many. It may return +Inf.
func countSessions(routes []int, flows int) float64 {
	if routes == nil {
		return math.Inf(1)
	}
	sessions := make([]float64, flows+1) // by their flows, among the pairs so far
	sessions[0] = 1
	for _, count := range routes {
		for k := flows; k > 0; k-- {
			sessions[k] += float64(count) * sessions[k-1]
		}
	}
	return sessions[flows]
}

// combinations returns all sets of k numbers below n.
func combinations(n, k int) (sets [][]int) {
	// The generator overflows beyond half of n, so there it lists the numbers that are left out.
	for g := combin.NewCombinationGenerator(n, min(k, n-k)); g.Next(); {
		set := g.Combination(nil)
		if len(set) != k {
			set = complement(set, n)
		}
		sets = append(sets, set)
	}
	return sets
}

// sessionsOf makes a session of each set of routes. A pair's routes share its demand equally.
func (p Pairs) sessionsOf(table *routeTable, sets [][]route) []topology.Session {
	sessions := make([]topology.Session, len(sets))
	for s, set := range sets {
		for _, r := range set {
			paths := table.pathsOf(r.pair)
			sessions[s].Flows = append(sessions[s].Flows, topology.Flow{Path: paths[r.path]})
			if p.Replies {
				sessions[s].AddReply()
			}
			sessions[s].Probability += math.Log(table.pairs[r.pair].demand / float64(len(paths)))
		}
	}
	normalize(sessions)
	return sessions
}

// normalize turns the logarithms of the sessions' weights into probabilities.
func normalize(sessions []topology.Session) {
	const least = 1e-90 // of the likeliest, so that no product of a few underflows
	highest, total := slices.Max(weightsOf(sessions)), 0.0
	for i := range sessions {
		sessions[i].Probability = max(math.Exp(sessions[i].Probability-highest), least)
		total += sessions[i].Probability
	}
	for i := range sessions {
		sessions[i].Probability /= total
	}
}

func complement(indexes []int, n int) (others []int) {
	for i := range n {
		if !slices.Contains(indexes, i) {
			others = append(others, i)
		}
	}
	return others
}

// sample draws distinct sessions. A stored network file names its sample only by the
// seed, so this must draw the same in every release; it uses nothing but PCG's raw output.
func sample(table *routeTable, p Pairs) (chosen [][]route) {
	source, seen := rand.NewPCG(p.Seed, 0), map[string]bool{}
	for len(chosen) < p.Sample {
		var routes []route
		for len(routes) < p.Flows {
			slot := int(source.Uint64() % uint64(len(table.pairs)*table.routes()))
			next := route{pair: slot / table.routes(), path: slot % table.routes()}
			taken := slices.ContainsFunc(routes, func(r route) bool { return r.pair == next.pair })
			if !taken && next.path < len(table.pathsOf(next.pair)) {
				routes = append(routes, next)
			}
		}
		slices.SortFunc(routes, func(a, b route) int { return a.pair - b.pair })
		if key := fmt.Sprint(routes); !seen[key] {
			seen[key], chosen = true, append(chosen, routes)
		}
	}
	return chosen
}
