// Package report shows a run's results: as tables in the terminal, and as one
// self-contained page.
package report

import (
	"bytes"
	"embed"
	"fmt"
	"html/template"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/internal/results/verdict"
)

//go:embed *.html
var templates embed.FS

var pages = template.Must(template.New("").Funcs(template.FuncMap{
	"svg": func(c *chart.Chart) template.HTML { return template.HTML(c.SVG()) }, //nolint:gosec // the SVG writer escapes all text
}).ParseFS(templates, "*.html"))

// The page shows at most so many of each.
const (
	mostGraphs   = 4
	mostCharts   = 12
	mostSessions = 100
)

type page struct {
	*summary.Summary
	Class, Length                                          string
	Headline, NodeTable, FlowTable, ChannelTable           *Table
	MessageTable, CellTable                                *Table
	SessionTable, SourceTable, EndsTable, LinkTable        *Table
	Scope, Omitted                                         []string
	Graphs, Anonymous, Redrawn, Correlograms, Gaps, Delays []*chart.Chart
	Raster, Losses                                         *chart.Chart
}

// Page returns report.html. The summary must have its verdict.
func Page(run *verdict.Judgement) ([]byte, error) {
	r, s, places := run.Result, run.Summary, chart.NewMap(run.Network())
	p := page{
		Summary: s, Length: chart.Seconds(s.Seconds),
		Class:    map[summary.Result]string{summary.NoLeak: "good", summary.Leak: "bad", summary.TooLittleData: "unsure", summary.Inconclusive: "unsure"}[s.Verdict.Result],
		Headline: headline(s), NodeTable: nodes(s), FlowTable: flows(s), ChannelTable: channels(r), Redrawn: profiles(run.Redrawn()), Correlograms: profiles(run.Correlograms(mostCharts / 2)),
		MessageTable: flowTraffic(s), CellTable: cells(s), LinkTable: links(r), Scope: scope(s), Omitted: leftOut(s),
	}
	longest := make([]int, len(r.Sessions))
	for i := range longest {
		longest[i] = i
	}
	hops := func(i int) int { return len(run.Network().Session(run.Actual(i).Entries).Flows[0].Path) }
	slices.SortStableFunc(longest, func(a, b int) int { return hops(b) - hops(a) })
	for _, i := range longest[:min(len(longest), mostGraphs)] {
		p.Graphs = append(p.Graphs, graph(run, places, i))
	}
	if a := s.Anonymity; a != nil {
		var measured []chart.Trial
		if p.SessionTable, p.SourceTable = sessions(run), sources(a.PlannedExposure, a.Exposure.Estimates); s.Verdict.Result != summary.TooLittleData {
			measured = []chart.Trial{{Point: plan.Point{Anonymity: a.Measured, SumRate: float64(s.SumRate.Measured), MeanDelay: float64(s.MeanDelay.Measured), Price: float64(s.Price.Measured)}, Low: a.Low, High: a.High}}
			if run.Network().HasMessages() { // the curves are for sources that always have data
				measured = nil
			}
			if a.ROC != nil && len(a.ROC.At) > 0 {
				p.Anonymous = append(p.Anonymous, chart.ROC(a.ROC))
			}
			if p.Anonymous = append(p.Anonymous, chart.Timeline(a)); a.Patient != nil {
				p.Anonymous = append(p.Anonymous, chart.Patience(a.Patient))
			}
		}
		p.Anonymous = slices.Insert(p.Anonymous, 0, chart.Tradeoff(chart.GoalOf(run.Network()), r.Reading.Facts.Curves, []plan.Point{r.Reading.Facts.Planned}, measured))
		if run.Network().AutoCover || run.Network().MaxPrice > 0 {
			p.Anonymous[0] = chart.Prices(r.Reading.Facts.Curves, []plan.Point{r.Reading.Facts.Planned}, measured)
		}
		if s.Lasting != nil {
			p.Anonymous = slices.Insert(p.Anonymous, 0, chart.Lasting(s.Lasting.ByAge))
		}
		p.EndsTable = ends(a.PlannedExposure).Cut(mostSessions, "summary.json")
	}
	for i := range r.Channels {
		if len(r.Channels[i].Gaps) > 0 && len(p.Gaps) < mostCharts {
			p.Gaps = append(p.Gaps, chart.Gaps(&r.Channels[i]))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.Nodes)) {
		if cdf := s.Nodes[name].Delays; len(cdf) > 0 && len(p.Delays) < mostCharts {
			p.Delays = append(p.Delays, chart.Delays(name, cdf))
		}
	}
	if r.Raster != nil && len(r.Raster.Epochs) > 0 {
		p.Raster = chart.Raster(r.Raster)
	}
	if len(s.Flows) > 0 {
		p.Losses = chart.Losses(s.Flows)
	}
	var b bytes.Buffer
	err := pages.ExecuteTemplate(&b, "page.html", p)
	return b.Bytes(), err
}

func profiles(all []verdict.Profile) (charts []*chart.Chart) {
	for _, p := range all {
		charts = append(charts, chart.Profile(p))
	}
	return charts
}

// graph draws Result.Sessions[i] with the fragments that the attacker found the likeliest.
func graph(run *verdict.Judgement, places *chart.Map, i int) *chart.Chart {
	r := run.Result
	g := chart.Graph{Map: places, Choice: run.Actual(i).Choice}
	for _, flow := range run.Network().Session(run.Actual(i).Entries).Flows {
		g.Routes = append(g.Routes, flow.Path)
	}
	for _, fragment := range r.Believe(i, 0).Fragments() {
		fragment = r.LawOf(i).Network().Adversary.Heard(fragment)
		for hop := range len(fragment) - 1 {
			g.Visible = append(g.Visible, [2]topology.ID(fragment[hop:]))
		}
	}
	for _, pair := range run.Leaks {
		if slices.ContainsFunc(g.Routes, func(path topology.Path) bool { return path.Joins(pair[0], pair[1]) }) {
			g.Leaks = append(g.Leaks, pair)
		}
	}
	return chart.Network(fmt.Sprintf("Session %d", r.Sessions[i].Index+1), g)
}

func sessions(run *verdict.Judgement) *Table {
	t := NewTable("session", "paths", "covert", "prior", "posterior of the truth", "dependences found")
	for i, session := range run.Result.Sessions[:min(len(run.Result.Sessions), mostSessions)] {
		draw := run.Draws[session.Index]
		actual := run.Network().Session(draw.Entries)
		var paths []string
		for _, flow := range actual.Flows {
			path := Path(run.Network().Names(flow.Path))
			switch {
			case flow.Partner < 0:
				path += " (replies)"
			case flow.Traffic != nil && flow.Traffic.Idle():
				path += " (idle)"
			}
			paths = append(paths, path)
		}
		t.Add(strconv.Itoa(session.Index+1), strings.Join(paths, ", "), strings.Join(run.Network().Names(draw.Covert.Members()), ", "),
			Percent(math.Exp(run.Network().Prior.LogProbability(draw.Entries))), Percent(run.Certainties[i]), strconv.Itoa(len(session.Found)))
	}
	return t
}
