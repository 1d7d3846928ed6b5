package graphfile

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// decodeItem keeps the order of the keys, which decides among equally short paths.
func decodeItem(d *json.Decoder, depth int) (it item, err error) {
	token, err := d.Token()
	opening, nests := token.(json.Delim)
	switch {
	case err != nil || token == nil:
		return it, err
	case !nests:
		return item{value: fmt.Sprint(token)}, nil
	case depth == maxDepth:
		return it, fmt.Errorf("lists are nested deeper than the limit of %d", maxDepth)
	}
	for it.list = []item{}; d.More(); {
		key := json.Token("")
		if opening == '{' {
			if key, err = d.Token(); err != nil {
				return it, err
			}
		}
		inner, err := decodeItem(d, depth+1)
		if err != nil {
			return it, err
		}
		inner.key = fmt.Sprint(key)
		it.list = append(it.list, inner)
	}
	_, err = d.Token()
	return it, err
}

// idOf writes a list as the tuple that NetworkX made it from. D3 replaces an id by its node.
func idOf(it item) string {
	if it.list == nil {
		return it.value
	} else if len(it.list) > 0 && it.list[0].key != "" {
		return cmp.Or(valueOf(it.list, "id"), valueOf(it.list, "index"))
	}
	var parts []string
	for _, part := range it.list {
		parts = append(parts, idOf(part))
	}
	return "(" + strings.Join(parts, ", ") + ")"
}

func idAt(items []item, key string) string {
	found, _ := find(items, key)
	return idOf(found)
}

func (g *Graph) readJSON(source string) error {
	if !utf8.ValidString(source) {
		return errors.New("the file is in a legacy encoding; save it as UTF-8")
	}
	d := json.NewDecoder(strings.NewReader(source))
	d.UseNumber()
	top, err := decodeItem(d, 0)
	if rest := strings.TrimSpace(source[d.InputOffset():]); err == nil && rest != "" {
		err = errors.New("more follows the first value")
	}
	if err != nil {
		return fmt.Errorf("line %d: not valid JSON: %w", 1+strings.Count(source[:d.InputOffset()], "\n"), err)
	}
	if graphs, ok := find(top.list, "collection"); ok && len(graphs.list) != 1 {
		return fmt.Errorf("the NetJSON collection has %d members, and must have one", len(graphs.list))
	} else if ok {
		top = graphs.list[0]
	}
	for _, other := range []attribute{{"elements", "Cytoscape's JSON"}, {"adjacency", "NetworkX's adjacency JSON"}, {"children", "a tree in JSON"}, {"_subgraph_cnt", "Graphviz's JSON"}} {
		if _, ok := find(top.list, other.key); ok {
			return fmt.Errorf("this is %s; export it as %s", other.value, known)
		}
	}
	if g.format = "node-link JSON"; valueOf(top.list, "type") == "NetworkGraph" {
		g.format = "NetJSON"
	}
	return g.addNodeLink(top.list)
}

func (g *Graph) addNodeLink(top []item) error {
	nodes, _ := find(top, "nodes")
	links, _ := find(top, "links")
	if edges, _ := find(top, "edges"); len(links.list) > 0 && len(edges.list) > 0 {
		return errors.New("the file has both links and edges; keep one")
	} else if len(links.list) == 0 {
		links = edges
	}
	if nodes.list == nil || links.list == nil {
		return errors.New("this JSON is neither node-link JSON nor NetJSON: it needs nodes, and links or edges")
	}
	graph, _ := find(top, "graph")
	g.own.add(top, "nodes", "links", "edges", "graph", "directed", "multigraph", "type")
	g.own.add(graph.list, "demands")
	if err := g.addJSONNodes(nodes.list); err != nil {
		return err
	}
	if valueOf(top, "directed") != "" {
		g.saidBy = "the graph's directed"
	}
	for _, link := range links.list {
		e := edge{from: idAt(link.list, "source"), to: idAt(link.list, "target"), directed: isTrue(valueOf(top, "directed"))}
		e.add(link.list, "source", "target")
		g.edges = append(g.edges, e)
	}
	g.resolveIndexes()
	if demands, ok := find(slices.Concat(graph.list, top), "demands"); ok {
		return g.addJSONDemands(demands.list)
	}
	return nil
}

func (g *Graph) addJSONNodes(nodes []item) error {
	for i, node := range nodes {
		v, err := g.declare(cmp.Or(idAt(node.list, "id"), node.value, valueOf(node.list, "name"), strconv.Itoa(i)))
		if err != nil {
			return err
		}
		v.add(node.list, "id")
	}
	return nil
}

// resolveIndexes is for older D3 and NetworkX, whose links give their nodes' places in the list.
func (g *Graph) resolveIndexes() {
	place := func(id string) int {
		if i, err := strconv.Atoi(id); err == nil && i < len(g.vertices) {
			return i
		}
		return -1
	}
	unknown := func(id string) bool { _, known := g.index[g.keyOf(id)]; return !known }
	if !slices.ContainsFunc(g.edges, func(e edge) bool { return unknown(e.from) || unknown(e.to) }) ||
		slices.ContainsFunc(g.edges, func(e edge) bool { return place(e.from) < 0 || place(e.to) < 0 }) {
		return
	}
	for i, e := range g.edges {
		g.edges[i].from, g.edges[i].to = g.vertices[place(e.from)].id, g.vertices[place(e.to)].id
	}
	g.say("the links name their nodes by place in the list, from 0")
}
