package prior

import (
	"cmp"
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

// MostRoutes bounds Routing.Among.
const MostRoutes = 16

// A Routing says which paths a pair takes. The zero value is the one with the fewest hops.
type Routing struct {
	// LeastDelay ranks paths by the mean delay of their links, and then by their hops.
	LeastDelay bool
	// Among, from 2 on, draws each flow's path from so many best ones without loops, each as likely.
	Among int
}

type pair struct {
	from   *topology.Routes
	to     topology.ID
	demand float64
	path   topology.Path // made when a session first needs it
}

func (p Pairs) joined(graph *topology.Graph) (pairs []pair) {
	for _, from := range p.Among {
		routes := graph.RoutesFrom(from)
		for _, to := range p.Among {
			demand := p.Demands[[2]topology.ID{from, to}]
			talks := p.Demands == nil || demand > 0
			if to != from && talks && routes.Reached.Has(to) && (!p.Replies || graph.HasPath(routes.To(to).Reversed())) {
				pairs = append(pairs, pair{from: routes, to: to, demand: cmp.Or(demand, 1)})
			}
		}
	}
	return pairs
}

// Count returns the number of pairs that can talk.
func (p Pairs) Count(graph *topology.Graph) int { return len(p.joined(graph)) }

// Build returns the prior, as a list if that is short enough. Sampled is set if it is a sample of a larger one.
func (p Pairs) Build(graph *topology.Graph) (built Prior, sampled bool, err error) {
	pairs := p.joined(graph)
	if len(pairs) == 0 {
		return nil, false, errors.New("no path joins any two of these nodes; add links, or two_way: true")
	}
	if p.Flows > len(pairs) {
		return nil, false, fmt.Errorf("a session of %d flows needs as many ordered pairs, and paths join only %d", p.Flows, len(pairs))
	}
	longestList := min(MaxEntries, maxPaths/p.Flows)
	sessions := math.Round(combin.GeneralizedBinomial(float64(len(pairs)), float64(p.Flows)))
	tooMany := sessions > float64(longestList)
	switch {
	case p.Sample > longestList:
		return nil, false, fmt.Errorf("sample is %d, and with %d flows the limit is %d sessions", p.Sample, p.Flows, longestList)
	case p.Sample > 0 && float64(p.Sample) < sessions:
		return NewList(p.sessionsOf(pairs, sample(len(pairs), p))), true, nil
	case len(pairs) > MaxEntries && tooMany:
		return nil, false, fmt.Errorf("paths join %d ordered pairs, and the limit is %d; add sample: 2000, or name fewer nodes in among or demands", len(pairs), MaxEntries)
	case (tooMany || p.Unlisted) && p.Flows > 1 && p.Flows < len(pairs):
		return NewProduct(p.sessionsOf(pairs, combinations(len(pairs), 1)), p.Flows), false, nil
	}
	return NewList(p.sessionsOf(pairs, combinations(len(pairs), p.Flows))), false, nil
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

// sessionsOf makes a session of each set of indexes into pairs.
func (p Pairs) sessionsOf(pairs []pair, sets [][]int) []topology.Session {
	sessions := make([]topology.Session, len(sets))
	for s, set := range sets {
		for _, i := range set {
			if pairs[i].path == nil {
				pairs[i].path = pairs[i].from.To(pairs[i].to)
			}
			sessions[s].Flows = append(sessions[s].Flows, topology.Flow{Path: pairs[i].path})
			if p.Replies {
				sessions[s].AddReply()
			}
			sessions[s].Probability += math.Log(pairs[i].demand)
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
func sample(pairs int, p Pairs) (chosen [][]int) {
	source, seen := rand.NewPCG(p.Seed, 0), map[string]bool{}
	for len(chosen) < p.Sample {
		var indexes []int
		for len(indexes) < p.Flows {
			if i := int(source.Uint64() % uint64(pairs)); !slices.Contains(indexes, i) {
				indexes = append(indexes, i)
			}
		}
		slices.Sort(indexes)
		if key := fmt.Sprint(indexes); !seen[key] {
			seen[key], chosen = true, append(chosen, indexes)
		}
	}
	return chosen
}
