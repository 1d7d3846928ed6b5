package text

import (
	"io"
	"regexp"
	"strconv"
	"strings"
)

var (
	// formula matches where a spreadsheet would start one: at the start of a field, and after each separator at
	// which some of them split a line, whatever its quotes. It also matches what would pass for a guard.
	formula = regexp.MustCompile(`(^|[;\t\r\n])([ "]*[-=+@]|'[ "]*[-=+@'])`)
	guarded = regexp.MustCompile(`(^|[;\t\r\n])'([ "]*[-=+@'])`)
)

// ForSpreadsheet keeps a CSV field from being run as a formula, by a ' that FromSpreadsheet takes off.
func ForSpreadsheet(field string) string {
	if !strings.ContainsAny(field, "=+-@'") {
		return field
	}
	_, err := strconv.ParseFloat(field, 64)
	if err == nil {
		return field
	}
	return formula.ReplaceAllString(field, "$1'$2")
}

// FromSpreadsheet undoes ForSpreadsheet.
func FromSpreadsheet(field string) string { return guarded.ReplaceAllString(field, "$1$2") }

// WriteRow writes a line of CSV. Unlike encoding/csv, it also quotes a field that holds a semicolon or a tab.
func WriteRow(w io.Writer, fields ...string) error {
	var line []byte
	for i, field := range fields {
		if i > 0 {
			line = append(line, ',')
		}
		field = ForSpreadsheet(field)
		if strings.ContainsAny(field, ",;\t\"\r\n") || strings.TrimSpace(field) != field {
			field = `"` + strings.ReplaceAll(field, `"`, `""`) + `"`
		}
		line = append(line, field...)
	}
	_, err := w.Write(append(line, '\n'))
	return err
}
