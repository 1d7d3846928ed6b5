package graphfile

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/files/table"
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
	if errors.Is(err, errNoTable) {
		return fmt.Errorf("%w; export the graph as %s", err, known)
	}
	if err != nil {
		return err
	}
	separator, err := s.separator(g.Separator)
	if errors.Is(err, errSeparator) {
		return fmt.Errorf("%w; give --separator , or --separator space", err)
	}
	if err != nil {
		return err
	}
	directed := s.remarked(oneWayRemark)
	if directed || s.remarked(twoWayRemark) {
		g.saidBy = "the remark at the top"
	}
	if len(s.remarks) > 0 {
		words := wordsOf(s.split(separator))
		s.reclaim(separator, func(name string) bool { return words[name] })
	}
	if len(s.remarks) > 0 {
		g.say("lines taken for remarks: %d", len(s.remarks))
	}
	rows := s.split(separator)
	g.dialect = table.NewDialect(separator, g.dialect.Decimal, rows)
	if g.Format == "adjacency" {
		return g.addNeighbours(rows, directed)
	}
	if g.isOpen() {
		err = s.checkForeign(rows)
		if err != nil {
			return err
		}
	}
	m, err := g.matrixIn(rows)
	if err != nil {
		return err
	}
	if m != nil {
		return g.addMatrix(m)
	}
	l, err := g.edgesIn(rows)
	if err != nil {
		return err
	}
	return g.addRows(l, directed, s.remarked(bipartiteRemark))
}

// isOpen reports whether neither an option nor a remark says what kind of table it is.
func (g *Graph) isOpen() bool { return g.Format == "" && g.Columns == nil && g.saidBy == "" }

func wordsOf(rows []table.Row) map[string]bool {
	words := map[string]bool{}
	for _, r := range rows {
		for _, field := range r.Fields {
			words[field] = true
		}
	}
	return words
}

// checkForeign refuses the formats that only their remarks tell from a list of edges.
func (s *sheet) checkForeign(rows []table.Row) error {
	if s.remarked(adjacencyRemark) {
		return errors.New("this looks like NetworkX's adjacency list, which tears names with spaces apart; give --format adjacency if it has none")
	}
	if len(s.remarks) == 0 || len(s.remarks) > topology.MaxNodes || s.remarks[0].Line > 1 {
		return nil
	}
	remarks := map[string]bool{}
	for _, r := range s.remarks[1:] {
		remarks[r.Text] = true
	}
	isRemarked := func(r table.Row) bool { // a neighbour's name, which may have spaces, and perhaps a weight
		return remarks["# "+strings.Join(r.Fields, " ")] || remarks["# "+strings.Join(r.Fields[:len(r.Fields)-1], " ")]
	}
	if slices.ContainsFunc(rows, isRemarked) {
		return fmt.Errorf("this looks like LGL, since a remark is a node's name; export it as %s, or remove the remarks if it is a list of edges", known)
	}
	return nil
}

// matrixIn returns nil for a table that is none.
func (g *Graph) matrixIn(rows []table.Row) (*matrix, error) {
	if g.Format != "matrix" && !g.isOpen() {
		return nil, nil
	}
	labelled, titled, bare := labelledMatrix(rows, nil), titledMatrix(rows), bareMatrix(rows)
	m := cmp.Or(labelled, titled, bare)
	switch {
	case m == nil && g.Format == "matrix":
		return nil, errors.New("this is no matrix: it needs numbers, and either the nodes' names above and beside them, or as many rows as columns")
	case m == labelled, g.Format == "matrix":
		return m, nil
	case m.numbered:
		return numberedMatrix(m)
	case m == bare && len(rows) == 2:
		return nil, nil
	case m.binary(), m.hollow() && (m == titled || m.symmetric()), m == titled && len(m.names) > 2 && m.symmetric():
		return m, nil
	case m == titled, m.hollow(), len(rows) > 4:
		return nil, errSquare
	}
	return nil, nil
}

var errSquare = errors.New("this square of numbers could be a matrix or a list of edges; give --format matrix or --format edges")

// numberedMatrix weighs a square below a row of numbers, which are its nodes or else the first edge.
// It returns nil for a list of edges.
func numberedMatrix(m *matrix) (*matrix, error) {
	size := len(m.names)
	switch {
	case size == 2:
		return nil, nil
	case m.fault != nil:
		return nil, m.fault
	case m.unweighted(), m.hollow() && m.symmetric(), m.hollow() && m.counted() && size > 3:
		return m, nil
	case m.hollow(), m.symmetric(), m.counted() && size > 3:
		return nil, errSquare
	}
	return nil, nil
}

// edgesIn finds the header and the ends, and says so.
func (g *Graph) edgesIn(rows []table.Row) (*listing, error) {
	l, err := headerFor(rows, g.Header, g.Columns)
	if errors.Is(err, errTooWide) {
		return nil, fmt.Errorf("%w; give --format adjacency if each line is a node and its neighbours", err)
	}
	if err != nil {
		return nil, err
	}
	if l.Titles != nil && len(l.rows) == 0 {
		return nil, errors.New("there is a header, and no edge below it; give --no-header if that line is an edge")
	}
	err = g.settleEnds(l)
	if err != nil {
		return nil, err
	}
	err = cmp.Or(l.align(g.dialect), l.checkNames())
	if err == nil && l.Titles == nil && g.isOpen() {
		err = l.checkBare(g.dialect.Separator)
	}
	if err != nil {
		return nil, err
	}
	g.format = "a list of edges"
	g.notes = append(g.notes, l.notes...)
	if l.Titles != nil || len(rows) > 0 && len(rows[0].Fields) > 2 {
		g.say("the ends are in %s", list([]string{l.Title(l.from), l.Title(l.to)}, 2))
	}
	return l, nil
}

