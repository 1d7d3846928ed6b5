package table

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// A Row is a record, cut into fields.
type Row struct {
	Line   int
	Fields []string
	// Quoted says that the first field is in quotes, and Unfinished that the line lacks its break.
	Quoted, Unfinished bool
}

// At returns nothing for a column that the row does not reach.
func (r Row) At(column int) string {
	if column < 0 || column >= len(r.Fields) {
		return ""
	}
	return r.Fields[column]
}

// Filled returns the fields that are not empty.
func (r Row) Filled() []string {
	return slices.DeleteFunc(slices.Clone(r.Fields), func(field string) bool { return field == "" })
}

// Width counts the fields up to the last that is not empty.
func (r Row) Width() int {
	width := len(r.Fields)
	for width > 0 && r.Fields[width-1] == "" {
		width--
	}
	return width
}

// Split cuts a record at a separator, and trims the fields. A space stands for any run of spaces and
// tabs. Quotes are those of RFC 4180, and one that opens no field or is never closed is plain text.
func Split(r Record, separator rune) Row {
	row := Row{Line: r.Line, Quoted: strings.HasPrefix(r.Text, `"`), Unfinished: r.Unfinished}
	row.Fields = make([]string, 0, 4)
	rest, padding := r.Text, " "
	if separator == ' ' {
		rest, padding = strings.Trim(rest, " \t"), " \t"
	}
	for {
		rest = strings.TrimLeft(rest, padding)
		quoted, after := cutQuoted(rest)
		end := strings.IndexRune(after, separator)
		if separator == ' ' {
			end = strings.IndexAny(after, padding)
		}
		if end < 0 {
			row.Fields = append(row.Fields, trimField(quoted+after))
			return row
		}
		row.Fields = append(row.Fields, trimField(quoted+after[:end]))
		rest = after[end+utf8.RuneLen(separator):]
	}
}

func trimField(field string) string { return strings.Trim(field, " \t\"") }

// cutQuoted returns what the quotes at the start of s hold, and what follows them.
func cutQuoted(s string) (quoted, after string) {
	if !strings.HasPrefix(s, `"`) {
		return "", s
	}
	for i := 1; i < len(s); i++ {
		switch {
		case s[i] != '"':
		case strings.HasPrefix(s[i+1:], `"`):
			i++
		default:
			return strings.ReplaceAll(s[1:i], `""`, `"`), s[i+1:]
		}
	}
	return "", s
}

// delimiters are the separators other than the space. The comma is last, because numbers and names hold it too.
const delimiters = "\t;|,"

// GuessSeparator returns the first of tab, semicolon, bar and comma that cuts most of the records. Titles
// can outnumber the rows of a short table, so it then tries the last two records alone. Zero is none.
func GuessSeparator(records []Record) rune {
	for _, voters := range [][]Record{records, records[max(0, len(records)-2):]} {
		for _, separator := range delimiters {
			cut := 0
			for _, r := range voters {
				if cuts(separator, r) {
					cut++
				}
			}
			if 2*cut > len(voters) {
				return separator
			}
		}
	}
	return 0
}

// cuts does not count tabs that only indent or pad a line of several words. With one, they bound empty fields.
func cuts(separator rune, r Record) bool {
	trimmed := strings.TrimSpace(r.Text)
	if strings.ContainsAny(trimmed, " ;|,") {
		r.Text = trimmed
	}
	return strings.ContainsRune(r.Text, separator) && len(Split(r, separator).Fields) > 1
}
