// Package report shows a run's results: as tables in the terminal, and as one
// self-contained page.
package report

import (
	"bytes"
	_ "embed"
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

//go:embed page.html
var pageSource string

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
	"svg": func(c *chart.Chart) template.HTML { return template.HTML(c.SVG()) }, //nolint:gosec // the SVG writer escapes all text
}).Parse(pageSource))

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
	SessionTable                                  *Table
	Graphs, Anonymous, Correlograms, Gaps, Delays []*chart.Chart
	Raster, Losses                                *chart.Chart
}

// Page returns report.html. The summary must have its verdict.
func Page(run verdict.Run, s *summary.Summary) ([]byte, error) {
	r := run.Result
	p := page{
		Summary: s, Length: chart.Seconds(s.Seconds), Threshold: fmt.Sprintf("%.1f", r.Threshold),
		Class:    map[summary.Result]string{summary.NoLeak: "good", summary.Leak: "bad", summary.TooLittleData: "unsure"}[s.Verdict.Result],
		Headline: headline(s), NodeTable: nodes(s), FlowTable: flows(s), ChannelTable: channels(r), Correlograms: correlograms(run),
	}
	for i := range min(len(r.Sessions), mostGraphs) {
		p.Graphs = append(p.Graphs, graph(run, &r.Sessions[i]))
	}
	if a := s.Anonymity; a != nil {
		tradeoff := chart.Tradeoff(run.Facts.Curves, plan.Point{Anonymity: a.Planned, SumRate: s.SumRate.Expected})
		p.Anonymous, p.SessionTable = []*chart.Chart{tradeoff}, sessions(run)
		if s.Verdict.Result != summary.TooLittleData {
			p.Anonymous = []*chart.Chart{tradeoff.Measured(a, s.SumRate.Measured), chart.Timeline(a)}
		}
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
	err := pageTemplate.Execute(&b, p)
	return b.Bytes(), err
}

// correlograms takes the strongest pairs on a path: those that should be
// independent, and then some visible links for comparison.
func correlograms(run verdict.Run) (charts []*chart.Chart) {
	hidden, _ := run.Pairs(verdict.Hidden)
	for _, pair := range hidden[:min(len(hidden), mostCharts/2)] {
		charts = append(charts, chart.HiddenPair(pair, run.Result.Threshold))
	}
	visible, _ := run.Pairs(verdict.Visible)
	for _, pair := range visible[:min(len(visible), mostCharts/4)] {
		charts = append(charts, chart.VisiblePair(pair, run.Result.Threshold))
	}
	return charts
}

func graph(run verdict.Run, session *attacker.Session) *chart.Chart {
	draw := run.Draws[session.Index]
	g := chart.Graph{Network: run.Network, CovertRelays: draw.Covert}
	for _, found := range session.Found {
		switch kind, edge := run.Classify(session, found); kind {
		case verdict.Visible:
			g.Visible = append(g.Visible, edge)
		case verdict.Hidden:
			g.Leaks = append(g.Leaks, edge)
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
