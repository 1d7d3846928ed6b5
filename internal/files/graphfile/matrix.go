package graphfile

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/veilhop/veilhop/internal/files/table"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A matrix has an entry for each two nodes. A pivot table may lack the rows or the columns of some, and have them in any order.
type matrix struct {
	names []string
	// rowOf and columnOf hold each node's, or -1.
	rowOf, columnOf []int
	rows            []table.Row // without their names
	// transposed says that the rows are the targets.
	transposed bool
	// unnamedRows says that only the columns have names.
	unnamedRows bool
	// numbered says that those names could be a row of numbers.
	numbered bool
	numerals numerals
	// fault says why it cannot be read, although it is a matrix.
	fault error
}

func newMatrix(beside, above []string, rows []table.Row) *matrix {
	m := &matrix{rows: rows}
	index := map[string]int{}
	place := func(names []string, places *[]int) {
		for at, name := range names {
			_, known := index[name]
			if !known {
				index[name] = len(m.names)
				m.names = append(m.names, name)
				m.rowOf = append(m.rowOf, -1)
				m.columnOf = append(m.columnOf, -1)
			}
			if (*places)[index[name]] >= 0 {
				m.fault = fmt.Errorf("the matrix has two rows, or two columns, for %.64q", name)
			}
			(*places)[index[name]] = at
		}
	}
	place(beside, &m.rowOf)
	place(above, &m.columnOf)
	for _, r := range rows {
		if r.Width() > len(above) {
			m.fault = fmt.Errorf("line %d has %d entries, and the matrix %d columns; put a name or a number that holds the separator in quotes", r.Line, r.Width(), len(above))
		}
	}
	if len(m.names) > topology.MaxNodes {
		m.fault = errTooMany
	}
	return m
}

