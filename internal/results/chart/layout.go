package chart

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/graph/layout"
	"gonum.org/v1/gonum/graph/simple"
	"gonum.org/v1/gonum/graph/topo"
	"gonum.org/v1/gonum/spatial/r2"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Map says where a network's nodes are drawn.
type Map struct {
	*spec.Network
	// at is in points, within size.
	at   []r2.Vec
	size r2.Vec
	// boxed nodes have their names inside.
	boxed bool
}

// NewMap places the nodes: by position where most have one, in columns if there are few
// and cells flow one way, and else by their distances in the graph.
func NewMap(n *spec.Network) *Map {
	const mostBoxed, mostSmall = 32, 24
	m, placed, twoWay := &Map{Network: n, size: r2.Vec{X: wide + 60, Y: tall + 40}}, 0, false
	for id, node := range n.Nodes {
		if node.Position != nil {
			placed++
		}
		twoWay = twoWay || slices.ContainsFunc(node.Neighbours, func(to topology.ID) bool { return slices.Contains(n.Nodes[to].Neighbours, topology.ID(id)) })
	}
	if len(n.Nodes) > mostSmall {
		m.size = r2.Vec{X: 2 * wide, Y: 1.9 * tall}
	}
	switch {
	case 2*placed > len(n.Nodes):
		m.byPosition()
	case !twoWay && len(n.Nodes) <= mostBoxed:
		m.inColumns()
		return m
	default:
		m.byDistance()
	}
	m.fit()
	m.separate()
	return m
}

func (m *Map) inColumns() {
	columns, rows := m.columns(), 0
	for _, column := range columns {
		rows = max(rows, len(column))
	}
	m.at, m.boxed, m.size = make([]r2.Vec, len(m.Nodes)), true, r2.Vec{X: float64(max(wide, 52*len(columns))), Y: float64(20 + 44*rows)}
	for x, column := range columns {
		for y, id := range column {
			m.at[id] = r2.Vec{X: m.size.X * (float64(x) + 0.5) / float64(len(columns)), Y: m.size.Y * (1 - (float64(y)+0.5)/float64(len(column)))}
		}
	}
}

// columns sorts the nodes by their distance from a source.
func (m *Map) columns() [][]topology.ID {
	var first []topology.ID
	for _, session := range m.Prior.Entries() {
		for _, flow := range session.Flows {
			if source := flow.Path[0]; !slices.Contains(first, source) && (first == nil || len(m.Heard(source)) == 0) {
				first = append(first, source)
			}
		}
	}
	var columns [][]topology.ID
	placed := topology.SetOf(first...)
	for column := first; len(column) > 0; {
		slices.Sort(column)
		columns, column = append(columns, column), nil
		for _, from := range columns[len(columns)-1] {
			for _, to := range m.Nodes[from].Neighbours {
				if !placed.Has(to) {
					column = append(column, to)
					placed.Add(to)
				}
			}
		}
		for id := 0; column == nil && id < len(m.Nodes); id++ { // a part that nothing leads to
			if !placed.Has(topology.ID(id)) {
				column = []topology.ID{topology.ID(id)}
				placed.Add(column[0])
			}
		}
	}
	return columns
}

// byPosition puts a node without one amid its neighbours.
func (m *Map) byPosition() {
	m.at = make([]r2.Vec, len(m.Nodes))
	known := m.Nodes[slices.IndexFunc(m.Nodes, func(n topology.Node) bool { return n.Position != nil })].Position
	for id, node := range m.Nodes {
		at := cmp.Or(node.Position, known)
		m.at[id] = r2.Vec{X: at[0], Y: at[1]}
	}
	for range 50 {
		for id, node := range m.Nodes {
			if node.Position == nil && len(node.Neighbours) > 0 {
				m.at[id] = r2.Vec{}
				for _, to := range node.Neighbours {
					m.at[id] = r2.Add(m.at[id], r2.Scale(1/float64(len(node.Neighbours)), m.at[to]))
				}
			}
		}
	}
}

func (m *Map) byDistance() {
	g := simple.NewUndirectedGraph()
	for id := range m.Nodes {
		g.AddNode(simple.Node(id))
	}
	for id, node := range m.Nodes {
		for _, to := range node.Neighbours {
			g.SetEdge(simple.Edge{F: simple.Node(id), T: simple.Node(to)})
		}
	}
	for _, part := range topo.ConnectedComponents(g) { // the layout needs a distance between any two
		if !topo.PathExistsIn(g, simple.Node(0), part[0]) {
			g.SetEdge(simple.Edge{F: simple.Node(0), T: part[0]})
		}
	}
	optimizer := layout.NewOptimizerR2(g, layout.IsomapR2{}.Update)
	optimizer.Update()
	for id := range m.Nodes {
		m.at = append(m.at, optimizer.Coord2(int64(id)))
	}
}

// margin leaves room for names.
var margin = r2.Vec{X: 34, Y: 16}

// fit stretches the places over the drawing.
func (m *Map) fit() {
	low, high := m.at[0], m.at[0]
	for _, at := range m.at {
		low, high = r2.Vec{X: min(low.X, at.X), Y: min(low.Y, at.Y)}, r2.Vec{X: max(high.X, at.X), Y: max(high.Y, at.Y)}
	}
	stretch := func(v, low, high, margin, size float64) float64 {
		if high-low < 1e-6 {
			return size / 2
		}
		return margin + (v-low)/(high-low)*(size-2*margin)
	}
	for id, at := range m.at {
		m.at[id] = r2.Vec{X: stretch(at.X, low.X, high.X, margin.X, m.size.X), Y: stretch(at.Y, low.Y, high.Y, margin.Y, m.size.Y)}
	}
}

// separate pushes apart the nodes that are too close to tell, as cities often are.
func (m *Map) separate() {
	least := min(0.55*math.Sqrt(m.size.X*m.size.Y/float64(len(m.at))), 44)
	for range 120 {
		for a := range m.at {
			for b := range a {
				if apart := r2.Sub(m.at[a], m.at[b]); r2.Norm2(apart) < least*least {
					apart = r2.Add(apart, r2.Scale(0.01, r2.Vec{X: math.Cos(float64(a + b)), Y: math.Sin(float64(a + b))}))
					push := r2.Scale((least-r2.Norm(apart))/5, r2.Unit(apart))
					m.at[a], m.at[b] = r2.Add(m.at[a], push), r2.Sub(m.at[b], push)
				}
			}
		}
		for id, at := range m.at {
			m.at[id] = r2.Vec{X: max(margin.X, min(at.X, m.size.X-margin.X)), Y: max(margin.Y, min(at.Y, m.size.Y-margin.Y))}
		}
	}
}
