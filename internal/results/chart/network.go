package chart

import (
	"image/color"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// An Edge leads from one node to another.
type Edge [2]topology.ID

// A Graph is a network in one session, and what the attacker found in it.
type Graph struct {
	*topology.Network
	CovertRelays topology.Set
	// Visible links are those that the plan gives away, and Leaks those that it does not.
	Visible, Leaks []Edge
}

// Network draws the nodes in columns, by their distance from a source.
func Network(title string, g Graph) *Chart {
	columns, rows := g.columns(), 0
	for _, column := range columns {
		rows = max(rows, len(column))
	}
	c := newChart(title, "", "", vg.Length(max(wide, 52*len(columns))), vg.Length(50+44*rows))
	c.HideAxes()
	c.Add(g)
	return c
}

func (g Graph) columns() [][]topology.ID {
	var first []topology.ID
	for _, session := range g.Sessions {
		for _, flow := range session.Flows {
			if source := flow.Path[0]; !slices.Contains(first, source) && (first == nil || len(g.Heard(source)) == 0) {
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
			for _, to := range g.Nodes[from].Neighbours {
				if !placed.Has(to) {
					column, placed = append(column, to), placed.Union(topology.SetOf(to))
				}
			}
		}
		for id := 0; column == nil && id < len(g.Nodes); id++ { // a part that nothing leads to
			if !placed.Has(topology.ID(id)) {
				column, placed = []topology.ID{topology.ID(id)}, placed.Union(topology.SetOf(topology.ID(id)))
			}
		}
	}
	return columns
}

// Plot implements plot.Plotter.
func (g Graph) Plot(c draw.Canvas, p *plot.Plot) {
	at, columns := make([]vg.Point, len(g.Nodes)), g.columns()
	for x, column := range columns {
		for y, id := range column {
			at[id] = vg.Point{X: c.X((float64(x) + 0.5) / float64(len(columns))), Y: c.Y(1 - (float64(y)+0.5)/float64(len(column)))}
		}
	}
	for from, node := range g.Nodes {
		for _, to := range node.Neighbours {
			c.StrokeLines(draw.LineStyle{Color: grey, Width: 0.7}, []vg.Point{at[from], at[to]})
		}
	}
	arcs := func(edges []Edge, colour color.Color) {
		c.SetLineStyle(draw.LineStyle{Color: colour, Width: 2})
		for _, e := range edges {
			from, to := at[e[0]], at[e[1]]
			bend := from.Add(to).Scale(0.5)
			if !slices.Contains(g.Nodes[e[0]].Neighbours, e[1]) { // around the nodes in between
				bend = bend.Add(vg.Point{X: from.Y - to.Y, Y: to.X - from.X}.Scale(0.16))
			}
			var path vg.Path
			path.Move(from)
			path.QuadTo(bend, to)
			c.Stroke(path)
		}
	}
	arcs(g.Visible, blue)
	arcs(g.Leaks, red)
	for id, node := range g.Nodes {
		style := text.Style{Color: ink, Font: font.From(sans, 9), XAlign: draw.XCenter, YAlign: draw.YCenter, Handler: p.TextHandler}
		var fill color.Color = faint
		if g.CovertRelays.Has(topology.ID(id)) {
			fill, style.Color = ink, color.White
		}
		name := shorten(node.Name, 10)
		half := vg.Point{X: max(style.Width(name)/2+5, 12), Y: 10}
		low, high := at[id].Sub(half), at[id].Add(half)
		c.FillPolygon(fill, []vg.Point{low, {X: high.X, Y: low.Y}, high, {X: low.X, Y: high.Y}})
		c.FillText(style, at[id], name)
	}
}
