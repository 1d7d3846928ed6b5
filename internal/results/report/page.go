// Package report shows a run's results: as tables in the terminal, and as one
// self-contained page.
package report

import (
	"bytes"
	"embed"
	"fmt"
	"html/template"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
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
	Class, Length, Threshold                      string
	Headline, NodeTable, FlowTable, ChannelTable  *Table
	SessionTable, SourceTable, LinkTable          *Table
	Scope                                         []string
	Graphs, Anonymous, Correlograms, Gaps, Delays []*chart.Chart
	Raster, Losses                                *chart.Chart
}

// Page returns report.html. The summary must have its verdict.
func Page(run verdict.Run) ([]byte, error) {
	r, s, places := run.Result, run.Summary, chart.NewMap(run.Network)
	p := page{
		Summary: s, Length: chart.Seconds(s.Seconds), Threshold: fmt.Sprintf("%.1f", r.Threshold),
		Class:    map[summary.Result]string{summary.NoLeak: "good", summary.Leak: "bad", summary.TooLittleData: "unsure", summary.Inconclusive: "unsure"}[s.Verdict.Result],
		Headline: headline(s), NodeTable: nodes(s), FlowTable: flows(s), ChannelTable: channels(r), Correlograms: correlograms(run),
		LinkTable: links(r), Scope: scope(s),
	}
	hops := func(s attacker.Session) int {
		return len(run.Network.Sessions[run.Draws[s.Index].Session].Flows[0].Path)
	}
	longest := slices.SortedStableFunc(slices.Values(r.Sessions), func(a, b attacker.Session) int { return hops(b) - hops(a) })
	for i := range min(len(longest), mostGraphs) {
		p.Graphs = append(p.Graphs, graph(run, places, &longest[i]))
	}
	if a := s.Anonymity; a != nil {
		var measured []chart.Trial
		if p.SessionTable, p.SourceTable = sessions(run), sources(a.PlannedExposure, &a.Exposure); s.Verdict.Result != summary.TooLittleData {
			measured = []chart.Trial{{Point: plan.Point{Anonymity: a.Measured, SumRate: s.SumRate.Measured, MeanDelay: s.MeanDelay.Measured}, Low: a.Low, High: a.High}}
			if p.Anonymous = append(p.Anonymous, chart.Timeline(a)); a.Patient != nil {
				p.Anonymous = append(p.Anonymous, chart.Patience(a.Patient))
			}
		}
		p.Anonymous = slices.Insert(p.Anonymous, 0, chart.Tradeoff(chart.GoalOf(run.Network), run.Facts.Curves, []plan.Point{run.Facts.Planned}, measured))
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

// correlograms takes the strongest pairs on a path: those that should be
// independent, and then some visible links for comparison.
func correlograms(run verdict.Run) (charts []*chart.Chart) {
	hidden := slices.DeleteFunc(run.Pairs(verdict.Hidden), func(p attacker.Pair) bool { return p.Locked })
	for _, pair := range hidden[:min(len(hidden), mostCharts/2)] {
		charts = append(charts, chart.HiddenPair(pair, run.Result.Threshold))
	}
	visible := run.Pairs(verdict.Visible)
	for _, pair := range visible[:min(len(visible), mostCharts/4)] {
		charts = append(charts, chart.VisiblePair(pair, run.Result.Threshold))
	}
	return charts
}

func graph(run verdict.Run, places *chart.Map, session *attacker.Session) *chart.Chart {
	draw := run.Draws[session.Index]
	g := chart.Graph{Map: places, CovertRelays: draw.Covert}
	for _, flow := range run.Network.Sessions[draw.Session].Flows {
		g.Routes = append(g.Routes, flow.Path)
	}
	for _, found := range session.Found {
		switch kind, edge := run.Classify(session, found); kind {
		case verdict.Visible:
			g.Visible = append(g.Visible, edge)
		case verdict.Hidden:
			if !found.Host {
				g.Leaks = append(g.Leaks, edge)
			}
		case verdict.Unrelated:
		}
	}
	return chart.Network(fmt.Sprintf("Session %d", session.Index+1), g)
}

func sessions(run verdict.Run) *Table {
	t := NewTable("session", "paths", "covert", "prior", "posterior of the truth", "dependences found")
	for i, session := range run.Result.Sessions[:min(len(run.Result.Sessions), mostSessions)] {
		draw := run.Draws[session.Index]
		actual := &run.Network.Sessions[draw.Session]
		var paths []string
		for _, flow := range actual.Flows {
			paths = append(paths, Path(run.Network.Names(flow.Path)))
		}
		t.Add(strconv.Itoa(session.Index+1), strings.Join(paths, ", "), strings.Join(run.Network.Names(draw.Covert.Members()), ", "),
			Percent(actual.Probability), Percent(run.Result.Posterior(i, 0)[draw.Session]), strconv.Itoa(len(session.Found)))
	}
	return t
}