// labelledMatrix returns nil unless the rows have names above and beside them, below any titles. Without
// isNode, it has only the names to go by.
func labelledMatrix(rows []table.Row, isNode func(string) bool) *matrix {
	rows = rows[titlesAbove(rows):]
	if len(rows) < 2 || namesEnds(rows[0].Fields) {
		return nil
	}
	header, body := rows[0].Fields, rows[1:]
	corner, above := header[0], header[1:]
	if all(body, func(r table.Row) bool { return len(r.Fields) == len(header)+1 }) && !slices.Contains(header, "") { // R writes no corner
		corner, above = "", header
	}
	if len(body[0].Filled()) == 1 && isEndTitle(body[0].At(0)) && !slices.Contains(above, body[0].At(0)) { // pandas can put the rows' title below that of the columns
		corner, body = body[0].At(0), body[1:]
	}
	var beside []string
	var entries []table.Row
	for _, r := range body {
		beside = append(beside, r.At(0))
		entries = append(entries, table.Row{Line: r.Line, Fields: r.Fields[1:]})
	}
	var spelled numerals
	if isNode == nil { // the ends of demands are spelled as the graph has them
		spelled = numeralsOf(slices.Concat(above, beside))
		above, beside = spelled.readAll(above), spelled.readAll(beside)
	}
	isBeside := map[string]bool{}
	for _, name := range beside {
		isBeside[name] = true
	}
	rowsTitle, _, _ := strings.Cut(strings.ReplaceAll(corner, "/", `\`), `\`)
	rowsTitle = strings.TrimSpace(rowsTitle)
	sameNodes := len(above) > 1 && slices.Equal(slices.Sorted(slices.Values(above)), slices.Sorted(slices.Values(beside)))
	switch {
	case number.MatchString(corner):
		return nil
	case sameNodes && (allEntries(entries) || corner == "" && !countsFromZero(above)):
	case countsFromZero(above) && countsFromZero(beside): // pandas's titles for a list that has none
		return nil
	case isNode != nil && !isNode(corner) && most(above, isNode) && most(beside, isNode):
	case isNode == nil && (corner == "" || isEndTitle(rowsTitle)) && allEntries(entries) && most(above, func(name string) bool { return isBeside[name] }):
	default:
		return nil
	}
	m := newMatrix(beside, above, entries)
	m.transposed = targetTitle.MatchString(rowsTitle) || targetRole.MatchString(rowsTitle)
	m.numerals = spelled
	return m
}

func isEndTitle(title string) bool {
	return sourceTitle.MatchString(title) || targetTitle.MatchString(title) || sourceRole.MatchString(title) || targetRole.MatchString(title)
}

// most reports whether more than half of the names are so.
func most(names []string, is func(string) bool) bool {
	others := slices.DeleteFunc(slices.Clone(names), is)
	return 2*len(others) < len(names)
}

func countsFromZero(names []string) bool { return slices.Equal(names, numbers(len(names))) }

func numbers(n int) (names []string) {
	for i := range n {
		names = append(names, strconv.Itoa(i))
	}
	return names
}

func isEntry(field string) bool {
	return isMissing(field) || number.MatchString(field) || table.IsNumber(field)
}

func allEntries(rows []table.Row) bool {
	return all(rows, func(r table.Row) bool { return all(r.Fields, isEntry) })
}

func isSquare(rows []table.Row) bool {
	return len(rows) > 1 && all(rows, func(r table.Row) bool { return len(r.Fields) == len(rows) }) && allEntries(rows)
}

// titledMatrix returns nil unless the rows are a square of numbers with names above it, and in their order.
func titledMatrix(rows []table.Row) *matrix {
	rows = rows[titlesAbove(rows):]
	if len(rows) == 0 {
		return nil
	}
	names := rows[0].Fields
	if len(names) != len(rows)-1 || !isSquare(rows[1:]) || slices.Contains(names, "") || namesEnds(names) {
		return nil
	}
	spelled := numeralsOf(names)
	names = spelled.readAll(names)
	m := newMatrix(names, names, rows[1:])
	m.unnamedRows = true
	m.numbered = slices.ContainsFunc(names, isValue)
	m.numerals = spelled
	if m.numbered && len(m.names) < len(names) {
		return nil
	}
	return m
}

// counted reports whether the names count from 0 or from 1.
func (m *matrix) counted() bool {
	return countsFromZero(m.names) || slices.Equal(m.names, numbers(len(m.names) + 1)[1:])
}

// totalTitle is what pandas, R and spreadsheets call the margins of a pivot table.
var totalTitle = regexp.MustCompile(`(?i)^(all|\(all\)|sum|(grand |row |column )?totals?|total result)$`)

const dropTotals = "looks like the totals of a pivot table; remove that row and column, or write the table without them (margins=False in pandas)"

// checkTotals refuses margins, which would be a node that is linked to all. They have a grand total, or only one side.
func (m *matrix) checkTotals() error {
	for i, name := range m.names {
		oneSided := m.rowOf[i] < 0 || m.columnOf[i] < 0
		if totalTitle.MatchString(name) && (oneSided || m.at(i, i) != "") {
			return fmt.Errorf("%q %s", name, dropTotals)
		}
	}
	return nil
}

// bareMatrix returns nil unless the rows are a square of numbers. Its nodes count from 0.
func bareMatrix(rows []table.Row) *matrix {
	if !isSquare(rows) {
		return nil
	}
	return newMatrix(numbers(len(rows)), numbers(len(rows)), rows)
}

// entry returns the line too, and nothing for a zero or a missing value.
func (m *matrix) entry(from, to int) (field string, line int) {
	if m.transposed {
		from, to = to, from
	}
	if m.rowOf[from] < 0 {
		return "", 0
	}
	r := m.rows[m.rowOf[from]]
	field = r.At(m.columnOf[to])
	mantissa, _, _ := strings.Cut(strings.ToLower(field), "e")
	if isMissing(field) || strings.Contains(mantissa, "0") && strings.Trim(mantissa, "0.,+-") == "" {
		return "", r.Line
	}
	return field, r.Line
}

func (m *matrix) at(from, to int) string {
	field, _ := m.entry(from, to)
	return field
}

// every reports whether all entries are so.
func (m *matrix) every(is func(i, j int) bool) bool {
	for i := range m.names {
		for j := range m.names {
			if !is(i, j) {
				return false
			}
		}
	}
	return true
}

func (m *matrix) symmetric() bool {
	return m.every(func(i, j int) bool { return m.at(i, j) == m.at(j, i) })
}

func (m *matrix) hollow() bool {
	return m.every(func(i, j int) bool { return i != j || m.at(i, j) == "" })
}

func (m *matrix) binary() bool {
	return m.every(func(i, j int) bool { return m.at(i, j) == "" || m.at(i, j) == "1" })
}

// unweighted is like binary, but also takes 1.0 for 1.
func (m *matrix) unweighted() bool {
	return m.every(func(i, j int) bool {
		digits, _ := wholeNumber(m.at(i, j))
		return m.at(i, j) == "" || digits == "1"
	})
}

func (m *matrix) direction() string {
	if m.transposed {
		return "from column to row, as its corner says"
	}
	if m.unnamedRows {
		return "from row to column, with its rows in the order of its columns"
	}
	return "from row to column"
}

func (g *Graph) addMatrix(m *matrix) error {
	if m.fault != nil {
		return m.fault
	}
	err := m.checkTotals()
	if err != nil {
		return err
	}
	g.sayNumerals(m.numerals)
	g.format, g.saidBy = "an adjacency matrix", "the matrix, "+m.direction()
	for _, name := range m.names {
		_, err := g.declare(name)
		if err != nil {
			return err
		}
	}
	symmetric, binary := m.symmetric(), m.binary()
	for i, from := range m.names {
		for j, to := range m.names {
			field, line := m.entry(i, j)
			if field == "" || symmetric && j < i {
				continue
			}
			if !isEntry(field) {
				return fmt.Errorf("line %d: the matrix has %.40q from %.64q to %.64q, which is no number", line, field, from, to)
			}
			var a attributes
			if !binary {
				a = attributes{{"weight", field}}
			}
			err := g.join(from, to, !symmetric, a)
			if err != nil {
				return err
			}
		}
	}
	return nil
}
