package chart

import (
	"bytes"

	"golang.org/x/image/font/sfnt"
	"golang.org/x/image/math/fixed"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/vgpdf"
)

// PDF returns the chart with its text as outlines.
func (c *Chart) PDF() ([]byte, error) {
	canvas := vgpdf.New(c.width, c.height)
	c.render(outlined{canvas})
	var b bytes.Buffer
	_, err := canvas.WriteTo(&b)
	return b.Bytes(), err
}

// outlined draws text as shapes, because vgpdf's own text garbles α, µ and all else beyond ASCII.
type outlined struct{ *vgpdf.Canvas }

// FillString leaves out a glyph that the font cannot give.
func (o outlined) FillString(face font.Face, at vg.Point, text string) {
	const em = 1024
	var buffer sfnt.Buffer
	var path vg.Path
	point := func(p fixed.Point26_6) vg.Point {
		return at.Add(vg.Point{X: vg.Length(p.X), Y: -vg.Length(p.Y)}.Scale(face.Font.Size / vg.Length(fixed.I(em))))
	}
	for _, r := range text {
		glyph, _ := face.Face.GlyphIndex(&buffer, r)
		segments, _ := face.Face.LoadGlyph(&buffer, glyph, fixed.I(em), nil)
		var pen vg.Point
		for _, s := range segments {
			switch first := point(s.Args[0]); s.Op {
			case sfnt.SegmentOpMoveTo:
				path.Move(first)
			case sfnt.SegmentOpLineTo:
				path.Line(first)
			case sfnt.SegmentOpQuadTo: // as the cubic that it equals, which is what PDF has
				end := point(s.Args[1])
				path.CubeTo(pen.Add(first.Scale(2)).Scale(1.0/3), end.Add(first.Scale(2)).Scale(1.0/3), end)
			case sfnt.SegmentOpCubeTo:
				path.CubeTo(first, point(s.Args[1]), point(s.Args[2]))
			}
			pen = path[len(path)-1].Pos
		}
		at.X += face.Width(string(r))
	}
	if len(path) > 0 {
		o.Fill(path)
	}
}
