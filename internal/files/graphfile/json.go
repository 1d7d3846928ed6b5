package graphfile

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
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

// pythonsNumber matches strings too, so that their text is passed over.
var pythonsNumber = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\bNaN\b|-?\bInfinity\b`)

// withoutPythonsNumbers makes JSON of what Python writes: NaN is a missing value, and Infinity becomes text.
func withoutPythonsNumbers(source string) string {
	if !strings.Contains(source, "NaN") && !strings.Contains(source, "Infinity") {
		return source
	}
	return pythonsNumber.ReplaceAllStringFunc(source, func(token string) string {
		switch token {
		case "NaN":
			return "null"
		case "Infinity", "-Infinity":
			return strconv.Quote(token)
		}
		return token
	})
}

func (g *Graph) readJSON(source string) error {
	if !utf8.ValidString(source) {
		return errors.New("the file is in a legacy encoding; save it as UTF-8")
	}
	source = withoutPythonsNumbers(source)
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
	err := g.resolveAddresses(nodes.list)
	if err != nil {
		return err
	}
	g.resolveIndexes()
	demands, found := find(slices.Concat(graph.list, top), "demands")
	switch {
	case !found:
		return nil
	case g.OtherDemands:
		g.say("the graph's own demands give way to those of --demands")
		return nil
	}
	return g.addJSONDemands(demands.list)
}

func (g *Graph) addJSONNodes(nodes []item) error {
	for i, node := range nodes {
		v, err := g.declare(cmp.Or(idAt(node.list, "id"), node.value, valueOf(node.list, "name"), strconv.Itoa(i)))
		if err != nil {
			return err
		}
		v.add(node.list, "id", "local_addresses")
	}
	return nil
}

// resolveAddresses is for NetJSON, whose links can name a node by any of its local_addresses.
func (g *Graph) resolveAddresses(nodes []item) error {
	owners := map[string][]string{}
	for i, node := range nodes {
		addresses, _ := find(node.list, "local_addresses")
		for _, address := range addresses.list {
			known := owners[address.value]
			if len(known) == 0 || known[len(known)-1] != g.vertices[i].id {
				owners[address.value] = append(known, g.vertices[i].id)
			}
		}
	}
	resolved := 0
	for i := range g.edges {
		for _, end := range [...]*string{&g.edges[i].from, &g.edges[i].to} {
			ids := owners[*end]
			switch {
			case len(ids) == 0 || g.byID(*end) >= 0:
			case len(ids) > 1:
				return fmt.Errorf("edge %d names %.70q, which is a local address of both %s; name one by its id", i+1, *end, list(ids[:2], 2))
			default:
				*end = ids[0]
				resolved++
			}
		}
	}
	if resolved > 0 {
		g.say("ends of links that name a node by one of its local_addresses: %d", resolved)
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
