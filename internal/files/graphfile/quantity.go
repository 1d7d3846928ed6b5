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

var (
	quantity = regexp.MustCompile(`^([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(\pL*|%)$`)
	// thousands could also be a decimal fraction.
	thousands = regexp.MustCompile(`^[-+]?[1-9]\d{0,2},\d{3}$`)
	// grouped is such a number with a point, and decimalComma any with a comma.
	grouped      = regexp.MustCompile(`^[1-9]\d{0,2}\.\d{3}$`)
	decimalComma = regexp.MustCompile(`^\d+,\d+$`)
)

// checkPoints refuses a table with decimal commas in which a point could separate thousands.
func checkPoints(rows []row) error {
	with := func(r *regexp.Regexp) int {
		return slices.IndexFunc(rows, func(each row) bool { return slices.ContainsFunc(each.fields, r.MatchString) })
	}
	if point, comma := with(grouped), with(decimalComma); point >= 0 && comma >= 0 {
		return fmt.Errorf("line %d has a decimal comma, so a point on line %d could separate thousands; write all numbers one way, without separators", rows[comma].line, rows[point].line)
	}
	return nil
}

// parseQuantity reads a number, with a point or a comma, and the unit behind it.
func parseQuantity(text string) (value float64, unit string, err error) {
	match := quantity.FindStringSubmatch(text)
	if match == nil {
		return 0, "", errors.New("is no number")
	} else if thousands.MatchString(match[1]) {
		return 0, "", errors.New("could have a decimal comma or a separator of thousands; write it with a point, or without a separator")
	}
	if value, err = strconv.ParseFloat(strings.Replace(match[1], ",", ".", 1), 64); err != nil {
		return 0, "", errors.New("is too large")
	}
	return value, strings.ToLower(match[2]), nil
}

// A column is an attribute of the edges that holds quantities.
type column struct {
	key string
	// unit is that of bare numbers, and why says where it came from.
	unit, why string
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

// read returns an edge's quantity, or NaN if it has none.
func (c *column) read(e *edge) (float64, dimension, error) {
	text := e.get(c.key)
	if slices.Contains([]string{"", "nan", "na", "n/a", "none", "null", "-"}, strings.ToLower(text)) {
		return math.NaN(), 0, nil
	}
	value, name, err := parseQuantity(text)
	u, known := units[cmp.Or(name, c.unit)]
	switch {
	case err != nil:
	case value < 0:
		err = errors.New("is negative")
	case name != "" && !known:
		err = errors.New("has a unit that is not known")
	case value != 0 && !known:
		err = errNoUnit
	}
	if err != nil {
		return 0, 0, fmt.Errorf("the edge from %.64q to %.64q has %s %.40q, which %w", e.from, e.to, list([]string{c.key}, 1), text, err)
	}
	return value * u.scale, u.dimension, nil
}

func (c *column) String() string {
	text := "the edges' " + list([]string{c.key}, 1)
	if c.unit != "" {
		text += ", in " + c.unit
	}
	if c.why != "" {
		text += " (" + c.why + ")"
	}
	return text
}
