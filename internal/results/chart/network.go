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
	*Map
	// Routes are the true paths.
	Routes []topology.Path
	Choice topology.Choice
	// Visible links are those that the plan gives away, and Leaks those that it does not.
	Visible, Leaks []Edge
}

// Network draws a graph.
func Network(title string, g Graph) *Chart {
	c := newChart(title, "", "", vg.Length(g.size.X), vg.Length(g.size.Y+30))
	c.HideAxes()
	c.Add(g)
	return c
}

// Plot implements plot.Plotter.
func (g Graph) Plot(c draw.Canvas, p *plot.Plot) {
	at := make([]vg.Point, len(g.Nodes))
	for id, place := range g.at {
		at[id] = vg.Point{X: c.X(place.X / g.size.X), Y: c.Y(place.Y / g.size.Y)}
	}
	for _, route := range g.Routes {
		for i := 1; i < len(route) && !g.boxed; i++ {
			c.StrokeLines(draw.LineStyle{Color: sand, Width: 8}, []vg.Point{at[route[i-1]], at[route[i]]})
		}
	}
	for from, node := range g.Nodes {
		for _, to := range node.Neighbours {
			if int(to) > from || !slices.Contains(g.Nodes[to].Neighbours, topology.ID(from)) {
				c.StrokeLines(draw.LineStyle{Color: grey, Width: 0.7}, []vg.Point{at[from], at[to]})
			}
		}
	}
	arcs := func(edges []Edge, colour color.Color) {
		c.SetLineStyle(draw.LineStyle{Color: colour, Width: 2})
		for _, e := range edges {
			from, to := at[e[0]], at[e[1]]
			bend := from.Add(to).Scale(0.5)
			if !slices.Contains(g.Nodes[e[0]].Neighbours, e[1]) { // around the nodes in between
				if colour == blue && !g.boxed {
					continue // the hops between them are drawn
				}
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
	style := text.Style{Color: ink, Font: font.From(sans, 9), XAlign: draw.XCenter, YAlign: draw.YCenter, Handler: p.TextHandler}
	if g.boxed {
		g.boxes(c, at, style)
	} else {
		g.dots(c, at, style)
	}
}

func (g Graph) boxes(c draw.Canvas, at []vg.Point, style text.Style) {
	for id, node := range g.Nodes {
		var fill color.Color = faint
		if style.Color = ink; g.Choice.Covert.Has(topology.ID(id)) {
			fill, style.Color = ink, color.White
		}
		name := shorten(node.Name, 10)
		half := vg.Point{X: max(style.Width(name)/2+5, 12), Y: 10}
		low, high := at[id].Sub(half), at[id].Add(half)
		c.FillPolygon(fill, []vg.Point{low, {X: high.X, Y: low.Y}, high, {X: low.X, Y: high.Y}})
		c.FillText(style, at[id], name)
	}
}

// dots names the nodes of the routes, and then as many others as there is room for.
func (g Graph) dots(c draw.Canvas, at []vg.Point, style text.Style) {
	const many = 60
	radius, size, used := vg.Length(4.5), vg.Length(9), topology.SetOf(slices.Concat(g.Routes...)...)
	if len(at) > many {
		radius, size = 3, 6.5
	}
	var taken []vg.Rectangle
	order := used.Members()
	for i := range at {
		id := topology.ID(i)
		var fill color.Color = color.White
		if used.Has(id) && g.Choice.Covert.Has(id) {
			fill = ink
		} else if !used.Has(id) && g.Choice.Cover.Has(id) {
			fill = grey
		}
		c.DrawGlyph(draw.GlyphStyle{Color: fill, Radius: radius, Shape: draw.CircleGlyph{}}, at[id])
		c.DrawGlyph(draw.GlyphStyle{Color: ink, Radius: radius, Shape: draw.RingGlyph{}}, at[id])
		if taken = append(taken, around(at[id], vg.Point{X: radius, Y: radius})); !used.Has(id) {
			order = append(order, id)
		}
	}
	for _, id := range order {
		if style.Font.Size, style.Color = size, slate; used.Has(id) {
			style.Font.Size, style.Color = size+1, ink
		}
		name := shorten(g.Nodes[id].Name, 16)
		half := vg.Point{X: style.Width(name)/2 + 1, Y: style.Font.Size / 2}
		var places []vg.Rectangle
		for _, side := range []vg.Point{{Y: 1}, {Y: -1}, {X: 1}, {X: -1}, {X: 0.8, Y: 1}, {X: -0.8, Y: 1}, {X: 0.8, Y: -1}, {X: -0.8, Y: -1}} {
			places = append(places, around(at[id].Add(vg.Point{X: side.X * (half.X + radius + 1), Y: side.Y * (half.Y + radius + 1)}), half))
		}
		free := slices.IndexFunc(places, func(r vg.Rectangle) bool {
			return r.Min.X >= c.Min.X-4 && r.Max.X <= c.Max.X+8 && !slices.ContainsFunc(taken, func(t vg.Rectangle) bool {
				return r.Min.X < t.Max.X && t.Min.X < r.Max.X && r.Min.Y < t.Max.Y && t.Min.Y < r.Max.Y
			})
		})
		if free >= 0 || used.Has(id) {
			place := places[max(free, 0)]
			taken = append(taken, place)
			c.FillText(style, place.Min.Add(half), name)
		}
	}
}

func around(middle, half vg.Point) vg.Rectangle {
	return vg.Rectangle{Min: middle.Sub(half), Max: middle.Add(half)}
}
