package graphfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/graph/simple"
	"gonum.org/v1/gonum/graph/topo"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// A tidy graph has distinct names, and neither loops nor parallel edges.
type tidy struct {
	Graph
	nodeKeys, edgeKeys, ownKeys stock
	names                       []string
	places                      []place
	degrees                     bool
	neighbours                  [][]int // in the order of the vertices
	links                       map[[2]int]topology.Link
	amounts                     map[[2]int]float64
	twoWay                      bool
	// pairs is at least the number of ordered pairs that a path joins.
	pairs int
}

// count says something that begins with a number, unless that is zero.
func (t *tidy) count(n int, format string, args ...any) {
	if n > 0 {
		t.say(format, append([]any{n}, args...)...)
	}
}

func (g *Graph) tidy() (*tidy, error) {
	t := &tidy{Graph: *g, neighbours: make([][]int, len(g.vertices)), links: map[[2]int]topology.Link{}, twoWay: true}
	t.edges, t.notes = slices.Clone(g.edges), slices.Clone(g.notes)
	for _, v := range g.vertices {
		t.nodeKeys.note(v.attributes)
	}
	for _, e := range g.edges {
		t.edgeKeys.note(e.attributes)
	}
	t.ownKeys.note(g.own)
	if t.nodeKeys.use("label"); slices.ContainsFunc(g.vertices, func(v *vertex) bool { return v.get("label") == "" }) {
		t.nodeKeys.use("name")
	}
	t.names = g.uniqueNames(t.count)
	t.direct()
	links, err := t.readLinks()
	if err != nil {
		return nil, err
	}
	if t.connect(links); t.pairs == 0 {
		return nil, errors.New("the graph has no edge between two nodes")
	}
	if t.amounts, err = t.tidyDemands(); err != nil {
		return nil, err
	}
	for i, s := range [...]stock{t.edgeKeys, t.nodeKeys, t.ownKeys} {
		if unused := s.unused(); len(unused) > 0 {
			t.say("unused attributes of the %s: %s", [...]string{"edges", "nodes", "graph"}[i], list(unused, [...]int{32, 32, 6}[i]))
		}
	}
	t.notes = slices.Insert(t.notes, 0, t.heading())
	return t, nil
}

// direct lets an edge say its own direction, as Gephi's do, and the option override all.
func (t *tidy) direct() {
	for i := range t.edges {
		e := &t.edges[i]
		if kind := strings.ToLower(e.get("type")); kind == "directed" || kind == "undirected" || kind == "mutual" {
			e.directed, t.saidBy = kind == "directed", "the edges' type"
			t.edgeKeys.use("type")
		} else if own, err := strconv.ParseBool(e.get("directed")); err == nil {
			e.directed, t.saidBy = own, "the edges' directed"
			t.edgeKeys.use("directed")
		}
		if t.Directed != nil {
			e.directed, t.saidBy = *t.Directed, "the option"
		}
	}
}

// connect keeps the quickest of parallel edges.
func (t *tidy) connect(links []topology.Link) {
	loops, parallel, differing, joined := 0, 0, 0, simple.NewUndirectedGraph()
	add := func(from, to int, link topology.Link) bool {
		known, seen := t.links[[2]int{from, to}]
		if !seen {
			t.neighbours[from] = append(t.neighbours[from], to)
		} else if known != link {
			differing++
		}
		if !seen || cmp.Or(cmp.Compare(link.Delay, known.Delay), cmp.Compare(link.Loss, known.Loss)) < 0 {
			t.links[[2]int{from, to}] = link
		}
		return !seen
	}
	for i := range t.edges {
		from, to := t.ends(&t.edges[i])
		if from == to {
			loops++
			continue
		}
		if forth, back := add(from, to, links[i]), !t.edges[i].directed && add(to, from, links[i]); !forth && !back {
			parallel++
		}
		joined.SetEdge(simple.Edge{F: simple.Node(from), T: simple.Node(to)})
	}
	for from, neighbours := range t.neighbours {
		slices.Sort(neighbours)
		t.twoWay = t.twoWay && !slices.ContainsFunc(neighbours, func(to int) bool { return !t.linked(to, from) })
	}
	components := topo.ConnectedComponents(joined)
	for _, component := range components {
		t.pairs += len(component) * (len(component) - 1)
	}
	if t.count(parallel, "parallel edges merged: %d"); differing > 0 {
		t.say("where parallel edges differ, the one with the least delay was kept")
	}
	t.count(loops, "loops dropped: %d")
	t.count(len(t.vertices)-joined.Nodes().Len(), "nodes without a link, which take part in no session: %d")
	if len(components) > 1 {
		t.count(len(components), "separate components: %d; pairs that no path joins are left out")
	}
}

func (t *tidy) linked(from, to int) bool {
	_, known := t.links[[2]int{from, to}]
	return known
}

// heading says what was read.
func (t *tidy) heading() string {
	oneWay := 0
	for pair := range t.links {
		if !t.linked(pair[1], pair[0]) {
			oneWay++
		}
	}
	links := fmt.Sprintf("%d one-way and %d two-way links", oneWay, (len(t.links)-oneWay)/2)
	if oneWay == 0 {
		links = fmt.Sprintf("%d two-way links", len(t.links)/2)
	}
	by := "the file gives no direction; --directed makes them one-way"
	if t.saidBy != "" {
		by = "by " + t.saidBy
	}
	if oneWay > 0 && t.Directed == nil {
		by += "; --no-directed makes all two-way"
	}
	return fmt.Sprintf("read %s: %d nodes, %s (%s)", t.format, len(t.vertices), links, by)
}
