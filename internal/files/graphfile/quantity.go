package graphfile

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/veilhop/veilhop/internal/files/table"
)

// A dimension is what a unit measures.
type dimension int

const (
	duration dimension = iota + 1 // in seconds
	length                        // in km
	share
)

type unit struct {
	dimension
	scale float64
}

var units = func() map[string]unit {
	all := map[string]unit{}
	for names, u := range map[string]unit{
		"s sec secs second seconds": {duration, 1}, "ms msec millis millisecond milliseconds": {duration, 1e-3},
		"us µs μs usec micros microsecond microseconds": {duration, 1e-6}, "ns nsec nanosecond nanoseconds": {duration, 1e-9},
		"km kilometers kilometres": {length, 1}, "m meters metres": {length, 1e-3}, "mi miles": {length, 1.609344},
		"% percent pct": {share, 0.01}, "fraction ratio": {share, 1},
	} {
		for name := range strings.FieldsSeq(names) {
			all[name] = u
		}
	}
	return all
}()

// splitQuantity cuts a text into its number, and the unit behind that.
func splitQuantity(text string) (digits, unit string) {
	end := strings.LastIndexAny(text, "0123456789") + 1
	if end == 0 {
		return text, ""
	}
	if strings.HasPrefix(text[end:], ".") || strings.HasPrefix(text[end:], ",") {
		end++
	}
	unit = strings.TrimSpace(text[end:])
	if strings.ContainsFunc(unit, func(r rune) bool { return !unicode.IsLetter(r) && r != '%' && r != '/' }) {
		return text, ""
	}
	return text[:end], unit
}

// timedelta matches a duration as pandas and Python print it: 0 days 00:00:00.001500, or 0:00:00.001500.
var timedelta = regexp.MustCompile(`^(?:0 days )?(\d\d?):(\d\d):(\d\d(?:\.\d+)?)$`)

// splitMeasure is splitQuantity for an attribute of an edge, which may also be a timedelta.
func splitMeasure(text string) (digits, unit string) {
	if text == "0 days" {
		return "0", "ns"
	}
	match := timedelta.FindStringSubmatch(text)
	if match == nil {
		return splitQuantity(text)
	}
	d, _ := time.ParseDuration(match[1] + "h" + match[2] + "m" + match[3] + "s") // the pattern allows no other
	return strconv.FormatInt(d.Nanoseconds(), 10), "ns"
}

// isMissing is true of what people, R and pandas write for no value.
func isMissing(text string) bool {
	return slices.Contains([]string{"", "nan", "na", "n/a", "none", "null", "-", "–", "—"}, strings.ToLower(text))
}

// readNumbers returns an attribute's number for each edge, without its unit, or NaN where it is missing.
func (t *tidy) readNumbers(key string) (numbers []float64, notes []string, err error) {
	read := table.Column{Dialect: t.dialect}
	var having []int
	for i := range t.edges {
		e := &t.edges[i]
		numbers = append(numbers, math.NaN())
		if isMissing(e.get(key)) || e.get(key) == "NaT" {
			continue
		}
		digits, _ := splitMeasure(e.get(key))
		err = read.Add(digits, func() string { return fmt.Sprintf("the %s of %v", list([]string{key}, 1), e) })
		if err != nil {
			return nil, nil, &badValue{e, key, err}
		}
		having = append(having, i)
	}
	values, notes, err := read.Values()
	for k, value := range values {
		numbers[having[k]] = value
	}
	return numbers, notes, err
}

// A badValue is an attribute of an edge that cannot be used.
type badValue struct {
	edge *edge
	key  string
	why  error
}

func (b *badValue) Error() string {
	return fmt.Sprintf("%v has %s %.40q, which %v", b.edge, list([]string{b.key}, 1), b.edge.get(b.key), b.why)
}

func (b *badValue) Unwrap() error { return b.why }

// A column is an attribute of the edges that holds quantities.
type column struct {
	key string
	// unit is that of bare numbers, and why says where it came from.
	unit, why string
	// unitKey is the attribute with each edge's own unit, if there is one.
	unitKey string
}

// keyUnit matches keys such as delay_ms, delayMs and "delay (ms)".
var keyUnit = regexp.MustCompile(`^(.*?)[ _.-]*[(\[]?(ms|msec|us|µs|ns|s|sec|seconds|km|m|mi|miles|%|percent|pct|fraction|ratio)[)\]]?$`)

// named returns the columns whose keys are one of some words, with or without a unit.
func (s *stock) named(words *regexp.Regexp) (found []column) {
	for _, key := range s.keys {
		if words.MatchString(key) && key != "km" {
			found = append(found, column{key: key})
		} else if match := keyUnit.FindStringSubmatch(key); match != nil && (words.MatchString(match[1]) || words.MatchString(key)) {
			found = append(found, column{key: key, unit: match[2]})
		}
	}
	return found
}

// errNoUnit is for a bare number other than zero.
var errNoUnit = errors.New("has no unit")

// findUnits looks for an attribute such as delay_unit. A plain unit counts if nothing else says it, and it fits.
func (t *tidy) findUnits(c *column, wanted dimension) {
	for _, key := range t.edgeKeys.keys {
		owner := unitTitle.ReplaceAllString(key, "")
		if owner == c.key && key != c.key {
			c.unitKey = key
			return
		}
		fits := func(e edge) bool { return units[strings.ToLower(e.get(key))].dimension == wanted }
		if owner == "" && (c.unit == "" || c.why != "") && slices.ContainsFunc(t.edges, fits) {
			c.unitKey = key
		}
	}
}

// scale converts an edge's number by its unit.
func (c *column) scale(e *edge, value float64) (float64, dimension, error) {
	_, name := splitMeasure(e.get(c.key))
	if name == "" && c.unitKey != "" {
		name = e.get(c.unitKey)
	}
	u, known := units[cmp.Or(strings.ToLower(name), c.unit)]
	var err error
	switch {
	case value < 0:
		err = errors.New("is negative")
	case math.IsInf(value, 0):
		err = errors.New("is infinite")
	case name != "" && !known:
		err = fmt.Errorf("has a unit that is not known, %.20q", name)
	case value != 0 && !known:
		err = errNoUnit
	}
	if err != nil {
		return 0, 0, &badValue{e, c.key, err}
	}
	return value * u.scale, u.dimension, nil
}

func (c *column) String() string {
	text := "the edges' " + list([]string{c.key}, 1)
	if c.unitKey != "" {
		return text + ", with the units in " + list([]string{c.unitKey}, 1)
	}
	if c.unit != "" {
		text += ", in " + c.unit
	}
	if c.why != "" {
		text += " (" + c.why + ")"
	}
	return text
}
