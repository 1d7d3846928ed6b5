package netfile

import (
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/topology"
)

const (
	maxNameLength = 64
	maxNeighbours = 64
)

// parseLinks creates the nodes: a node exists because links names it.
func (p *parser) parseLinks(top fields) {
	entries := p.entries(top["links"])
	names := map[string]bool{}
	for _, e := range entries {
		for _, n := range append([]*yaml.Node{e.key}, p.list(e.value, "the neighbours of "+e.key.Value)...) {
			p.checkName(n)
			if names[n.Value] = true; len(names) > topology.MaxNodes {
				p.fail(n, "%s is one node more than the limit of %d", n.Value, topology.MaxNodes)
			}
		}
	}
	if len(names) < 2 {
		p.fail(top["links"], "links needs at least one link, such as S: [D]")
	}
	if p.err != nil {
		return
	}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		p.network.Nodes = append(p.network.Nodes, topology.Node{Name: name})
	}
	for _, e := range entries {
		id, neighbours := p.node(e.key, "links"), p.distinctNodes(e.value, "the link list of "+e.key.Value)
		if slices.Contains(neighbours, id) {
			p.fail(e.value, "%s has a link to itself", e.key.Value)
		}
		if len(neighbours) > maxNeighbours {
			p.fail(e.value, "%s has %d neighbours; the limit is %d", e.key.Value, len(neighbours), maxNeighbours)
		}
		p.network.Nodes[id].Neighbours = neighbours
	}
}

func (p *parser) checkName(n *yaml.Node) {
	name := p.scalar(n, "a node's name")
	switch {
	case strings.ContainsRune(name, utf8.RuneError):
		p.fail(n, "the name %q is in a legacy encoding; save the file as UTF-8", name)
	case strings.TrimSpace(name) == "" || len(name) > maxNameLength:
		p.fail(n, "the name %.70q must be 1 to %d bytes long", name, maxNameLength)
	case strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }):
		p.fail(n, "the name %q has a character that does not print", name)
	}
}
