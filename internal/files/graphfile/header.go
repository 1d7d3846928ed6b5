package graphfile

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/graph/simple"
	"gonum.org/v1/gonum/graph/topo"
)

// mostTitles bounds the rows above a header.
const mostTitles = 8

var (
	sourceColumn = regexp.MustCompile(`(?i)^(source|src|from|origin|start|tail|u|(source|src|from|start)[ _.]?(node)?[ _.]?(id|name)?|(node|vertex|v|x|id)[ _.]?[1a])$`)
	targetColumn = regexp.MustCompile(`(?i)^(target|dst|dest|destination|to|end|head|v|(target|dst|dest|to|end)[ _.]?(node)?[ _.]?(id|name)?|(node|vertex|v|x|id)[ _.]?[2b])$`)
)

// A table is rows of edges or of demands.
type table struct {
	rows []row
	// titles is nil without a header. From and to are the columns of the ends.
	titles   []string
	from, to int
	notes    []string
}

func (t *table) title(column int) string {
	if column < len(t.titles) && t.titles[column] != "" {
		return t.titles[column]
	}
	return fmt.Sprint("column ", column+1)
}

// headedBy returns the table that rows[i] would be the header of. Named says that its titles give the ends.
func headedBy(rows []row, i int) (t table, named bool) {
	header := rows[i].fields
	t.titles, t.rows = header, slices.DeleteFunc(slices.Clone(rows[i+1:]), func(r row) bool { return slices.Equal(r.fields, header) })
	if len(t.rows) > 0 && !slices.ContainsFunc(t.rows, func(r row) bool { return len(r.fields) != len(header)+1 }) && distinct(t.rows) {
		t.titles = append([]string{""}, header...) // R gives its rows' names no title
	}
	if t.from, t.to = slices.IndexFunc(t.titles, sourceColumn.MatchString), slices.IndexFunc(t.titles, targetColumn.MatchString); t.from >= 0 && t.to >= 0 {
		return t, true
	}
	t.from = max(0, slices.IndexFunc(t.titles, func(title string) bool { return title != "" }))
	t.to = t.from + 1
	return t, false
}

// distinct reports whether the first column numbers the rows.
func distinct(rows []row) bool {
	seen := map[string]bool{}
	for _, r := range rows {
		if seen[r.fields[0]] || !number.MatchString(r.fields[0]) {
			return false
		}
		seen[r.fields[0]] = true
	}
	return true
}

func (r row) at(column int) string {
	if column < len(r.fields) {
		return r.fields[column]
	}
	return ""
}

// names reports whether any of the words is an end of some row.
func (t *table) names(words ...string) bool {
	return slices.ContainsFunc(t.rows, func(r row) bool {
		return slices.ContainsFunc(words, func(word string) bool { return word != "" && (word == r.at(t.from) || word == r.at(t.to)) })
	})
}

// aboveNumbers reports whether some title is a word, and all its column's fields are values.
func (t *table) aboveNumbers() bool {
	for column, title := range t.titles {
		if !isValue(title) && !slices.ContainsFunc(t.rows, func(r row) bool { return !isValue(r.at(column)) }) {
			return len(t.rows) > 0
		}
	}
	return false
}

func (t *table) connected() bool {
	ids, joined := map[string]simple.Node{}, simple.NewUndirectedGraph()
	for _, r := range t.rows {
		for _, name := range [...]string{r.at(t.from), r.at(t.to)} {
			if _, known := ids[name]; !known {
				ids[name] = simple.Node(len(ids))
			}
		}
		if r.at(t.from) != r.at(t.to) {
			joined.SetEdge(simple.Edge{F: ids[r.at(t.from)], T: ids[r.at(t.to)]})
		}
	}
	return len(topo.ConnectedComponents(joined)) == 1
}

// findHeader takes a row for one only if its words are no nodes, and those of the rows above it neither.
func findHeader(rows []row, given *bool) (table, error) {
	bare := table{rows: rows, to: 1}
	if len(rows) == 0 || given != nil && !*given {
		return bare, nil
	}
	doubt := func(r row) error {
		return fmt.Errorf("line %d, with %s, could be a header or an edge; give --header or --no-header", r.line, list(r.fields, 4))
	}
	var above []string
	for i, r := range rows[:min(len(rows), mostTitles+1)] {
		if t, named := headedBy(rows, i); named && (given != nil || len(t.rows) > 0 && !t.names(append(above, t.titles[t.from], t.titles[t.to])...)) {
			if given == nil && i > 0 && len(rows[i-1].filled()) == len(r.filled()) && !strings.EqualFold(t.titles[t.from], "source") && !t.aboveNumbers() {
				return t, doubt(r)
			}
			t.notes = []string{fmt.Sprintf("line %d is the header", r.line)}
			if i > 0 {
				t.notes[0] += ", and the lines above it are titles"
			}
			return t, nil
		}
		above = append(above, r.fields...)
	}
	t, _ := headedBy(rows, 0)
	switch strangers := !t.names(t.titles...); {
	case given != nil || strangers && t.aboveNumbers():
		t.notes = []string{fmt.Sprintf("line %d is the header", rows[0].line)}
		return t, nil
	case strangers && len(t.rows) > 1 && len(t.titles) > 1 && !slices.ContainsFunc(rows[0].fields, isValue) && t.connected():
		return t, doubt(rows[0])
	}
	return bare, nil
}

// choose takes the columns of the ends by their titles or their numbers.
func (t *table) choose(columns []string) error {
	var found []int
	for _, name := range columns {
		column := slices.IndexFunc(t.titles, func(title string) bool { return strings.EqualFold(title, name) })
		if n, err := strconv.Atoi(name); column < 0 && err == nil {
			column = n - 1
		}
		found = append(found, column)
	}
	if len(found) != 2 || min(found[0], found[1]) < 0 || found[0] == found[1] {
		return fmt.Errorf("--columns needs two titles, or two numbers from 1; the titles are: %s", cmp.Or(list(t.titles, 20), "none"))
	}
	t.from, t.to = found[0], found[1]
	return nil
}
