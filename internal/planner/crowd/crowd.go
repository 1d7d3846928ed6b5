// Package crowd weighs the sessions of a prior that is not listed.
//
// A session is k flows, and what it shows is the union of their fragments. So the sessions behind a look
// are the sets of k flows that show nothing else, and together show all of it: a Puzzle. The planner takes α from
// its total weight, the attacker its posterior, and the verdict other sessions that look alike.
package crowd

import (
	"encoding/binary"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Catalog numbers the fragments of a network's flows.
type Catalog struct {
	Network *spec.Network
	Law     *Law
	// Fragments begins with each node alone.
	Fragments []topology.Path
	weights   []float64
	numbers   map[string]int32
	cuts      map[topology.Set][][]int32
}

// NewCatalog takes a network whose prior is not listed.
func NewCatalog(n *spec.Network) *Catalog {
	c := &Catalog{Network: n, Law: New(prior.Weights(n.Prior), n.Prior.Size()), weights: prior.Weights(n.Prior), numbers: map[string]int32{}, cuts: map[topology.Set][][]int32{}}
	for id := range n.Nodes {
		c.number(topology.Path{topology.ID(id)})
	}
	return c
}

func (c *Catalog) number(fragment topology.Path) int32 {
	key := topology.Observation{fragment}.Key()
	if _, known := c.numbers[key]; !known {
		c.numbers[key], c.Fragments = int32(len(c.Fragments)), append(c.Fragments, fragment)
	}
	return c.numbers[key]
}

// A Cut is a choice, with the probability that a strategy makes it.
type Cut struct {
	*Catalog
	topology.Choice
	Probability float64
	// Of holds the fragments of each flow.
	Of [][]int32
}

// Cut adds to the catalog, and so must not run beside anything else.
func (c *Catalog) Cut(choice topology.Choice, probability float64) Cut {
	for i := len(c.cuts[choice.Covert]); i < len(c.weights); i++ {
		var numbers []int32
		for _, fragment := range c.Network.Prior.Entries()[i].Flows[0].Path.Fragments(choice.Covert) {
			numbers = append(numbers, c.number(fragment))
		}
		c.cuts[choice.Covert] = append(c.cuts[choice.Covert], numbers)
	}
	return Cut{c, choice, probability, c.cuts[choice.Covert]}
}

// A Look is the fragments on the air, cover included, in ascending order.
type Look []int32

// Key returns a string that only equal looks share.
func (l Look) Key() string {
	key, _ := binary.Append(nil, binary.BigEndian, []int32(l)) // which fails only for other types
	return string(key)
}

// Look returns that of a session.
func (c *Cut) Look(entries []int) (look Look) {
	idle := c.Cover
	for _, i := range entries {
		path := c.Network.Prior.Entries()[i].Flows[0].Path
		look = append(look, c.Of[i]...)
		idle.Remove(path[:len(path)-1]...)
	}
	for _, id := range idle.Members() {
		look = append(look, int32(id))
	}
	slices.Sort(look)
	return slices.Compact(look)
}

// required returns the fragments of a look that cover does not explain, and the nodes of cover that it lacks.
func (c *Cut) required(look Look) (required []int32, silent topology.Set) {
	alone := c.Cover
	silent = c.Cover
	for _, f := range look {
		if silent.Remove(c.Fragments[f]...); len(c.Fragments[f]) > 1 {
			alone.Remove(c.Fragments[f]...)
		}
	}
	return slices.DeleteFunc(slices.Clone(look), func(f int32) bool { return len(c.Fragments[f]) == 1 && alone.Has(topology.ID(f)) }), silent
}

// Behind returns the sessions that show a look, or nil if there are surely none.
func (c *Cut) Behind(look Look) *Puzzle {
	required, silent := c.required(look)
	if !silent.Empty() {
		return nil
	}
	shown := make([]bool, len(c.Fragments))
	for _, f := range look {
		shown[f] = true
	}
	return c.puzzle(required, func(entry int) float64 {
		if slices.ContainsFunc(c.Of[entry], func(f int32) bool { return !shown[f] }) {
			return 0
		}
		return c.weights[entry]
	})
}

// A Scale weighs looks, and remembers them. It is safe for concurrent use.
type Scale struct{ totals sync.Map }

type weighed struct {
	choice topology.Choice
	look   string
}

func (s *Scale) logTotal(c *Cut, look Look) float64 {
	key := weighed{c.Choice, look.Key()}
	if known, ok := s.totals.Load(key); ok {
		return known.(float64)
	}
	total := c.Behind(look).LogTotal()
	s.totals.Store(key, total)
	return total
}

// Equivocation returns log P(Ŝ) - log P(S, Ŝ) in bits, for a session and the cut that was drawn for it.
func (s *Scale) Equivocation(strategy []Cut, drawn int, entries []int) float64 {
	look := strategy[drawn].Look(entries)
	own := strategy[drawn].Law.LogProbability(entries) + strategy[drawn].Law.LogTotal
	all, same := make([]float64, len(strategy)), 0.0
	for i := range strategy {
		c := &strategy[i]
		total := s.logTotal(c, look)
		if i == drawn || slices.Equal(c.Look(entries), look) {
			same, total = same+c.Probability, max(total, own)
		}
		all[i] = math.Log(c.Probability) + total
	}
	return (floats.LogSumExp(all) - own - math.Log(same)) / math.Ln2
}
