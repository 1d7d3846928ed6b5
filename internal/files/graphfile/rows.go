package graphfile

import (
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

type row struct {
	line   int
	fields []string
}

// A sheet is a table as text: its records, and the remarks among them.
type sheet struct {
	records []row // each with one field
	remarks []string
}

var (
	number = regexp.MustCompile(`^[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?$`)
	// record is a line, whose quoted fields may hold line breaks.
	record = regexp.MustCompile(`^(?:[ \t]*[#%].*|(?:"(?:[^"]|"")*")?(?:[\t ,;|]"(?:[^"]|"")*"|.)*)`)
	spaced = regexp.MustCompile(`"[^"]*"|#\s.*|\S+`)
)

func readSheet(source string) (s sheet, err error) {
	source = strings.ReplaceAll(source, "\u00a0", " ")
	for line := 1; source != ""; line++ {
		text, _, _ := strings.Cut(source, "\n")
		if strings.Count(text, `"`)%2 == 1 {
			text = record.FindString(source[:min(len(source), len(text)+1<<12)])
		}
		source = source[min(len(text)+1, len(source)):]
		switch bare := strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(";|,", r) }); {
		case bare == "" || strings.HasPrefix(bare, "sep=") || strings.Trim(bare, "\t;|, \"") == "":
		case strings.ContainsAny(strings.TrimSpace(text)[:1], "#%"):
			s.remarks = append(s.remarks, strings.TrimSpace(text))
		case !utf8.ValidString(text):
			return s, fmt.Errorf("line %d is in a legacy encoding; save the file as UTF-8", line)
		case len(s.records) > maxEdges+mostTitles:
			return s, errTooMany
		default:
			s.records = append(s.records, row{line, []string{strings.Trim(text, " ")}})
		}
		line += strings.Count(text, "\n")
	}
	return s, nil
}

// split cuts the records at a separator, and drops the columns that are empty throughout.
func (s *sheet) split(separator rune) []row {
	rows, filled := make([]row, len(s.records)), map[int]bool{}
	for i, r := range s.records {
		rows[i] = row{r.line, fieldsOf(r.fields[0], separator)}
		for k, field := range rows[i].fields {
			filled[k] = filled[k] || field != ""
		}
	}
	for i, r := range rows {
		rows[i].fields = r.fields[:0]
		for k, field := range r.fields {
			if filled[k] {
				rows[i].fields = append(rows[i].fields, field)
			}
		}
	}
	return rows
}

// fieldsOf keeps NetworkX's tuples and dictionaries whole.
func fieldsOf(text string, separator rune) (fields []string) {
	pieces, glue := strings.Split(text, string(separator)), string(separator)
	if separator == ' ' {
		pieces = slices.DeleteFunc(spaced.FindAllString(text, -1), func(piece string) bool { return strings.HasPrefix(piece, "# ") })
	} else if strings.Contains(text, `"`) {
		reader := csv.NewReader(strings.NewReader(text))
		reader.Comma, reader.LazyQuotes, reader.TrimLeadingSpace = separator, true, separator != '\t'
		pieces, _ = reader.Read() // lazy quotes leave nothing to refuse
	}
	depth := func(piece string) int {
		return strings.Count(piece, "(") + strings.Count(piece, "{") - strings.Count(piece, ")") - strings.Count(piece, "}")
	}
	for i := 0; i < len(pieces); i++ {
		end, open := i, depth(pieces[i])
		for opens := strings.IndexAny(strings.TrimSpace(pieces[i]), "({") == 0; opens && open > 0 && end+1 < min(len(pieces), i+4*maxAttributes); open += depth(pieces[end]) {
			end++
		}
		if open != 0 {
			end = i
		}
		fields, i = append(fields, strings.Trim(strings.Join(pieces[i:end+1], glue), "\t \"")), end
	}
	return fields
}

// filled returns the fields that are not empty.
func (r row) filled() []string {
	return slices.DeleteFunc(slices.Clone(r.fields), func(field string) bool { return field == "" })
}

// isValue is true of what cannot be a name in a row of an edge list without a header.
func isValue(field string) bool {
	_, unit, err := parseQuantity(field)
	return field == "" || number.MatchString(field) || field[0] == '{' || err == nil && units[unit].scale != 0
}

// separator returns the one that most lines have. Names can hold commas, and they can hold
// spaces. So between these two, it takes the one that makes edges of the lines.
func (s *sheet) separator(given string) (rune, error) {
	if given != "" {
		if r := []rune(strings.NewReplacer("tab", "\t", `\t`, "\t", "space", " ").Replace(given)); len(r) == 1 && !strings.ContainsRune("\"\r\n\x00\ufffd", r[0]) {
			return r[0], nil
		}
		return 0, fmt.Errorf("--separator is %q; it must be one character, tab or space", given)
	}
	for _, separator := range "\t;|," {
		votes := 0
		for _, r := range s.records {
			if votes--; len(fieldsOf(strings.TrimSpace(r.fields[0]), separator)) > 1 {
				votes += 2
			}
		}
		if votes <= 0 {
			continue
		} else if separator != ',' {
			return separator, nil
		}
		switch comma, space := namesIn(s.split(',')), namesIn(s.split(' ')); {
		case space == 0 || comma > 0 && comma < space:
			return ',', nil
		case comma == space:
			return 0, errors.New("both commas and spaces could separate these names; give --separator , or --separator space")
		}
	}
	return ' ', nil
}

// namesIn counts the distinct names of rows that are all two names and some values, and is zero for others.
func namesIn(rows []row) int {
	names := map[string]bool{}
	for _, r := range rows {
		if len(r.fields) < 2 || slices.ContainsFunc(r.fields[2:], func(f string) bool { return !isValue(f) }) ||
			slices.ContainsFunc(r.fields[:2], func(f string) bool { return strings.Trim(f, ",") != f || strings.ContainsAny(f, `"{}`) }) {
			return 0
		}
		names[r.fields[0]], names[r.fields[1]] = true, true
	}
	return len(names)
}
