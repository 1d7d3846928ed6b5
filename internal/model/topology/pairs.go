package topology

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/combin"
)

// maxPaths bounds the paths in all sessions of a generated prior together.
const maxPaths = 1_000_000

// Pairs describes a prior of flows between ordered pairs of nodes.
type Pairs struct {
	// Flows is the number of distinct pairs in each session.
	Flows int
	// Among holds the nodes that start and end flows.
	Among []ID
	// Demands, unless nil, make a session as likely as the product of its pairs'. Other pairs never talk.
	Demands map[[2]ID]float64
	// Sample, if set, keeps only so many sessions, drawn with Seed.
	Sample int
	Seed   uint64
	// Unlisted keeps even a small prior from being listed.
	Unlisted bool
}

// A tree holds the shortest paths from one node. Among those, the neighbour listed first wins.
type tree struct {
	root    ID
	reached Set
	parent  []ID
}

func (n *Network) treeFrom(root ID) *tree {
	t := &tree{root, SetOf(root), make([]ID, len(n.Nodes))}
	for queue := []ID{root}; len(queue) > 0; queue = queue[1:] {
		for _, next := range n.Nodes[queue[0]].Neighbours {
			if !t.reached.Has(next) {
				t.reached.Add(next)
				t.parent[next], queue = queue[0], append(queue, next)
			}
		}
	}
	return t
}

func (t *tree) pathTo(id ID) Path {
	path := Path{id}
	for id != t.root {
		id = t.parent[id]
		path = append(path, id)
	}
	slices.Reverse(path)
	return path
}

type pair struct {
	from   *tree
	to     ID
	demand float64
	path   Path // made when a session first needs it
}

func (n *Network) joined(p Pairs) (pairs []pair) {
	for _, from := range p.Among {
		t := n.treeFrom(from)
		for _, to := range p.Among {
			if demand := p.Demands[[2]ID{from, to}]; to != from && t.reached.Has(to) && (p.Demands == nil || demand > 0) {
				pairs = append(pairs, pair{from: t, to: to, demand: cmp.Or(demand, 1)})
			}
		}
	}
	return pairs
}

// CountPairs returns the number of pairs that can talk.
func (n *Network) CountPairs(p Pairs) int { return len(n.joined(p)) }

// SetPairs gives n a prior, which it lists if it can. Pairs that no path joins are left out.
func (n *Network) SetPairs(p Pairs) error {
	pairs := n.joined(p)
	if len(pairs) == 0 {
		return errors.New("no path joins any two of these nodes; add links, or two_way: true")
	} else if p.Flows > len(pairs) {
		return fmt.Errorf("a session of %d flows needs as many ordered pairs, and paths join only %d", p.Flows, len(pairs))
	}
	var chosen [][]int
	most := min(MaxSessions, maxPaths/p.Flows)
	switch all := combin.GeneralizedBinomial(float64(len(pairs)), float64(p.Flows)); {
	case p.Sample > most:
		return fmt.Errorf("sample is %d, and with %d flows the limit is %d sessions", p.Sample, p.Flows, most)
	case p.Sample > 0 && float64(p.Sample) < all-0.5:
		chosen, n.Sampled = sample(len(pairs), p), true
	case len(pairs) > MaxSessions && all > float64(most)+0.5:
		return fmt.Errorf("paths join %d ordered pairs, and the limit is %d; add sample: 2000, or name fewer nodes in among or demands", len(pairs), MaxSessions)
	case (all > float64(most)+0.5 || p.Unlisted) && p.Flows > 1 && p.Flows < len(pairs):
		for i := range pairs {
			chosen = append(chosen, []int{i})
		}
		n.Together, p.Flows = p.Flows, 1
	default:
		for g := combin.NewCombinationGenerator(len(pairs), min(p.Flows, len(pairs)-p.Flows)); g.Next(); {
			chosen = append(chosen, g.Combination(nil))
		}
	}
	for _, indexes := range chosen {
		if len(indexes) != p.Flows { // the generator overflows beyond half, so it listed the pairs left out
			indexes = complement(indexes, len(pairs))
		}
		session := Session{}
		for _, i := range indexes {
			if pairs[i].path == nil {
				pairs[i].path = pairs[i].from.pathTo(pairs[i].to)
			}
			session.Flows, session.Probability = append(session.Flows, Flow{Path: pairs[i].path}), session.Probability+math.Log(pairs[i].demand)
		}
		n.Sessions = append(n.Sessions, session)
	}
	normalize(n.Sessions)
	return nil
}

// normalize turns the logarithms of the sessions' weights into probabilities.
func normalize(sessions []Session) {
	highest, total := slices.MaxFunc(sessions, func(a, b Session) int { return cmp.Compare(a.Probability, b.Probability) }).Probability, 0.0
	for i := range sessions {
		sessions[i].Probability = max(math.Exp(sessions[i].Probability-highest), 1e-90)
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
