package graphfile

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/veilhop/veilhop/internal/files/table"
)

// maxLine is the limit in bytes for a line of a table.
const maxLine = 1 << 20

// A sheet is a table as text.
type sheet struct {
	records, remarks []table.Record
	// declared is the separator that the file names, or zero.
	declared rune
}

func readSheet(source string) (*sheet, error) {
	s := &sheet{}
	scanner := table.NewScanner(strings.NewReader(source), maxLine)
	for {
		record, err := scanner.Next()
		switch {
		case errors.Is(err, io.EOF):
			s.declared = scanner.Declared
			return s, s.checkTabular()
		case err != nil:
			return nil, err
		case len(s.records) > maxEdges+table.MostTitles:
			return nil, fmt.Errorf("the table has more rows than the limit of %d", maxEdges)
		case record.Remark:
			s.remarks = append(s.remarks, record)
		case !utf8.ValidString(record.Text):
			return nil, fmt.Errorf("line %d is in a legacy encoding; save the file as UTF-8", record.Line)
		default:
			s.records = append(s.records, record)
		}
	}
}

// markup matches a line of XML, of JSON, or of a script that holds JSON.
var markup = regexp.MustCompile(`^\s*(?:<[?!/]?[\w-][^<>]*>|\{?\s*"[^"]*"\s*:|\[\s*\{|[\[\]{}][\[\]{},;\s]*$|(?:var|let|const) \w+ *=)`)

// errNoTable is for a file that no option makes a table of.
var errNoTable = errors.New("this looks like XML or JSON, and is no table")

func (s *sheet) checkTabular() error {
	const sampled = 100
	sample := s.records[:min(len(s.records), sampled)]
	marked := 0
	for _, r := range sample {
		if markup.MatchString(r.Text) {
			marked++
		}
	}
	if 2*marked > len(sample) {
		return errNoTable
	}
	return nil
}

func (s *sheet) remarked(pattern *regexp.Regexp) bool {
	return slices.ContainsFunc(s.remarks, func(r table.Record) bool { return pattern.MatchString(strings.TrimSpace(r.Text)) })
}

// reclaim makes rows of the remarks that are none: a header as NumPy writes it, and the lines that start with a node such as #1.
func (s *sheet) reclaim(separator rune, isNode func(string) bool) {
	if len(s.records) == 0 {
		return
	}
	first := fieldsOf(s.records[0], separator)
	var header table.Record
	var remarks []table.Record
	for _, r := range s.remarks {
		name, _, _ := strings.Cut(r.Text, string(separator))
		if strings.Trim(name, "#%") != "" && isNode(name) {
			s.records = append(s.records, r)
			continue
		}
		remarks = append(remarks, r)
		if r.Line < first.Line && r.Line >= first.Line-table.MostTitles && !namesEnds(first.Fields) {
			titles, found := s.titlesIn(r, first, separator, isNode)
			if found {
				header = table.Record{Line: r.Line, Text: strings.Join(titles, string(separator))}
			}
		}
	}
	s.remarks = slices.DeleteFunc(remarks, func(r table.Record) bool { return r.Line == header.Line })
	if header.Line > 0 {
		s.records = append(s.records, header)
	}
	slices.SortFunc(s.records, func(a, b table.Record) int { return a.Line - b.Line })
}

// titlesIn returns the words of a remark, if there is one for each column, and they name the ends or the nodes of a square.
func (s *sheet) titlesIn(remark table.Record, first table.Row, separator rune, isNode func(string) bool) ([]string, bool) {
	for _, own := range string(separator) + ",\t; " {
		titles := table.Split(remark.Uncommented(), own).Fields
		if len(titles) != len(first.Fields) || slices.ContainsFunc(titles, func(title string) bool { return strings.ContainsRune(title, separator) }) {
			continue
		}
		square := len(titles) == len(s.records) && all(first.Fields, isValue) && (own != ' ' || all(titles, isNode))
		if square || namesEnds(titles) || namesRoles(titles) && !slices.ContainsFunc(titles, isNode) {
			return titles, true
		}
	}
	return nil, false
}

func all[T any](items []T, is func(T) bool) bool {
	return !slices.ContainsFunc(items, func(item T) bool { return !is(item) })
}

// split cuts the records at a separator, and drops the columns that are empty throughout.
func (s *sheet) split(separator rune) []table.Row {
	rows := make([]table.Row, len(s.records))
	filled := map[int]bool{}
	for i, r := range s.records {
		rows[i] = fieldsOf(r, separator)
		for k, field := range rows[i].Fields {
			filled[k] = filled[k] || field != ""
		}
	}
	for i, r := range rows {
		rows[i].Fields = r.Fields[:0]
		for k, field := range r.Fields {
			if filled[k] {
				rows[i].Fields = append(rows[i].Fields, field)
			}
		}
	}
	return slices.DeleteFunc(rows, func(r table.Row) bool { return r.Width() == 0 })
}

