package graphfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/model/topology"
)

var (
	// KONECT and SNAP give the direction in a remark.
	oneWayRemark    = regexp.MustCompile(`(?i)^(% *asym\b|# *directed graph)`)
	twoWayRemark    = regexp.MustCompile(`(?i)^(% *(sym|bip)\b|# *undirected graph)`)
	bipartiteRemark = regexp.MustCompile(`(?i)^% *bip\b`)
	adjacencyRemark = regexp.MustCompile(`^# GMT `)
	// entry is one of the attributes that NetworkX writes behind an edge.
	entry = regexp.MustCompile(`['"]([^'"]+)['"]: *(?:['"]([^'"]*)['"]|(?:[\w.]+\()?([^,})]+))`)
)

// readTable reads a list of edges, a list of each node's neighbours, or a matrix.
func (g *Graph) readTable(source string) error {
	s, err := readSheet(source)
	if err != nil {
		return err
	}
	separator, err := s.separator(g.Separator)
	if err != nil {
		return err
	}
	rows, remarked := s.split(separator), func(r *regexp.Regexp) bool { return slices.ContainsFunc(s.remarks, r.MatchString) }
	if err := checkPoints(rows); err != nil {
		return err
	}
	directed := remarked(oneWayRemark)
	if directed || remarked(twoWayRemark) {
		g.saidBy = "the remark at the top"
	}
	if len(s.remarks) > 0 {
		g.say("lines taken for remarks: %d", len(s.remarks))
	}
	open := g.Format == "" && g.Columns == nil && g.saidBy == ""
	switch m, named := matrixOf(rows); {
	case g.Format == "adjacency":
		return g.addNeighbours(rows, directed)
	case open && remarked(adjacencyRemark):
		return errors.New("this looks like NetworkX's adjacency list, which tears names with spaces apart; give --format adjacency if it has none")
	case open && strings.HasPrefix(source, "# ") && len(s.remarks) <= topology.MaxNodes && slices.ContainsFunc(rows, func(r row) bool { return slices.Contains(s.remarks[1:], "# "+r.at(0)) }):
		return fmt.Errorf("this looks like LGL, since a remark is a node's name; export it as %s, or give --format edges if it is that", known)
	case g.Format == "matrix" && m == nil:
		return errors.New("this is no matrix: it needs as many rows as columns, all numbers, and any names in the same order above and beside them")
	case g.Format == "matrix" || open && m != nil && (named || len(rows) > 2 && (m.binary() || m.symmetric() && m.hollow())):
		return g.addMatrix(m)
	case open && m != nil && len(rows) > 2 && (m.hollow() || len(rows) > 4):
		return errors.New("this square of numbers could be a matrix or a list of edges; give --format matrix or --format edges")
	}
	t, err := findHeader(rows, g.Header)
	if g.Columns != nil && g.Header == nil && len(rows) > 0 && slices.Contains(rows[0].fields, g.Columns[0]) && !number.MatchString(g.Columns[0]) {
		t, err = findHeader(rows, new(true))
	}
	if err == nil && g.Columns != nil {
		err = t.choose(g.Columns)
	}
	if err == nil {
		err = t.check(separator, open)
	}
	if err != nil {
		return err
	}
	g.format, g.notes = "a list of edges", append(g.notes, t.notes...)
	if t.titles != nil || len(rows) > 0 && len(rows[0].fields) > 2 {
		g.say("the ends are in %s", list([]string{t.title(t.from), t.title(t.to)}, 2))
	}
	return g.addRows(&t, directed, remarked(bipartiteRemark))
}

// check refuses rows that are no edges, or may not be.
func (t *table) check(separator rune, open bool) error {
	const settle = "give --format adjacency if each line is a node and its neighbours, or --format edges if further columns describe the edge"
	names := map[string]bool{}
	for _, r := range t.rows {
		if r.at(t.from) == "" || r.at(t.to) == "" {
			return fmt.Errorf("line %d: an edge needs two names; give --format adjacency if each line is a node and its neighbours, or export the graph as %s", r.line, known)
		}
		names[r.at(t.from)], names[r.at(t.to)] = true, true
	}
	for _, r := range t.rows {
		switch {
		case t.titles != nil && len(r.filled()) > len(t.titles):
			return fmt.Errorf("line %d has %d fields, and the header %d; put a name that holds the separator in quotes", r.line, len(r.fields), len(t.titles))
		case t.titles != nil || !open:
		case separator == ' ' && slices.ContainsFunc(r.fields[2:], func(f string) bool { return !isValue(f) }):
			return fmt.Errorf("line %d has %d words, and an edge is two names and optional numbers; put names with spaces in quotes, or %s", r.line, len(r.fields), settle)
		case len(r.filled()) != len(t.rows[0].filled()):
			return fmt.Errorf("line %d has %d fields, and line %d has %d; %s", r.line, len(r.filled()), t.rows[0].line, len(t.rows[0].filled()), settle)
		case slices.ContainsFunc(r.fields[2:], func(f string) bool { return names[f] && !isValue(f) }):
			return fmt.Errorf("line %d names more than two nodes; %s", r.line, settle)
		}
	}
	return nil
}

func (g *Graph) addRows(t *table, directed, bipartite bool) error {
	var sides [2]string
	if bipartite {
		sides = [2]string{"L", "R"}
		g.say("the graph is bipartite, and numbers its sides apart; their nodes are named L1 and R1, and so on")
	}
	for _, r := range t.rows {
		var a attributes
		for column, field := range r.fields[:min(len(r.fields), maxAttributes+3)] {
			switch {
			case column == t.from || column == t.to:
			case strings.HasPrefix(field, "{"):
				for _, match := range entry.FindAllStringSubmatch(field, maxAttributes) {
					a.set(match[1], match[2]+match[3])
				}
			default:
				a.set(t.title(column), field)
			}
		}
		if err := g.join(sides[0]+r.fields[t.from], sides[1]+r.fields[t.to], directed, a); err != nil {
			return err
		}
	}
	return nil
}

func (g *Graph) addNeighbours(rows []row, directed bool) error {
	g.format = "a list of each node's neighbours"
	for _, r := range rows {
		if g.vertex(r.at(0)); r.at(0) == "" {
			return fmt.Errorf("line %d: the node's name is missing", r.line)
		}
	}
	for _, r := range rows {
		for _, to := range r.filled()[1:] {
			if err := g.join(r.fields[0], to, directed, nil); err != nil {
				return err
			}
		}
	}
	return nil
}
