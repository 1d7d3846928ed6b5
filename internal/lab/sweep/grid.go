package sweep

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/lab/experiment"
)

// MaxRuns bounds the points times the repeats.
const MaxRuns = 100_000

// variantKey names the axis whose values set several keys at once.
const variantKey = "variant"

// An Axis is a key of the network file, and the values that it takes.
type Axis struct {
	Key    string   `json:"key"`
	Values []string `json:"values"`
	// Settings, for variants, holds what each value stands for.
	Settings [][]netfile.Override `json:"settings,omitempty"`
}

// Parse reads KEY=A,B,C. A comma inside brackets or quotes belongs to its value.
func (a *Axis) Parse(text string) error {
	key, list, found := strings.Cut(text, "=")
	a.Key = strings.TrimSpace(key)
	if !found || a.Key == "" {
		return fmt.Errorf("%q is not KEY=A,B,C, such as deadline=1ms,2ms or nodes.B.rate=500,1000", text)
	}
	depth, quote, start := 0, rune(0), 0
	for i, r := range list + "," {
		switch {
		case r == quote:
			quote = 0
		case quote != 0:
		case r == '"' || r == '\'':
			quote = r
		case r == '[' || r == '{':
			depth++
		case r == ']' || r == '}':
			depth--
		case r == ',' && depth == 0:
			value := strings.TrimSpace(list[start:i])
			if value == "" || slices.Contains(a.Values, value) {
				return fmt.Errorf("%s has an empty or repeated value in %q", a.Key, list)
			}
			a.Values = append(a.Values, value)
			start = i + 1
		}
	}
	if start <= len(list) {
		return fmt.Errorf("a bracket or a quote is not closed in %q", list)
	}
	return nil
}

// places returns the values as numbers, which may be times in seconds, or nil if some are neither.
func (a *Axis) places() (places []float64, times bool) {
	var numbers, seconds []float64
	for _, value := range a.Values {
		x, err := strconv.ParseFloat(value, 64)
		if err == nil && finite(x) != nil {
			numbers = append(numbers, x)
		}
		d, err := netfile.ParseDuration(value)
		if err == nil {
			seconds = append(seconds, d.Seconds())
		}
	}
	switch len(a.Values) {
	case len(numbers):
		return numbers, false
	case len(seconds):
		return seconds, true
	}
	return nil, false
}

// Variants returns the axis for definitions such as mix={covert: [], mix: {batch: 2ms}}.
func Variants(definitions []string) (Axis, error) {
	a := Axis{Key: variantKey}
	for _, definition := range definitions {
		name, source, _ := strings.Cut(definition, "=")
		var root yaml.Node
		err := yaml.Unmarshal([]byte(source), &root)
		isMapping := err == nil && len(root.Content) > 0 && root.Content[0].Kind == yaml.MappingNode
		if !isMapping || name == "" || slices.Contains(a.Values, name) {
			return a, fmt.Errorf("--variant %q needs a name of its own and a mapping, such as 'slow={rate: 100, deadline: 20ms}'", definition)
		}
		settings := []netfile.Override{}
		for pair := range slices.Chunk(root.Content[0].Content, 2) {
			value, err := yaml.Marshal(pair[1])
			if err != nil {
				return a, err
			}
			settings = append(settings, netfile.Override{Key: pair[0].Value, Value: string(value)})
		}
		a.Values = append(a.Values, name)
		a.Settings = append(a.Settings, settings)
	}
	return a, nil
}

// The modes that are not the place of a live run.
const (
	PlanOnly = "plan"
	Simulate = "simulate"
)

// A Design is all that decides a sweep's results, beside the network file and the seed.
type Design struct {
	Axes []Axis `json:"axes"`
	// Mode is PlanOnly, Simulate, or the place of live runs.
	Mode     string           `json:"mode"`
	Repeat   int              `json:"repeat"`
	Duration time.Duration    `json:"duration_ns"`
	Sessions experiment.Count `json:"sessions"`
}

func (d *Design) live() bool { return d.Mode != PlanOnly && d.Mode != Simulate }

func (d *Design) check() error {
	runs := d.Repeat
	if runs < 1 {
		return errors.New("--repeat must be at least 1")
	}
	for i, axis := range d.Axes {
		if len(axis.Values) == 0 || axis.Settings != nil && len(axis.Settings) != len(axis.Values) {
			return fmt.Errorf("%s lacks values", axis.Key)
		}
		if slices.ContainsFunc(d.Axes[:i], func(a Axis) bool { return a.Key == axis.Key }) {
			return fmt.Errorf("%s is varied twice; list all its values in one --vary", axis.Key)
		}
		runs = min(runs, MaxRuns+1) * len(axis.Values)
	}
	if runs > MaxRuns {
		return fmt.Errorf("the sweep has more than %d runs; take fewer values or repeats", MaxRuns)
	}
	return nil
}

func (d *Design) points() int {
	n := 1
	for _, axis := range d.Axes {
		n *= len(axis.Values)
	}
	return n
}

// indexes returns a point's place on each axis. The last axis changes fastest.
func (d *Design) indexes(point int) []int {
	indexes := make([]int, len(d.Axes))
	for i, axis := range slices.Backward(d.Axes) {
		indexes[i] = point % len(axis.Values)
		point /= len(axis.Values)
	}
	return indexes
}

func (d *Design) values(point int) (values []string) {
	for i, index := range d.indexes(point) {
		values = append(values, d.Axes[i].Values[index])
	}
	return values
}

// labels returns a point's value on each axis, as KEY=VALUE or as a variant's name.
func (d *Design) labels(point int) []string {
	labels := d.values(point)
	for i, axis := range d.Axes {
		if axis.Key != variantKey {
			labels[i] = axis.Key + "=" + labels[i]
		}
	}
	return labels
}

func (d *Design) name(point int) string { return strings.Join(d.labels(point), ", ") }

// network returns the network file at a point.
func (d *Design) network(base *netfile.File, point int) (*netfile.File, error) {
	var overrides []netfile.Override
	for i, index := range d.indexes(point) {
		axis := d.Axes[i]
		if axis.Settings != nil {
			overrides = append(overrides, axis.Settings[index]...)
		} else {
			overrides = append(overrides, netfile.Override{Key: axis.Key, Value: axis.Values[index]})
		}
	}
	file, err := base.With("", overrides)
	if err != nil {
		return nil, netfile.WithoutLine(err)
	}
	return file, nil
}
