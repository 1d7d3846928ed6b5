package table_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/files/table"
)

func readColumn(d table.Dialect, fields ...string) ([]float64, error) {
	column := table.Column{Dialect: d}
	for i, field := range fields {
		err := column.Add(field, func() string { return fmt.Sprint("line ", i+1) })
		if err != nil {
			return nil, err
		}
	}
	values, _, err := column.Values()
	return values, err
}

func TestAColumnIsReadByAllItsFields(t *testing.T) {
	const doubt = "or a separator of thousands; give --decimal"
	for _, c := range []struct {
		separator rune
		decimal   table.Mark
		// fields are separated by bars, and want has their values or part of the error.
		fields, want string
	}{
		{',', 0, "1.5|2e-3|-.5|+7|1.|-inf", "[1.5 0.002 -0.5 7 1 -Inf]"},
		{';', 0, "1,5|2,5E-03|\u22123|0,125", "[1.5 0.0025 -3 0.125]"},
		{',', 0, "1,234.5|1,234,567|1 234|1'234.5|12,34,567", "[1234.5 1.234567e+06 1234 1234.5 1.234567e+06]"},
		{';', 0, "1.234,5|1.234.567|1\u202f234,5|1 234,567", "[1234.5 1.234567e+06 1234.5 1234.567]"},
		{';', 0, "0,5|0.25", "[0.5 0.25]"},

		{',', 0, "1.250|3.125", "[1.25 3.125]"},
		{',', 0, "1.125|3", "[1.125 3]"},
		{'\t', 0, "1.250|3.125", "[1.25 3.125]"},
		{0, 0, "1.250|3", "[1.25 3]"},
		{';', 0, "1.250|0.5", "[1.25 0.5]"},
		{';', 0, "1,250|0,5", "[1.25 0.5]"},
		{';', 0, "\u22121,250|0,5", "[-1.25 0.5]"},
		{';', 0, "1.250|1.000,5", "[1250 1000.5]"},
		{'\t', 0, "1,250|2,000,000", "[1250 2e+06]"},
		{',', 0, "1,250|870", "[1250 870]"},
		{',', 0, "1,251|870.5", "[1251 870.5]"},
		{';', table.Comma, "1.200|950|1,200", "[1200 950 1.2]"},
		{';', table.Point, "1.200|950|1,200", "[1.2 950 1200]"},

		{';', 0, "950|1.200|12.500", "line 2: 1.200 could have a decimal point " + doubt},
		{',', 0, "950|1.200", doubt},
		{'\t', 0, "950|1.234", doubt},
		{';', 0, "1,250", doubt},
		{',', 0, "1,251|870", doubt},
		{'\t', 0, "1.200|3,5", doubt},
		{';', 0, "1,250|0,5|0.5", doubt},
		{';', table.Point, "0,5", "is no number with a decimal point"},
		{',', 0, "1,2,3", "is no number"},
		{',', 0, "1_000", "is no number"},
		{',', 0, "0x10", "is no number"},
		{',', 0, "nan", "is no number"},
		{',', 0, "1e999", "is too large"},
		{',', 0, "1e-999", "is too close to zero"},
	} {
		values, err := readColumn(table.Dialect{Separator: c.separator, Decimal: c.decimal}, strings.Split(c.fields, "|")...)
		got := fmt.Sprint(values)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s with %q: got %s, want %s", c.fields, c.separator, got, c.want)
		}
	}
}

func TestADecimalCommaInAnotherColumnCounts(t *testing.T) {
	d := table.NewDialect('\t', table.Unknown, []table.Row{{Fields: []string{"a", "3,5"}}})
	values, err := readColumn(d, "1,250")
	if err != nil || values[0] != 1.25 {
		t.Errorf("got %v, %v", values, err)
	}
	values, err = readColumn(d, "1.250")
	if err == nil {
		t.Errorf("got %v", values)
	}
}
