package plan

import (
	"math"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Case is a session with one of its covert sets.
type Case struct {
	Session, Option int
	// Probability is that of both together. Look numbers what the eavesdropper sees.
	Probability float64
	Look        int
}

// Cases are all that a strategy can draw, in the order of the prior.
type Cases struct {
	Network  *topology.Network
	Strategy Strategy
	All      []Case
	// Alike holds, for each look, the indexes of its cases, and Seen its probability.
	Alike   [][]int
	Seen    []float64
	first   []int // by session
	builder *lanes.Builder
}

// NewCases lists the cases of a strategy.
func NewCases(network *topology.Network, strategy Strategy) *Cases {
	c, looks := &Cases{Network: network, Strategy: strategy, builder: lanes.NewBuilder(network)}, map[string]int{}
	for s, options := range strategy {
		c.first = append(c.first, len(c.All))
		for i, option := range options {
			key := c.builder.Look(&network.Sessions[s], option.Choice)
			look, known := looks[key]
			if !known {
				look, looks[key] = len(looks), len(looks)
				c.Alike, c.Seen = append(c.Alike, nil), append(c.Seen, 0)
			}
			p := network.Sessions[s].Probability * option.Probability
			c.Alike[look], c.Seen[look] = append(c.Alike[look], len(c.All)), c.Seen[look]+p
			c.All = append(c.All, Case{s, i, p, look})
		}
	}
	return c
}

// ListAlike lists some sessions of a prior that is not listed. Each group has one choice, and a look of
// its own within which its sessions are equally likely. The cases are of a copy of the network.
func ListAlike(network *topology.Network, groups [][]topology.Draw) *Cases {
	listed := *network
	listed.Sessions, listed.Together = nil, 0
	c := &Cases{Network: &listed, builder: lanes.NewBuilder(network), Alike: make([][]int, len(groups))}
	for look, group := range groups {
		for _, d := range group {
			s, session := len(c.All), *network.Session(d.Entries)
			session.Probability = 1 / float64(len(groups)*len(group))
			listed.Sessions, c.Strategy = append(listed.Sessions, session), append(c.Strategy, []Option{{d.Choice, 1}})
			c.first, c.Alike[look], c.All = append(c.first, s), append(c.Alike[look], s), append(c.All, Case{s, 0, session.Probability, look})
		}
		c.Seen = append(c.Seen, 1/float64(len(groups)))
	}
	return c
}

// Draw returns the session and the choice of a case.
func (c *Cases) Draw(i int) topology.Draw {
	return topology.Draw{Entries: []int{c.All[i].Session}, Choice: c.Strategy[c.All[i].Session][c.All[i].Option].Choice}
}

// Fragments returns the observation behind a look. It can lack fragments of cover, and only what is
// heard of it is the same for all the look's cases.
func (c *Cases) Fragments(look int) topology.Observation {
	i := c.Alike[look][0]
	return c.Network.Sessions[c.All[i].Session].Observe(c.Draw(i).Covert)
}

// Of returns the cases of a session.
func (c *Cases) Of(session int) []Case { return c.All[c.first[session]:][:len(c.Strategy[session])] }

// Find returns the case that looks like a draw, or -1.
func (c *Cases) Find(d topology.Draw) int {
	s := d.Entries[0]
	key := c.builder.Look(&c.Network.Sessions[s], d.Choice)
	for i, option := range c.Strategy[s] {
		if c.builder.Look(&c.Network.Sessions[s], option.Choice) == key {
			return c.first[s] + i
		}
	}
	return -1
}

// Certainty returns the probability of a case's session, given its look.
func (c *Cases) Certainty(i int) float64 {
	given, joint := c.All[i], 0.0
	for _, other := range c.Of(given.Session) {
		if other.Look == given.Look {
			joint += other.Probability
		}
	}
	return min(joint/c.Seen[given.Look], 1)
}

// Anonymity returns α.
func (c *Cases) Anonymity() float64 {
	bits := 0.0
	for i, one := range c.All {
		bits -= one.Probability * math.Log2(c.Certainty(i))
	}
	return share(bits, theory.Entropy(c.Network.Prior()))
}