// fieldsOf keeps NetworkX's tuples and dictionaries whole, and drops a remark behind fields that spaces separate.
func fieldsOf(record table.Record, separator rune) table.Row {
	var dictionary string
	start := strings.Index(record.Text, string(separator)+"{")
	if start > 0 && strings.HasSuffix(record.Text, "}") && strings.Count(record.Text[:start], `"`)%2 == 0 {
		dictionary = record.Text[start+utf8.RuneLen(separator):]
		record.Text = record.Text[:start]
	}
	row := table.Split(record, separator)
	if dictionary != "" {
		row.Fields = append(row.Fields, dictionary)
	}
	remark := slices.Index(row.Fields, "#")
	if separator == ' ' && remark > 0 {
		row.Fields = row.Fields[:remark]
	}
	if strings.ContainsAny(record.Text, "({") {
		row.Fields = joinBrackets(row.Fields, string(separator))
	}
	return row
}

// joinBrackets makes one field of the pieces from an opening bracket to its match.
func joinBrackets(pieces []string, glue string) (fields []string) {
	const mostPieces = 4 * maxAttributes
	for len(pieces) > 0 {
		taken := 1
		if strings.IndexAny(pieces[0], "({") == 0 {
			taken = bracketed(pieces[:min(len(pieces), mostPieces)])
		}
		fields = append(fields, strings.Join(pieces[:taken], glue))
		pieces = pieces[taken:]
	}
	return fields
}

// bracketed counts the pieces up to the one that closes all brackets. If none does, it is one.
func bracketed(pieces []string) int {
	open := 0
	for i, piece := range pieces {
		open += strings.Count(piece, "(") + strings.Count(piece, "{")
		open -= strings.Count(piece, ")") + strings.Count(piece, "}")
		if open == 0 {
			return i + 1
		}
	}
	return 1
}

// number is loose enough for an IPv4 address, which is no title either.
var number = regexp.MustCompile(`^[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?$`)

// isValue is true of what cannot be a name in a row of an edge list without a header.
func isValue(field string) bool {
	if field == "" || field[0] == '{' || number.MatchString(field) {
		return true
	}
	digits, unit := splitQuantity(field)
	return table.IsNumber(digits) && (unit == "" || units[strings.ToLower(unit)].scale != 0 || trafficUnit.MatchString(unit) && len(unit) > 1)
}

var errSeparator = errors.New("both commas and spaces could separate these names")

// separator returns the one that most lines have. Names can hold commas, and they can hold
// spaces. So between these two, it takes the one that makes edges of the lines.
func (s *sheet) separator(given string) (rune, error) {
	if given != "" {
		r := []rune(strings.NewReplacer("tab", "\t", `\t`, "\t", "space", " ").Replace(given))
		if len(r) != 1 || strings.ContainsRune("\"\r\n\x00\ufffd", r[0]) {
			return 0, fmt.Errorf("--separator is %q; it must be one character, tab or space", given)
		}
		return r[0], nil
	}
	if s.declared != 0 {
		return s.declared, nil
	}
	guess := table.GuessSeparator(s.records)
	switch {
	case guess == 0, guess == ',' && !s.mostlyCutBy(','):
		return ' ', nil
	case guess != ',':
		return guess, nil
	}
	comma, space := namesIn(s.split(',')), namesIn(s.split(' '))
	switch {
	case space == 0 || comma > 0 && comma < space:
		return ',', nil
	case comma == space:
		return 0, errSeparator
	}
	return ' ', nil
}

// mostlyCutBy does not count a separator inside brackets, nor the lines that may be titles.
func (s *sheet) mostlyCutBy(separator rune) bool {
	below := s.records[min(table.MostTitles, max(0, len(s.records)-2)):]
	cut := 0
	for _, r := range below {
		if len(fieldsOf(r, separator).Fields) > 1 {
			cut++
		}
	}
	return 2*cut >= len(below)
}

// namesIn counts the distinct names of rows that are all two names and some values, and is zero for others.
func namesIn(rows []table.Row) int {
	isName := func(field string) bool {
		return strings.Trim(field, ",") == field && !strings.ContainsAny(field, `"{}`)
	}
	names := map[string]bool{}
	for _, r := range rows {
		if len(r.Fields) < 2 || !all(r.Fields[:2], isName) || !all(r.Fields[2:], isValue) {
			return 0
		}
		if strings.Contains(r.Fields[0], ",") && (isUnit(r.Fields[1]) || isTrafficUnit(r.Fields[1])) { // as in a,b,5 ms
			return 0
		}
		names[r.Fields[0]] = true
		names[r.Fields[1]] = true
	}
	return len(names)
}
