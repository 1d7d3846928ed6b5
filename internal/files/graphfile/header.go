package graphfile

import (
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/gonum/graph/simple"
	"gonum.org/v1/gonum/graph/topo"

	"github.com/veilhop/veilhop/internal/files/table"
)

// A listing is a table with a row for each edge, or for each demand.
type listing struct {
	// Header has no titles if the table has none.
	table.Header
	rows []table.Row
	// from and to are the columns of the ends, and named says that their titles tell so.
	from, to int
	named    bool
	notes    []string
}

// headedBy returns the listing that rows[i] would be the header of.
func headedBy(rows []table.Row, i int) *listing {
	l := &listing{Header: table.NewHeader(rows[i], rows[i+1:])}
	l.rows = slices.DeleteFunc(slices.Clone(rows[i+1:]), l.Repeats)
	if !l.RowNames {
		l.Titles = stackedTitles(rows[:i], l.Titles)
	}
	l.findEnds()
	note := fmt.Sprintf("line %d is the header", rows[i].Line)
	if i > 0 {
		note += ", and the lines above it are titles"
	}
	if l.RowNames {
		note += "; each row starts with R's name for it"
	}
	l.notes = []string{note}
	return l
}

// stackedTitles fills the empty titles from the rows above, where pandas puts those of an aggregate.
func stackedTitles(above []table.Row, titles []string) []string {
	stacked := slices.Clone(titles)
	for column, title := range titles {
		if title != "" {
			continue
		}
		for _, r := range above {
			if r.At(0) == "" && len(r.Fields) == len(titles) {
				stacked[column] = strings.TrimSpace(stacked[column] + " " + r.At(column))
			}
		}
	}
	return stacked
}

// names reports whether any of the words is an end of some row.
func (l *listing) names(words ...string) bool {
	return slices.ContainsFunc(l.rows, func(r table.Row) bool {
		return slices.ContainsFunc(words, func(word string) bool { return word != "" && (word == r.At(l.from) || word == r.At(l.to)) })
	})
}

// allValues reports whether a column has no words.
func (l *listing) allValues(column int) bool {
	return all(l.rows, func(r table.Row) bool { return isValue(r.At(column)) })
}

// aboveNumbers reports whether some title is a word, and all its column's fields are values.
func (l *listing) aboveNumbers() bool {
	for column, title := range l.Titles {
		if !isValue(title) && l.allValues(column) {
			return len(l.rows) > 0
		}
	}
	return false
}

func (l *listing) connected() bool {
	ids, joined := map[string]simple.Node{}, simple.NewUndirectedGraph()
	for _, r := range l.rows {
		from, to := r.At(l.from), r.At(l.to)
		for _, name := range [...]string{from, to} {
			_, known := ids[name]
			if !known {
				ids[name] = simple.Node(len(ids))
			}
		}
		if from != to {
			joined.SetEdge(simple.Edge{F: ids[from], T: ids[to]})
		}
	}
	return len(topo.ConnectedComponents(joined)) == 1
}

// findHeader takes a row for one only if its words are no nodes, and those of the rows above it neither.
// Given, unless nil, says whether there is one.
func findHeader(rows []table.Row, given *bool) (*listing, error) {
	bare := &listing{rows: rows, to: 1}
	if len(rows) == 0 || given != nil && !*given {
		return bare, nil
	}
	first := titlesAbove(rows)
	measures := slices.ContainsFunc(rows[first].Fields[min(2, len(rows[first].Fields)):], measureTitle.MatchString)
	if first == len(rows)-1 && (namesEnds(rows[first].Fields) || measures) {
		return headedBy(rows, first), nil
	}
	var above []string
	for i, r := range rows[:min(len(rows), table.MostTitles+1)] {
		if namesEnds(r.Fields) {
			l := headedBy(rows, i)
			strangers := len(l.rows) > 0 && !l.names(slices.Concat(above, []string{l.Title(l.from), l.Title(l.to)})...)
			likeRowAbove := i > 0 && len(rows[i-1].Filled()) == len(r.Filled())
			switch {
			case given != nil:
				return l, nil
			case strangers && likeRowAbove && !strings.EqualFold(l.Title(l.from), "source") && !l.aboveNumbers():
				return nil, headerInDoubt(r)
			case strangers:
				return l, nil
			}
		}
		above = append(above, r.Fields...)
	}
	l := headedBy(rows, first)
	strangers := !l.names(l.Titles...)
	switch {
	case given != nil, strangers && (measures || l.aboveNumbers() || len(l.rows) > 0 && namesRoles(l.Titles)), l.Titles[0] == "" && l.numbersRows(0):
		return l, nil
	case strangers && l.couldBeHeader(rows[first]):
		return nil, headerInDoubt(rows[first])
	}
	return bare, nil
}

// couldBeHeader is for a row whose words are no nodes. It would be an edge apart from all the others.
func (l *listing) couldBeHeader(r table.Row) bool {
	return len(l.rows) > 1 && len(r.Fields) > 1 && !slices.ContainsFunc(r.Fields, isValue) && l.connected()
}

func headerInDoubt(r table.Row) error {
	return fmt.Errorf("line %d, with %s, could be a header or an edge; give --header or --no-header", r.Line, list(r.Fields, 4))
}

// checkFirstRow is for a listing without a header, once an option has moved its ends.
func (l *listing) checkFirstRow() error {
	rest := &listing{rows: l.rows[1:], from: l.from, to: l.to}
	if !rest.names(l.rows[0].Fields...) && rest.couldBeHeader(l.rows[0]) {
		return headerInDoubt(l.rows[0])
	}
	return nil
}

// titlesAbove counts the rows at the top that have one field, and so can be neither a header nor an edge.
func titlesAbove(rows []table.Row) int {
	first := slices.IndexFunc(rows, func(r table.Row) bool { return len(r.Filled()) > 1 })
	if first < 0 || first > table.MostTitles {
		return 0
	}
	return first
}

// align refuses the rows that are longer than the header, unless a number in the last column explains that.
func (l *listing) align(d table.Dialect) (err error) {
	if l.Titles == nil {
		return nil
	}
	endsInNumber := max(l.from, l.to) < len(l.Titles)-1
	for i, r := range l.rows {
		if endsInNumber {
			l.rows[i], err = l.Rejoin(r, d)
		} else {
			err = l.Check(r)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
