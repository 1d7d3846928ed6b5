// Package topology describes a network: its nodes, who hears whom, the prior
// over sessions, and what an eavesdropper observes of a session.
package topology

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
)

// Limits on the size of a network.
const (
	MaxNodes    = 1024
	MaxSessions = 100_000
	MaxFlows    = 256 // in one session
)

// ID is a node's index in Network.Nodes.
type ID uint16

// A Node is a source, a relay or a destination, as each session decides.
type Node struct {
	Name string
	// Rate is the most cells per second that the node may transmit (C).
	Rate     float64
	Schedule schedule.Kind
	// Tick, if set, is the grid on which the node's epochs leave together.
	Tick time.Duration
	// Mix applies while the node is a relay that is not covert.
	Mix match.Mix
	// Deadlines (Δ) are time-shared. They are empty if MeanDelay is set.
	Deadlines []Deadline
	MeanDelay time.Duration
	// Priorities are time-shared. Without any, all inputs are equal.
	Priorities []Priority
	// Neighbours hear this node, in the order of the network file.
	Neighbours []ID
	// Links is indexed like Neighbours, or empty if all are ideal.
	Links []Link
	// Position is nil, or where to draw the node: east and north.
	Position *[2]float64
	// Address and Management place the node on a host of a testbed.
	Address, Management string
}

// A Deadline applies for a share of the time.
type Deadline struct {
	Limit time.Duration
	Share float64
}

// A Priority applies for a share of the time. A flow ranks by the first node of
// Order that it has passed; flows that passed none come last.
type Priority struct {
	Order []ID
	Share float64
}

// LongestDeadline returns the longest of Deadlines, or zero.
func (n *Node) LongestDeadline() time.Duration {
	var longest time.Duration
	for _, d := range n.Deadlines {
		longest = max(longest, d.Limit)
	}
	return longest
}

// VisibleDeadline returns how long the node may hold a cell as a visible relay.
// It only matters after a stall.
func (n *Node) VisibleDeadline() time.Duration { return max(n.LongestDeadline(), 10*n.MeanDelay) }

// Strategy names a way to reach a required anonymity.
type Strategy string

// The strategies of Theorem 4, its corollary and Theorem 5.
const (
	Deterministic Strategy = "deterministic"
	TimeShared    Strategy = "time_shared"
	Randomized    Strategy = "randomized"
)

// A Network is a graph with a prior over sessions and a choice of covert relays.
type Network struct {
	Nodes    []Node // sorted by name
	Sessions []Session
	// Together, unless zero, says that the prior is not listed. Sessions then holds single flows, and
	// a session is so many distinct ones of them, as likely as the product of their probabilities.
	Together int
	// Sampled is set if Sessions is a sample of a larger prior.
	Sampled bool
	// Stay is the probability that a session repeats instead of being drawn anew.
	// With KeepCovert, its covert relays then stay too.
	Stay       float64
	KeepCovert bool
	// Cover holds the nodes that send dummies when no fragment needs them. With AutoCover, the
	// planner chooses among them for each session.
	Cover     Set
	AutoCover bool
	// MaxPrice, if set, bounds the cells on the air for each delivered cell. Highest asks
	// for the highest anonymity at that price.
	MaxPrice     float64
	Highest      bool
	Eavesdropper Eavesdropper
	// MaxLoss, if set, makes the planner minimize the mean delay while no flow
	// loses more than this, instead of maximizing the sum-rate.
	MaxLoss float64
	// Covert is the fixed set of covert relays. It applies if Strategy is empty.
	Covert Set
	// Strategy is how the planner reaches Anonymity (α).
	Strategy  Strategy
	Anonymity float64
	// Pooled gives a covert relay one schedule for all its fragments.
	Pooled bool
	// Fair makes lane rates max-min fair instead of largest in total.
	Fair bool
	// Multicast sends each cell once, to the sender's group.
	Multicast bool
}

// Lookup returns the node with the given name.
func (n *Network) Lookup(name string) (ID, bool) {
	i, ok := slices.BinarySearchFunc(n.Nodes, name, func(node Node, name string) int { return strings.Compare(node.Name, name) })
	return ID(i), ok
}

// Set returns the nodes with the given names.
func (n *Network) Set(names []string) (Set, error) {
	var set Set
	for _, name := range names {
		id, ok := n.Lookup(name)
		if !ok {
			return set, fmt.Errorf("the network has no node %q", name)
		}
		set = set.Union(SetOf(id))
	}
	return set, nil
}

// Choice returns the one with the given names. Cover counts only with AutoCover.
func (n *Network) Choice(covert, cover []string) (c Choice, err error) {
	if c.Covert, err = n.Set(covert); err != nil || !n.AutoCover {
		return Choice{c.Covert, n.Cover}, err
	}
	c.Cover, err = n.Set(cover)
	return c, err
}

// Names returns the names of the given nodes. The result is never nil.
func (n *Network) Names(ids []ID) []string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = n.Nodes[id].Name
	}
	return names
}

// MostListed bounds the names in one message.
const MostListed = 40

// List writes nodes as a network file does: [S1, M1].
func (n *Network) List(ids []ID) string {
	names := n.Names(ids)
	if more := len(names) - MostListed; more > 0 {
		names = append(names[:MostListed], fmt.Sprintf("and %d more", more))
	}
	return "[" + strings.Join(names, ", ") + "]"
}

// Heard returns the nodes that id hears.
func (n *Network) Heard(id ID) []ID {
	var heard []ID
	for i := range n.Nodes {
		if slices.Contains(n.Nodes[i].Neighbours, id) {
			heard = append(heard, ID(i))
		}
	}
	return heard
}

// HeardRate returns the most cells per second that can reach id.
func (n *Network) HeardRate(id ID) float64 {
	rate := 0.0
	for _, from := range n.Heard(id) {
		rate += n.Nodes[from].Rate
	}
	return rate
}

// Relays returns the nodes that are inside a path of any session.
func (n *Network) Relays() Set {
	var relays Set
	for i := range n.Sessions {
		for _, flow := range n.Sessions[i].Flows {
			relays.Add(flow.Path.Relays()...)
		}
	}
	return relays
}

// Transmitters returns the nodes that somebody hears.
func (n *Network) Transmitters() Set {
	var set Set
	for id := range n.Nodes {
		if len(n.Nodes[id].Neighbours) > 0 {
			set.Add(ID(id))
		}
	}
	return set
}

// LongestTick returns zero if no node has a tick.
func (n *Network) LongestTick() (tick time.Duration) {
	for id := range n.Nodes {
		tick = max(tick, n.Nodes[id].Tick)
	}
	return tick
}

// HasMix reports whether any node is a mix.
func (n *Network) HasMix() bool {
	return slices.ContainsFunc(n.Nodes, func(node Node) bool { return node.Mix != match.Mix{} })
}

// MostFlows returns the number in the largest session.
func (n *Network) MostFlows() int {
	most := n.Together
	for i := range n.Sessions {
		most = max(most, len(n.Sessions[i].Flows))
	}
	return most
}

// HasSecret reports whether there is more than one session.
func (n *Network) HasSecret() bool { return len(n.Sessions) > max(n.Together, 1) }

// Prior returns the probability of each entry of Sessions.
func (n *Network) Prior() []float64 {
	prior := make([]float64, len(n.Sessions))
	for i := range n.Sessions {
		prior[i] = n.Sessions[i].Probability
	}
	return prior
}
