// Package graphfile turns graphs, in the formats of other tools, into network files. It reads a
// file as its author meant it, or refuses it with the option that settles the doubt.
package graphfile

import (
	"fmt"
	"slices"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/veilhop/veilhop/internal/files/table"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Limits on a graph file.
const (
	maxSize  = 32 << 20
	maxEdges = 200_000
	maxDepth = 64
	// maxAttributes is for one node or edge, and maxValues for all in a file.
	maxAttributes, maxValues = 256, 4_000_000
)

// Options settle what a file leaves open. The zero value decides by the content.
type Options struct {
	// Format is one of Formats.
	Format string
	// Directed, if set, overrides the file.
	Directed *bool
	// Delay, Jitter and Loss are an attribute of the edges, with an optional unit, as in latency:ms, or none.
	Delay, Jitter, Loss string
	// Coordinates is degrees or drawing.
	Coordinates string
	// Separator, Header and Columns are for tables. Columns names or numbers those of an edge's ends.
	Separator string
	Header    *bool
	Columns   []string
	// OtherDemands says that a file of demands will follow, so that the graph's own are not read.
	OtherDemands bool
	// DemandColumns names or numbers those of a demand's ends and amount.
	DemandColumns []string
	// Decimal and DemandDecimal are the marks of the graph's numbers, and of those in a file of demands.
	Decimal, DemandDecimal table.Mark
	// FoldCase makes one node of ids that differ only in case.
	FoldCase bool
}

// A Graph is what a file says, before anything is tidied.
type Graph struct {
	Options
	// format names what was read, and saidBy where the file gives its direction, if it does.
	format, saidBy string
	own            attributes
	vertices       []*vertex
	index          map[string]int
	edges          []edge
	// dialect is that of the edges' attributes.
	dialect table.Dialect
	// demands is nil unless there is a traffic matrix.
	demands []demand
	notes   []string
	// respelled holds the ids that were taken for another spelling of a known one.
	respelled []string
}

type vertex struct {
	id string
	attributes
}

type edge struct {
	from, to string
	directed bool
	attributes
}

func (e *edge) String() string { return fmt.Sprintf("the edge from %.64q to %.64q", e.from, e.to) }

var errTooMany = fmt.Errorf("the graph has more than the limit of %d nodes or %d edges", topology.MaxNodes, maxEdges)

func (g *Graph) say(format string, args ...any) {
	g.notes = append(g.notes, fmt.Sprintf(format, args...))
}

// keyOf is the same for all spellings of an id.
func (g *Graph) keyOf(id string) string {
	if id = norm.NFC.String(id); g.FoldCase {
		return cases.Fold().String(id)
	}
	return id
}

// vertex returns the vertex with an id, which it adds if it is new.
func (g *Graph) vertex(id string) *vertex {
	i, known := g.index[g.keyOf(id)]
	if !known {
		i, g.index[g.keyOf(id)], g.vertices = len(g.vertices), len(g.vertices), append(g.vertices, &vertex{id: id})
	} else if g.vertices[i].id != id && len(g.respelled) < topology.MaxNodes && !slices.Contains(g.respelled, id) {
		g.respelled = append(g.respelled, id)
	}
	return g.vertices[i]
}

// declare adds a vertex that must be new.
func (g *Graph) declare(id string) (*vertex, error) {
	if _, known := g.index[g.keyOf(id)]; known || id == "" {
		return nil, fmt.Errorf("each node needs an id of its own, and %.70q is none", id)
	}
	return g.vertex(id), nil
}

// join adds an edge, and its ends if they are new.
func (g *Graph) join(from, to string, directed bool, a attributes) error {
	if g.edges = append(g.edges, edge{g.vertex(from).id, g.vertex(to).id, directed, a}); len(g.edges) > maxEdges || len(g.vertices) > topology.MaxNodes {
		return errTooMany
	}
	return nil
}

// ends returns the indexes of an edge's vertices.
func (g *Graph) ends(e *edge) (from, to int) { return g.index[g.keyOf(e.from)], g.index[g.keyOf(e.to)] }

// check comes after any reader.
func (g *Graph) check() error {
	if len(g.vertices) > topology.MaxNodes || len(g.edges) > maxEdges {
		return errTooMany
	}
	values := 0
	for i, e := range g.edges {
		for _, id := range [...]string{e.from, e.to} {
			if id == "" && g.byID(id) < 0 {
				return fmt.Errorf("edge %d lacks its source or its target", i+1)
			}
			if g.byID(id) < 0 {
				return fmt.Errorf("edge %d names the node %.70q, which the file does not declare", i+1, id)
			}
		}
		if values += len(e.attributes); values > maxValues {
			return fmt.Errorf("the edges have more than the limit of %d attributes in all", maxValues)
		}
	}
	if slices.ContainsFunc(g.edges, func(e edge) bool { return len(e.attributes) > maxAttributes }) || len(g.own) > maxAttributes ||
		slices.ContainsFunc(g.vertices, func(v *vertex) bool { return len(v.attributes) > maxAttributes }) {
		return fmt.Errorf("a node, an edge or the graph has more than the limit of %d attributes", maxAttributes)
	}
	return nil
}
