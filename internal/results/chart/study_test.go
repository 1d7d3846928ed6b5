package chart

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

func TestAStudyHasItsTicksAtTheValuesThatWereRun(t *testing.T) {
	for _, c := range []struct {
		values       []float64
		labels, axis string
	}{
		{[]float64{20, 1, 2, 3, 5, 8, 12}, "1 2 3 5 8 12 20", "key"},
		{[]float64{1, 2, 4, 100, 1000}, "1 2 4 100 1000", "key (log scale)"},
		{[]float64{0, 0.001, 0.5, 1}, "0  0.5 1", "key"}, // the second has no room for its label
		{[]float64{7}, "7", "key"},
	} {
		study := Study{X: "key", Ticks: []Tick{{X: -5, Label: "refused"}}, Series: make([]Series, 1)}
		for _, x := range c.values {
			study.Ticks = append(study.Ticks, Tick{X: x, Label: fmt.Sprint(x)})
			study.Series[0].Samples = append(study.Series[0].Samples, Sample{X: x, Planned: 1, Measured: math.NaN()})
		}
		drawn := study.Chart()
		var places []float64
		var labels []string
		for _, tick := range drawn.X.Tick.Marker.Ticks(drawn.X.Min, drawn.X.Max) {
			places = append(places, tick.Value)
			labels = append(labels, tick.Label)
		}
		if !slices.Equal(places, slices.Sorted(slices.Values(c.values))) || strings.Join(labels, " ") != c.labels || drawn.X.Label.Text != c.axis {
			t.Errorf("%v: ticks at %v, with the labels %q, on %s", c.values, places, labels, drawn.X.Label.Text)
		}
		if strings.Contains(string(drawn.SVG()), "NaN") {
			t.Errorf("%v: the drawing has NaN", c.values)
		}
	}
}

func TestNoPlannedLineCrossesAPointWithoutAPlan(t *testing.T) {
	got := fmt.Sprint(plannedStretches([]Sample{{X: 1, Planned: 5}, {X: 2, Planned: 6}, {X: 3, Planned: math.NaN()}, {X: 4, Planned: 8}}))
	if got != "[[{1 5} {2 6}] [{4 8}]]" {
		t.Errorf("got %s", got)
	}
}
