package graphfile

import (
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// pandas and NumPy write a column of integers as floats once it has met a float or a gap. So the
// node 2 may be spelled 2.0 or 2.000e+00. But 007 is not 7, and beside 1.1 and 1.10, 1.0 is a name.

var (
	integerName = regexp.MustCompile(`^(0|-?[1-9]\d*)$`)
	floatName   = regexp.MustCompile(`^-?(0|[1-9]\d*)([.,]\d+|([.,]\d+)?[eE][-+]\d+)$`)
	// thousandsName may be a float, or a thousand times as much.
	thousandsName = regexp.MustCompile(`^-?[1-9]\d{0,2}[.,]\d{3}$`)
)

// wholeNumber returns the digits of a name that is an integer, or a float without a fraction.
func wholeNumber(name string) (digits string, whole bool) {
	const firstInexact = 1 << 53
	if integerName.MatchString(name) {
		return name, true
	}
	if !floatName.MatchString(name) {
		return "", false
	}
	value, err := strconv.ParseFloat(strings.Replace(name, ",", ".", 1), 64)
	if err != nil || value != math.Trunc(value) || math.Abs(value) >= firstInexact {
		return "", false
	}
	return strconv.FormatInt(int64(value), 10), true
}

// hasFraction is true of a name that shows the digits behind a point to matter.
func hasFraction(name string) bool {
	_, whole := wholeNumber(name)
	return floatName.MatchString(name) && !whole || thousandsName.MatchString(name)
}

// numerals say how to read the names of one table.
type numerals struct {
	// digits holds the floats that are taken for integers.
	digits map[string]string
	// apart holds pairs of names for one number, which stay two nodes.
	apart []string
}

// numeralsOf leaves the names as they are if they are 1.0, 2.0 and so on throughout.
func numeralsOf(names []string) numerals {
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	digitsOf, spellingOf := map[string]string{}, map[string]string{}
	var twins []string
	for _, name := range names {
		digits, whole := wholeNumber(name)
		if !whole {
			continue
		}
		if spellingOf[digits] != "" {
			twins = append(twins, spellingOf[digits], name)
		}
		spellingOf[digits] = name
		if digits != name {
			digitsOf[name] = digits
		}
	}
	hasExponent := func(name string) bool { return digitsOf[name] != "" && strings.ContainsAny(name, "eE") }
	switch {
	case slices.ContainsFunc(names, hasFraction):
		return numerals{apart: twins}
	case twins != nil, slices.ContainsFunc(names, integerName.MatchString), slices.ContainsFunc(names, hasExponent):
		return numerals{digits: digitsOf}
	}
	return numerals{}
}

func (n numerals) read(name string) string {
	digits, isFloat := n.digits[name]
	if isFloat {
		return digits
	}
	return name
}

func (n numerals) readAll(names []string) (read []string) {
	for _, name := range names {
		read = append(read, n.read(name))
	}
	return read
}

func (g *Graph) sayNumerals(n numerals) {
	if len(n.digits) > 0 {
		first := slices.Min(slices.Collect(maps.Keys(n.digits)))
		g.say("names that are whole numbers spelled as floats: %d, as in %.64s, which is taken for %s", len(n.digits), first, n.digits[first])
	}
	if len(n.apart) > 0 {
		g.say("names that may be one number, and stay two nodes since the digits behind a point may matter: %d, as in %s; spell them alike if they are one",
			len(n.apart)/2, list(n.apart[:2], 2))
	}
}

// byNumber returns a function that finds the id or label which is the same whole number as a word.
// That returns nothing unless there is exactly one.
func (g *Graph) byNumber() func(word string) string {
	names := slices.Compact(slices.Sorted(maps.Values(g.spellings())))
	if slices.ContainsFunc(names, hasFraction) {
		names = nil
	}
	spellings := map[string][]string{}
	for _, name := range names {
		digits, whole := wholeNumber(name)
		if whole {
			spellings[digits] = append(spellings[digits], name)
		}
	}
	return func(word string) string {
		digits, _ := wholeNumber(word)
		if len(spellings[digits]) != 1 || hasFraction(word) {
			return ""
		}
		return spellings[digits][0]
	}
}

// hasNumeral is like hasNode, but also true of a node's number in another spelling.
func (g *Graph) hasNumeral() func(string) bool {
	isNode, byNumber := g.hasNode(), g.byNumber()
	return func(word string) bool { return isNode(word) || byNumber(word) != "" }
}

// respellEnds gives the demands' ends the graph's spelling of their numbers.
func (g *Graph) respellEnds(demands []rawDemand) {
	byNumber := g.byNumber()
	changed := map[string]string{}
	for i := range demands {
		for _, end := range [...]*string{&demands[i].from, &demands[i].to} {
			name := byNumber(*end)
			if name != "" && name != *end {
				changed[*end] = name
				*end = name
			}
		}
	}
	if len(changed) > 0 {
		first := slices.Min(slices.Collect(maps.Keys(changed)))
		g.say("demands: ends that spell a node's number in another way: %d, as in %.64s, which is taken for %s", len(changed), first, changed[first])
	}
}
