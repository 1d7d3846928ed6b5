package graphfile

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
	"unicode"

	"gonum.org/v1/gonum/graph/simple"
	"gonum.org/v1/gonum/graph/topo"

	"github.com/veilhop/veilhop/internal/files/netfile"
)

// A tidy graph has distinct names, and neither loops nor parallel edges.
type tidy struct {
	*Graph
	names      []string
	neighbours [][]int // in the order of the vertices
	twoWay     bool
	// pairs is at least the number of ordered pairs that a path joins.
	pairs   int
	changes []string
}

func (t *tidy) note(count int, format string, args ...any) {
	if count > 0 {
		t.changes = append(t.changes, fmt.Sprintf(format, append([]any{count}, args...)...))
	}
}

func (g *Graph) tidy() *tidy {
	t := &tidy{Graph: g, neighbours: make([][]int, len(g.vertices)), twoWay: true}
	t.name()
	loops, parallel, unplaced := 0, 0, 0
	seen, joined := map[[2]int]bool{}, simple.NewUndirectedGraph()
	add := func(from, to int) bool {
		if seen[[2]int{from, to}] {
			return false
		}
		seen[[2]int{from, to}], t.neighbours[from] = true, append(t.neighbours[from], to)
		return true
	}
	for _, e := range g.edges {
		from, to := g.index[e.from], g.index[e.to]
		if from == to {
			loops++
			continue
		}
		if forth, back := add(from, to), !e.directed && add(to, from); !forth && !back {
			parallel++
		} else if _, known := t.delay(from, to); !known {
			unplaced++
		}
		joined.SetEdge(simple.Edge{F: simple.Node(from), T: simple.Node(to)})
	}
	for from, neighbours := range t.neighbours {
		slices.Sort(neighbours)
		t.twoWay = t.twoWay && !slices.ContainsFunc(neighbours, func(to int) bool { return !seen[[2]int{to, from}] })
	}
	components := topo.ConnectedComponents(joined)
	for _, component := range components {
		t.pairs += len(component) * (len(component) - 1)
	}
	t.note(parallel, "parallel edges merged: %d")
	t.note(loops, "loops dropped: %d")
	t.note(len(g.vertices)-joined.Nodes().Len(), "nodes without a link, which take part in no session: %d")
	if len(components) > 1 {
		t.note(len(components), "separate components: %d; pairs that no path joins are left out")
	}
	if slices.ContainsFunc(g.vertices, (*vertex).onEarth) {
		t.note(unplaced, "links without a delay, because an end has no coordinates: %d")
	}
	if !t.twoWay {
		t.changes = append(t.changes, "the graph is directed, so its links run one way; add two_way: true if they should not")
	}
	return t
}

func (t *tidy) name() {
	const suffixRoom = 6
	taken, altered := map[string]bool{}, 0
	for _, v := range t.vertices {
		given := cmp.Or(strings.TrimSpace(v.label), v.id)
		name := strings.Join(strings.FieldsFunc(given, func(r rune) bool { return r == ' ' || r == unicode.ReplacementChar || !unicode.IsPrint(r) }), " ")
		if name = cmp.Or(strings.TrimSpace(strings.ToValidUTF8(name[:min(len(name), netfile.MaxNameLength-suffixRoom)], "")), "node"); name != given {
			altered++
		}
		t.names, taken[name] = append(t.names, name), true
	}
	var repeated []string
	for i, name := range t.names {
		if slices.Contains(t.names[:i], name) {
			for n := 2; taken[t.names[i]]; n++ {
				t.names[i] = fmt.Sprintf("%s-%d", name, n)
			}
			taken[t.names[i]], repeated = true, append(repeated, t.names[i])
		}
	}
	t.note(altered, "labels shortened, or cleared of line breaks and extra spaces: %d")
	t.note(len(repeated), "repeated labels numbered: %d, as in %s", strings.Join(repeated[:min(len(repeated), 3)], ", "))
}

func (v *vertex) onEarth() bool { return math.Abs(v.latitude) <= 90 && math.Abs(v.longitude) <= 360 }

// delay is that of light in fibre along the great circle.
func (g *Graph) delay(from, to int) (time.Duration, bool) {
	const radiusKm, perKm, radian = 6371, 5 * time.Microsecond, math.Pi / 180
	a, b := g.vertices[from], g.vertices[to]
	if !a.onEarth() || !b.onEarth() {
		return 0, false
	}
	north, east := math.Sin((b.latitude-a.latitude)*radian/2), math.Sin((b.longitude-a.longitude)*radian/2)
	km := 2 * radiusKm * math.Asin(min(1, math.Sqrt(north*north+math.Cos(a.latitude*radian)*math.Cos(b.latitude*radian)*east*east)))
	return time.Duration(km * float64(perKm)).Round(10 * time.Microsecond), true
}