// settleEnds takes those that --columns gives, or else checks the ones that were found.
func (g *Graph) settleEnds(l *listing) error {
	if g.Columns == nil && (l.Titles != nil || g.isOpen()) {
		return l.checkEnds()
	}
	if g.Columns == nil {
		return nil
	}
	ends, err := l.choose("--columns", g.Columns, 2)
	if err != nil {
		return err
	}
	l.from, l.to = ends[0], ends[1]
	if l.Titles == nil && g.Header == nil {
		return l.checkFirstRow()
	}
	return nil
}

// checkNames refuses a row that lacks an end.
func (l *listing) checkNames() error {
	for _, r := range l.rows {
		for _, end := range [...]int{l.from, l.to} {
			name := r.At(end)
			switch {
			case table.IsCellError(name):
				return fmt.Errorf("line %d has a spreadsheet's error, %s, in place of a name", r.Line, name)
			case name != "" && name != "-":
			case r.Line == l.rows[0].Line && slices.ContainsFunc(r.Fields, isUnit):
				return fmt.Errorf("line %d has units and no edge; remove it, and put them in the titles, as in delay_ms", r.Line)
			case name != "":
			case l.Titles != nil:
				return fmt.Errorf("line %d: an edge needs two names, and %s is empty; correct or remove the line", r.Line, list([]string{l.Title(end)}, 1))
			default:
				return fmt.Errorf("line %d: an edge needs two names; correct or remove the line, or give --format adjacency if each line is a node and its neighbours", r.Line)
			}
		}
	}
	return nil
}

func isUnit(field string) bool { return units[strings.Trim(strings.ToLower(field), "()[]")].scale != 0 }

// checkBare refuses rows without a header that may not be edges.
func (l *listing) checkBare(separator rune) error {
	const settle = "give --format adjacency if each line is a node and its neighbours, or --format edges if further columns describe the edge"
	names := l.setOf(l.from)
	maps.Copy(names, l.setOf(l.to))
	for _, r := range l.rows {
		further, first := r.Fields[l.to+1:], l.rows[0]
		switch {
		case separator == ' ' && !all(further, isValue):
			return fmt.Errorf("line %d has %d words, and an edge is two names and optional numbers; put names with spaces in quotes, or %s", r.Line, len(r.Fields), settle)
		case len(r.Filled()) != len(first.Filled()):
			return fmt.Errorf("line %d has %d fields, and line %d has %d; %s", r.Line, len(r.Filled()), first.Line, len(first.Filled()), settle)
		case slices.ContainsFunc(further, func(f string) bool { return names[f] && !isValue(f) }):
			return fmt.Errorf("line %d names more than two nodes; %s", r.Line, settle)
		}
	}
	return nil
}

// keys returns the attribute that each column is, and nothing for the ends.
func (l *listing) keys() ([]string, error) {
	width := 0
	for _, r := range l.rows {
		width = max(width, len(r.Fields))
	}
	keys := make([]string, width)
	for column := range keys {
		if column == l.from || column == l.to {
			continue
		}
		key := keyAmong(l.Title(column), l.Titles)
		if slices.Contains(keys, key) && measureTitle.MatchString(key) {
			return nil, fmt.Errorf("two columns have the title %s; rename or remove one", list([]string{key}, 1))
		}
		if slices.Contains(keys, key) {
			key = fmt.Sprint("column ", column+1)
		}
		keys[column] = key
	}
	return keys, nil
}

func (g *Graph) addRows(l *listing, directed, bipartite bool) error {
	var sides [2]string
	if bipartite {
		sides = [2]string{"L", "R"}
		g.say("the graph is bipartite, and numbers its sides apart; their nodes are named L1 and R1, and so on")
	}
	keys, err := l.keys()
	if err != nil {
		return err
	}
	var ends []string
	for _, r := range l.rows {
		ends = append(ends, r.At(l.from), r.At(l.to))
	}
	spelled := numeralsOf(ends)
	g.sayNumerals(spelled)
	for _, r := range l.rows {
		var a attributes
		for column, key := range keys {
			field := r.At(column)
			switch {
			case key == "":
			case strings.HasPrefix(field, "{"):
				a.add(dictionary(field))
			default:
				a.put(key, field)
			}
		}
		err = g.join(sides[0]+spelled.read(r.Fields[l.from]), sides[1]+spelled.read(r.Fields[l.to]), directed, a)
		if err != nil {
			return err
		}
	}
	return nil
}

// dictionary reads one of Python's.
func dictionary(field string) (items []item) {
	for _, match := range entry.FindAllStringSubmatch(field, maxAttributes) {
		items = append(items, item{key: match[1], value: match[2] + match[3]})
	}
	return items
}

func (g *Graph) addNeighbours(rows []table.Row, directed bool) error {
	g.format = "a list of each node's neighbours"
	spelled := numeralsOf(slices.Collect(maps.Keys(wordsOf(rows))))
	g.sayNumerals(spelled)
	for _, r := range rows {
		if r.At(0) == "" {
			return fmt.Errorf("line %d: the node's name is missing", r.Line)
		}
		g.vertex(spelled.read(r.At(0)))
	}
	for _, r := range rows {
		for _, to := range r.Filled()[1:] {
			err := g.join(spelled.read(r.Fields[0]), spelled.read(to), directed, nil)
			if err != nil {
				return err
			}
		}
	}
	return nil
}
