package graphfile

import (
	"slices"
	"strconv"
	"strings"
)

// A matrix has a row and a column for each node.
type matrix struct {
	names []string
	rows  []row // without their names
}

// matrixOf returns nil unless the rows are a square of numbers. Without names, nodes count from 0.
func matrixOf(rows []row) (m *matrix, named bool) {
	if len(rows) < 2 {
		return nil, false
	}
	n, header := len(rows)-1, rows[0].fields
	m = &matrix{}
	for _, r := range rows[1:] {
		m.names, m.rows = append(m.names, r.at(0)), append(m.rows, row{r.line, r.fields[min(1, len(r.fields)):]})
	}
	named = n > 1 && (len(header) == n || len(header) == n+1 && !number.MatchString(header[0])) && slices.Equal(header[len(header)-n:], m.names)
	if !named && len(header) == n && !slices.ContainsFunc(header, isValue) { // titles, and rows in their order
		m, named = &matrix{header, rows[1:]}, true
	} else if !named {
		m = &matrix{rows: rows}
		for i := range rows {
			m.names = append(m.names, strconv.Itoa(i))
		}
	}
	if slices.ContainsFunc(m.rows, func(r row) bool {
		return len(r.fields) != len(m.names) || slices.ContainsFunc(r.fields, func(f string) bool { return f != "" && f != "-" && !number.MatchString(f) })
	}) {
		return nil, false
	}
	return m, named
}

// at returns nothing for a zero.
func (m *matrix) at(i, j int) string {
	mantissa, _, _ := strings.Cut(strings.ToLower(m.rows[i].fields[j]), "e")
	if strings.Trim(mantissa, "0.,+-") == "" {
		return ""
	}
	return m.rows[i].fields[j]
}

// every reports whether all entries are so.
func (m *matrix) every(is func(i, j int) bool) bool {
	for i := range m.rows {
		for j := range m.rows {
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

func (g *Graph) addMatrix(m *matrix) error {
	g.format, g.saidBy = "an adjacency matrix", "the matrix, from row to column"
	for _, name := range m.names {
		if _, err := g.declare(name); err != nil {
			return err
		}
	}
	symmetric, binary := m.symmetric(), m.binary()
	if !m.every(func(i, j int) bool {
		a := attributes{{"weight", m.at(i, j)}}
		if binary {
			a = nil
		}
		return m.at(i, j) == "" || symmetric && j < i || g.join(m.names[i], m.names[j], !symmetric, a) == nil
	}) {
		return errTooMany
	}
	return nil
}
