package netfile

import (
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/topology"
)

const (
	// MaxNameLength is in bytes.
	MaxNameLength = 64
	// MaxNeighbours bounds the nodes that hear one node.
	MaxNeighbours = 128
	// MaxLinkDelay also bounds the jitter.
	MaxLinkDelay = 2 * time.Second
	// MaxLinkLoss is a share of the cells.
	MaxLinkLoss = 0.9
)

// A listed link is one entry of a node's link list.
type listed struct {
	from, to *yaml.Node
	link     topology.Link
}

// parseLinks creates the nodes: a node exists because links names it.
func (p *parser) parseLinks(top fields) {
	usual := p.parseLink(p.fields(top["link"], "delay", "jitter", "loss"), topology.Link{})
	var all []listed
	names := map[string]bool{}
	name := func(n *yaml.Node) {
		p.checkName(n)
		if names[n.Value] = true; len(names) > topology.MaxNodes {
			p.fail(n, "%s is one node more than the limit of %d", n.Value, topology.MaxNodes)
		}
	}
	for _, e := range p.entries(top["links"]) {
		name(e.key)
		for _, item := range p.list(e.value, "the neighbours of "+e.key.Value) {
			l := listed{e.key, item, usual}
			if item.Kind == yaml.MappingNode {
				f := p.fields(item, "to", "delay", "jitter", "loss")
				if l.to, l.link = f["to"], p.parseLink(f, usual); l.to == nil {
					p.fail(item, "a link with settings needs to, as in {to: B, delay: 3ms}")
					return
				}
			}
			name(l.to)
			all = append(all, l)
		}
	}
	if len(all) == 0 {
		p.fail(top["links"], "links needs at least one link, such as S: [D]")
	}
	if p.err != nil {
		return
	}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		p.network.Nodes = append(p.network.Nodes, topology.Node{Name: name})
	}
	for _, l := range all {
		if l.from.Value == l.to.Value {
			p.fail(l.to, "%s has a link to itself", l.from.Value)
		} else if !p.addLink(l) {
			p.fail(l.to, "the link list of %s names %s twice", l.from.Value, l.to.Value)
		}
	}
	if p.flag(top["two_way"], "two_way") {
		for _, l := range all {
			p.addLink(listed{l.to, l.from, l.link})
		}
	}
}

// addLink reports whether the link is new.
func (p *parser) addLink(l listed) bool {
	node, to := &p.network.Nodes[p.node(l.from, "links")], p.node(l.to, "links")
	if slices.Contains(node.Neighbours, to) {
		return false
	}
	if len(node.Neighbours) == MaxNeighbours {
		p.fail(l.to, "%s has more neighbours than the limit of %d", node.Name, MaxNeighbours)
	}
	node.Neighbours, node.Links = append(node.Neighbours, to), append(node.Links, l.link)
	return true
}

func (p *parser) parseLink(f fields, link topology.Link) topology.Link {
	if f["delay"] != nil {
		link.Delay = p.durationIn(f["delay"], "delay", 0, MaxLinkDelay)
	}
	if f["jitter"] != nil {
		link.Jitter = p.durationIn(f["jitter"], "jitter", 0, MaxLinkDelay)
	}
	if f["loss"] != nil {
		link.Loss = p.number(f["loss"], "loss", 0, MaxLinkLoss)
	}
	return link
}

func (p *parser) checkName(n *yaml.Node) {
	name := p.scalar(n, "a node's name")
	switch {
	case strings.ContainsRune(name, utf8.RuneError):
		p.fail(n, "the name %q is in a legacy encoding; save the file as UTF-8", name)
	case strings.TrimSpace(name) == "" || len(name) > MaxNameLength:
		p.fail(n, "the name %.70q must be 1 to %d bytes long", name, MaxNameLength)
	case strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }):
		p.fail(n, "the name %q has a character that does not print", name)
	}
}
