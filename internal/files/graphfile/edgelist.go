package graphfile

import (
	"encoding/csv"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

var (
	sourceColumn = regexp.MustCompile(`(?i)^(source|src|from|from_?node(_?id)?|node_?[1a]|start)$`)
	targetColumn = regexp.MustCompile(`(?i)^(target|dst|dest|destination|to|to_?node(_?id)?|node_?[2b]|end)$`)
	// attributes are what NetworkX writes behind an edge.
	attributes = regexp.MustCompile(`\s\{.*\}$`)
	spaced     = regexp.MustCompile(`"[^"]*"|\S+`)
	number     = regexp.MustCompile(`^[-+]?[\d.,]+([eE][-+]?\d+)?$`)
)

type row struct {
	line   int
	fields []string
}

// readEdgeList reads two names on each line, as two-way links. Further columns are ignored.
func (g *Graph) readEdgeList(source string) error {
	rows, separator, err := rowsOf(source)
	if err != nil {
		return err
	}
	from, to, headed := 0, 1, false
	for i, r := range rows[:min(len(rows), 8)] { // titles may stand above the header
		if a, b := slices.IndexFunc(r.fields, sourceColumn.MatchString), slices.IndexFunc(r.fields, targetColumn.MatchString); a >= 0 && b >= 0 {
			from, to, headed, rows = a, b, true, rows[i+1:]
			break
		}
	}
	for _, r := range rows {
		switch {
		case len(r.fields) <= max(from, to) || r.fields[from] == "" || r.fields[to] == "":
			return fmt.Errorf("line %d: an edge needs two names; this is not GraphML, GML, DOT or an edge list", r.line)
		case !headed && separator == ' ' && slices.ContainsFunc(r.fields[2:], func(f string) bool { return !number.MatchString(f) }):
			return fmt.Errorf("line %d has %d words, and an edge is two names and optional numbers; put names with spaces in quotes, or separate them with commas", r.line, len(r.fields))
		case len(g.edges) == maxEdges:
			return errTooMany
		}
		g.edges = append(g.edges, edge{from: g.vertex(r.fields[from]).id, to: g.vertex(r.fields[to]).id})
	}
	return nil
}

func rowsOf(source string) (rows []row, separator rune, err error) {
	lines := strings.Split(source, "\n")
	for i, line := range lines {
		line = attributes.ReplaceAllString(strings.Trim(strings.ReplaceAll(line, "\u00a0", " "), " "), "")
		if line == "" || line[0] == '#' || line[0] == '%' || strings.HasPrefix(line, "sep=") || strings.Trim(line, "\t;|, ") == "" {
			line = ""
		} else if !utf8.ValidString(line) {
			return nil, 0, fmt.Errorf("line %d is in a legacy encoding; save the file as UTF-8", i+1)
		}
		lines[i] = line
	}
	separator = separatorOf(lines)
	for i, line := range lines {
		if line == "" {
			continue
		}
		fields := spaced.FindAllString(line, -1)
		if separator != ' ' {
			reader := csv.NewReader(strings.NewReader(line))
			reader.Comma, reader.LazyQuotes, reader.TrimLeadingSpace = separator, true, separator != '\t'
			if fields, err = reader.Read(); err != nil {
				return nil, 0, fmt.Errorf("line %d: %w", i+1, err)
			}
		}
		for k := range fields {
			fields[k] = strings.Trim(fields[k], "\t \"")
		}
		rows = append(rows, row{i + 1, fields})
	}
	return rows, separator, nil
}

// separatorOf returns the first separator that most lines have, or else a space.
func separatorOf(lines []string) rune {
	for _, separator := range "\t;|," {
		votes := 0
		for _, line := range lines {
			if strings.ContainsRune(strings.TrimSpace(line), separator) {
				votes++
			} else if line != "" {
				votes--
			}
		}
		if votes > 0 {
			return separator
		}
	}
	return ' '
}
