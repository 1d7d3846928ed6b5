package table

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// A Mark is the sign in front of a number's fraction.
type Mark byte

// The decimal marks. Where one is that, the other can separate thousands.
const (
	Unknown Mark = 0
	Point   Mark = '.'
	Comma   Mark = ','
)

// MarkNamed returns that of the option --decimal: point, comma, or nothing.
func MarkNamed(name string) Mark {
	switch name {
	case "point":
		return Point
	case "comma":
		return Comma
	}
	return Unknown
}

func (m Mark) String() string {
	if m == Comma {
		return "comma"
	}
	return "point"
}

func (m Mark) other() Mark {
	if m == Comma {
		return Point
	}
	return Comma
}

// A number is a field, read by itself.
type number struct {
	value float64
	// decimal is the mark that the field shows to be the decimal one: the comma for 0,5 and for 1.200.000.
	decimal Mark
	// doubt is the mark in a field such as 1,250, which may separate thousands. The value takes it for decimal.
	doubt Mark
	// grouped is true if a point or a comma does separate thousands.
	grouped bool
}

func (n number) fits(decimal Mark) bool {
	return decimal == Unknown || n.decimal == Unknown || n.decimal == decimal
}

// The errors of a number are worded to follow "which".
var (
	ErrNoNumber = errors.New("is no number")
	errTooLarge = errors.New("is too large")
	errTooSmall = errors.New("is too close to zero to be told from it")
)

var (
	// otherSigns are those of typesetting, and of the countries that group by spaces and apostrophes.
	otherSigns = strings.NewReplacer("\u2212", "-", "\u00a0", " ", "\u202f", " ", "\u2009", " ", "'", " ", "\u2019", " ")
	// withGroups matches thousands, and India's lakhs, by the decimal mark.
	withGroups = map[Mark]*regexp.Regexp{
		Point: regexp.MustCompile(`^[-+]?[1-9](?:\d{0,2}(?:(?:,\d{3})+|(?: \d{3})+)|\d?(?:,\d\d)+,\d{3})(?:\.\d*)?$`),
		Comma: regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(?:(?:\.\d{3})+|(?: \d{3})+)(?:,\d*)?$`),
	}
)

// parseNumber reads a field. Infinity is a number, and NaN is none.
func parseNumber(field string) (number, error) {
	n, err := parseUngrouped(field)
	if !errors.Is(err, ErrNoNumber) || !strings.ContainsAny(field, "0123456789") {
		return n, err
	}
	field = otherSigns.Replace(field)
	for _, decimal := range [...]Mark{Point, Comma} {
		if !withGroups[decimal].MatchString(field) {
			continue
		}
		digits := strings.ReplaceAll(field, " ", "")
		bare := strings.ReplaceAll(digits, string(rune(decimal.other())), "")
		n, err = parseUngrouped(bare)
		n.grouped = bare != digits
		if n.doubt != Unknown || n.grouped {
			n.decimal = decimal
			n.doubt = Unknown
		}
		if digits == field && strings.Count(field, ".")+strings.Count(field, ",") == 1 {
			break // only its minus sign was unusual
		}
		return n, err
	}
	return parseUngrouped(field)
}

// parseUngrouped reads digits with at most one mark, and an optional exponent.
func parseUngrouped(field string) (number, error) {
	var n number
	if strings.ContainsAny(field, "_xX") { // which only Go's syntax allows
		return n, ErrNoNumber
	}
	at := strings.IndexAny(field, ".,")
	if at >= 0 {
		whole, fraction := strings.TrimLeft(field[:at], "+-"), field[at+1:]
		if len(fraction) == 3 && isDigits(fraction) && len(whole) <= 3 && isDigits(whole) && whole[0] != '0' {
			n.doubt = Mark(field[at])
		} else {
			n.decimal = Mark(field[at])
		}
	}
	value, err := strconv.ParseFloat(strings.Replace(field, ",", ".", 1), 64)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return n, errTooLarge
	case err != nil || math.IsNaN(value):
		return n, ErrNoNumber
	case value == 0 && strings.ContainsAny(mantissa(field), "123456789"):
		return n, errTooSmall
	}
	n.value = value
	return n, nil
}

func mantissa(field string) string {
	end := strings.IndexAny(field, "eE")
	if end < 0 {
		return field
	}
	return field[:end]
}

func isDigits(s string) bool { return s != "" && strings.TrimLeft(s, "0123456789") == "" }

// IsNumber reports whether a field is written in digits, by any custom.
func IsNumber(field string) bool {
	n, err := parseNumber(field)
	return !errors.Is(err, ErrNoNumber) && !math.IsInf(n.value, 0)
}
