package table_test

import (
	"encoding/csv"
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/veilhop/veilhop/internal/files/table"
)

// FuzzReader takes the text as a file, as a field that encoding/csv writes, and as a number.
func FuzzReader(f *testing.F) {
	for source := range tables {
		f.Add(source, 1.25)
	}
	f.Add("1.234,5", 1e-300)
	f.Fuzz(func(t *testing.T, source string, value float64) {
		checkPieces(t, source)
		checkField(t, source)
		checkNumber(t, source)
		checkValue(t, value)
	})
}

// checkPieces requires the same rows however the bytes arrive.
func checkPieces(t *testing.T, source string) {
	whole := fmt.Sprint(readAll(strings.NewReader(source)))
	pieces := fmt.Sprint(readAll(iotest.OneByteReader(strings.NewReader(source))))
	if whole != pieces {
		t.Errorf("got %q at once, and %q byte by byte", whole, pieces)
	}
}

func checkField(t *testing.T, field string) {
	changed := strings.ContainsAny(field, "\r\u00a0") // by the scanner, on purpose
	if changed || !utf8.ValidString(field) || len(field) > 1000 {
		return
	}
	for _, separator := range "\t;|," {
		var file strings.Builder
		writer := csv.NewWriter(&file)
		writer.Comma = separator
		err := writer.WriteAll([][]string{{"a", "b", "c"}, {"1", field, "2"}, {"3", "4", "5"}})
		if err != nil {
			t.Fatal(err)
		}
		want := fmt.Sprintf("a|b|c 2:1|%s|2 %d:3|4|5", strings.Trim(field, " \t\""), 3+strings.Count(field, "\n"))
		got, err := readAll(strings.NewReader(file.String()))
		if err != nil || got != want {
			t.Errorf("%q: got %q and %v, want %q", file.String(), got, err, want)
		}
	}
}

// checkNumber requires that a field is read as with one of the decimal marks, and as with the
// other if the marks are swapped.
func checkNumber(t *testing.T, field string) {
	point, errPoint := readColumn(table.Dialect{Decimal: table.Point}, field)
	comma, errComma := readColumn(table.Dialect{Decimal: table.Comma}, field)
	alone, err := readColumn(table.Dialect{Separator: ';'}, field)
	if err == nil && (errPoint == nil && point[0] != alone[0] || errComma == nil && comma[0] != alone[0] || errPoint != nil && errComma != nil) {
		t.Errorf("%q is %v alone, %v with a decimal point, and %v with a comma", field, alone, point, comma)
	}
	swapped, err := readColumn(table.Dialect{Decimal: table.Point}, strings.NewReplacer(".", ",", ",", ".").Replace(field))
	if errComma == nil && (err != nil || swapped[0] != comma[0]) {
		t.Errorf("%q is %v with a decimal comma, and %v with the marks swapped", field, comma, swapped)
	}
}

// checkValue requires that what a program prints comes back exactly.
func checkValue(t *testing.T, value float64) {
	if math.IsNaN(value) {
		return
	}
	for _, format := range []byte("efg") {
		field := strconv.FormatFloat(value, format, -1, 64)
		got, err := readColumn(table.Dialect{Separator: ','}, field)
		if err != nil || got[0] != value {
			t.Errorf("%s: got %v, %v", field, got, err)
		}
	}
}
