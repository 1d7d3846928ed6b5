// Package topology describes the nodes of a network, who hears whom, and the paths, sessions and
// fragments that run over them.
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
	MaxNodes = 1024
	MaxFlows = 256 // in one session
)

// ID is a node's index in Graph.Nodes.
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

// A Graph is the nodes, who hears whom, and how the nodes share their rates among lanes.
type Graph struct {
	Nodes []Node // sorted by name
	// Pooled gives a covert relay one schedule for all its fragments.
	Pooled bool
	// Fair makes lane rates max-min fair instead of largest in total.
	Fair bool
	// Multicast sends each cell once, to the sender's group.
	Multicast bool
}

// Lookup returns the node with the given name.
func (g *Graph) Lookup(name string) (ID, bool) {
	i, ok := slices.BinarySearchFunc(g.Nodes, name, func(node Node, name string) int { return strings.Compare(node.Name, name) })
	return ID(i), ok
}

// Set returns the nodes with the given names.
func (g *Graph) Set(names []string) (Set, error) {
	var set Set
	for _, name := range names {
		id, ok := g.Lookup(name)
		if !ok {
			return set, fmt.Errorf("the network has no node %q", name)
		}
		set = set.Union(SetOf(id))
	}
	return set, nil
}

// Names returns the names of the given nodes. The result is never nil.
func (g *Graph) Names(ids []ID) []string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = g.Nodes[id].Name
	}
	return names
}

// MostListed bounds the names in one message.
const MostListed = 40

// List writes nodes as a network file does: [S1, M1].
func (g *Graph) List(ids []ID) string {
	names := g.Names(ids)
	if more := len(names) - MostListed; more > 0 {
		names = append(names[:MostListed], fmt.Sprintf("and %d more", more))
	}
	return "[" + strings.Join(names, ", ") + "]"
}

// Heard returns the nodes that id hears.
func (g *Graph) Heard(id ID) []ID {
	var heard []ID
	for i := range g.Nodes {
		if slices.Contains(g.Nodes[i].Neighbours, id) {
			heard = append(heard, ID(i))
		}
	}
	return heard
}

// Copies returns how many datagrams a node sends for each of its cells.
func (g *Graph) Copies(id ID) int {
	if g.Multicast {
		return 1
	}
	return len(g.Nodes[id].Neighbours)
}

// HasPath reports whether each node of a path hears the one before it.
func (g *Graph) HasPath(path Path) bool {
	for i := 1; i < len(path); i++ {
		if !slices.Contains(g.Nodes[path[i-1]].Neighbours, path[i]) {
			return false
		}
	}
	return true
}

// HeardRate returns the most cells per second that can reach id.
func (g *Graph) HeardRate(id ID) float64 {
	rate := 0.0
	for _, from := range g.Heard(id) {
		rate += g.Nodes[from].Rate
	}
	return rate
}

// Transmitters returns the nodes that somebody hears.
func (g *Graph) Transmitters() Set {
	var set Set
	for id := range g.Nodes {
		if len(g.Nodes[id].Neighbours) > 0 {
			set.Add(ID(id))
		}
	}
	return set
}

// LongestTick returns zero if no node has a tick.
func (g *Graph) LongestTick() (tick time.Duration) {
	for id := range g.Nodes {
		tick = max(tick, g.Nodes[id].Tick)
	}
	return tick
}

// HasLoss reports whether any link loses cells.
func (g *Graph) HasLoss() bool {
	return slices.ContainsFunc(g.Nodes, func(node Node) bool {
		return slices.ContainsFunc(node.Links, func(link Link) bool { return link.Loss > 0 })
	})
}

// HasMix reports whether any node is a mix.
func (g *Graph) HasMix() bool {
	return slices.ContainsFunc(g.Nodes, func(node Node) bool { return node.Mix != match.Mix{} })
}
