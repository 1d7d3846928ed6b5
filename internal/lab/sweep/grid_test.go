package sweep

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/results/summary"
)

func axis(t *testing.T, text string) (a Axis) {
	t.Helper()
	must(t, a.Parse(text))
	return a
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestCommasInsideAValueBelongToIt(t *testing.T) {
	got := axis(t, `covert = [A, B], {x: [1, 2]},"a,b" ,all`)
	if got.Key != "covert" || !slices.Equal(got.Values, []string{"[A, B]", "{x: [1, 2]}", `"a,b"`, "all"}) {
		t.Errorf("got %q", got)
	}
	for text, want := range map[string]string{"rate": "not KEY=", "=1": "not KEY=", "rate=1,,2": "empty", "rate=1,1": "repeated", "covert=[A": "not closed"} {
		err := new(Axis).Parse(text)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestPlacesOnAnAxis(t *testing.T) {
	for values, want := range map[string]string{
		"0,1.0e+03": "[0 1000] false", "0,4 ms,5e-05s": "[0 0.004 5e-05] true", "off,1ms": "[] false", "4,1ms": "[] false", "1,inf": "[] false",
	} {
		a := axis(t, "key="+values)
		got := fmt.Sprint(a.places())
		if got != want {
			t.Errorf("%s: got %s, want %s", values, got, want)
		}
	}
}

func TestTheLastAxisChangesFastest(t *testing.T) {
	variants, err := Variants([]string{"slow={rate: 1}", "fast={rate: 9}"})
	must(t, err)
	d := Design{Axes: []Axis{axis(t, "deadline=1ms,2ms,4ms"), variants}}
	if d.points() != 6 || d.name(3) != "deadline=2ms, fast" {
		t.Errorf("point 3 of %d is %s", d.points(), d.name(3))
	}
}

func TestAverage(t *testing.T) {
	alpha := func(unclipped float64) figure {
		return figure{Measured: new(min(unclipped, 1)), Unclipped: &unclipped, interval: &summary.Estimate{Low: 0.5, High: 0.95}}
	}
	nan := math.NaN()
	for name, c := range map[string]struct {
		figures []figure
		want    [3]float64
	}{
		"Student's t is 4.303 for three":  {[]figure{{Measured: new(1.0)}, {Measured: new(2.0)}, {Measured: new(3.0)}}, [3]float64{2, 2 - 2.484, 2 + 2.484}},
		"α is clipped after the mean":     {[]figure{alpha(0.8), alpha(1.2)}, [3]float64{1, 0, 1}},
		"one run keeps its own interval":  {[]figure{{}, alpha(0.8)}, [3]float64{0.8, 0.5, 0.95}},
		"one run without one":             {[]figure{{Measured: new(7.0)}}, [3]float64{7, nan, nan}},
		"a plan alone has no measurement": {[]figure{{Planned: new(7.0)}}, [3]float64{nan, nan, nan}},
	} {
		mean := average(c.figures)
		got := fmt.Sprintf("%.3f", [3]float64{mean.Measured, mean.Low, mean.High})
		if got != fmt.Sprintf("%.3f", c.want) {
			t.Errorf("%s: got %s, want %.3f", name, got, c.want)
		}
	}
}
