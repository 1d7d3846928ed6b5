package graphfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/files/table"
)

const demandColumnsOption = "--demand-columns"

var (
	// amountTitles are those of the amount, the surer ones first.
	amountTitles = []*regexp.Regexp{
		regexp.MustCompile(`(?i)^(demand|traffic|volume|amount)`),
		regexp.MustCompile(`(?i)^(value|rate|weight|load|bandwidth|bytes|[kmgt]?(bps|bit))`),
	}
	// notAmount matches titles such as demand_id, demandID and traffic class.
	notAmount = regexp.MustCompile(`(?i:(^|[ _.-])(id|no\.?|nr\.?|num|number|index|key|name|type|class|priority|rank|year|date|time|timestamp|units?))$|[a-z]I[Dd]$|#$`)
	// otherQuantity matches the titles of times, dates, ports and measures of a link. It spares calls_per_hour.
	// It decides no choice between columns, since day beside night is an amount.
	otherQuantity = regexp.MustCompile(`(?i)^((start|end|first|last|begin|src|source|dst|dest|destination|target|unix|utc|local|time|link|[sd])[ _.-]?)?` +
		`(t|ts|time|timestamp|datetime|date|epoch|second|minute|hour|day|weekday|week|month|quarter|year|slot|step|period|interval|` +
		`port|vlan|proto|protocol|asn?|uid|uuid|seq|delay|latency|rtt|jitter|loss|dist|distance|km|hops)` +
		`([ _.-]?of[ _.-]?[a-z]+|[ _.-]*[(\[]?(s|sec|ms|us|µs|ns|utc|km|m)[)\]]?)?$|(?i:[ _.-]port|[ _.-]at)$`)
	unitTitle = regexp.MustCompile(`(?i)(^|[ _.-])units?$`)
)

// demandsIn reads a table of either shape.
func (g *Graph) demandsIn(rows []table.Row, dialect table.Dialect) ([]rawDemand, error) {
	if g.DemandColumns == nil {
		m, err := demandMatrix(rows, g.hasNumeral())
		if err != nil {
			return nil, err
		}
		if m != nil {
			return g.matrixDemands(m)
		}
	}
	if len(rows) > 1 && isStacked(rows[0].Fields) && isEntry(rows[1].At(2)) && !namesEnds(rows[1].Fields) {
		return g.listedDemands(headedBy(rows, 0), dialect, g.DemandColumns)
	}
	l, err := headerFor(rows, g.demandsHaveHeader(rows), g.DemandColumns)
	if errors.Is(err, errTooWide) {
		return nil, err
	}
	if err != nil {
		return nil, errors.New("give the columns the titles source, target and demand")
	}
	return g.listedDemands(l, dialect, g.DemandColumns)
}

// demandMatrix returns nil for a table that is none.
func demandMatrix(rows []table.Row, isNode func(string) bool) (*matrix, error) {
	if len(rows) == 0 {
		return nil, nil
	}
	bare := bareMatrix(rows)
	// Titles have no nodes.
	first := slices.IndexFunc(rows, func(r table.Row) bool { return namesEnds(r.Fields) || slices.ContainsFunc(r.Fields, isNode) })
	if first >= 0 && first <= table.MostTitles {
		rows = rows[first:]
	}
	labelled, titled := labelledMatrix(rows, isNode), titledMatrix(rows)
	words := rows[0].Filled()
	nodesAbove := !slices.ContainsFunc(words, isValue) && !namesEnds(words) && len(words) > 2 && most(words, isNode) && (all(words, isNode) || len(words) > 3)
	switch {
	case labelled != nil:
		return labelled, nil
	case titled != nil && !titled.numbered && most(titled.names, isNode):
		return titled, nil
	case bare != nil && !couldBeListed(bare), titled != nil && titled.numbered && all(titled.names, isNode) && !couldBeListed(titled):
		return nil, errors.New("a matrix of demands needs the nodes' names above its columns, and beside its rows (index=True in pandas); " +
			"if each row is one demand, give " + demandColumnsOption + " FROM,TO,AMOUNT")
	case nodesAbove:
		return nil, fmt.Errorf("line %d has the nodes' names, as above a matrix, but no rows follow that each start with a node's name", rows[0].Line)
	}
	return nil, nil
}

// couldBeListed reports whether a square of numbers is more likely rows of source, target and amount.
func couldBeListed(m *matrix) bool { return len(m.names) == 3 && !m.hollow() }

// isStacked is true of the header that pandas writes for stack(), which has no titles for the ends.
func isStacked(titles []string) bool {
	return len(titles) == 3 && titles[0] == "" && titles[1] == ""
}

// demandsHaveHeader goes by the graph's nodes, and is nil where those leave it open.
func (g *Graph) demandsHaveHeader(rows []table.Row) *bool {
	if len(rows) == 0 || namesEnds(rows[0].Fields) {
		return nil
	}
	isNode := g.hasNode()
	if isNode(rows[0].At(0)) && isNode(rows[0].At(1)) {
		return new(false)
	}
	if !slices.ContainsFunc(rows[0].Filled(), isValue) && !slices.ContainsFunc(rows[0].Fields, isNode) && len(rows[0].Filled()) > 2 {
		return new(true)
	}
	return nil
}

// matrixDemands leaves the columns that are no node's and hold no number, such as one of remarks.
func (g *Graph) matrixDemands(m *matrix) (demands []rawDemand, err error) {
	if m.fault != nil {
		return nil, m.fault
	}
	isNode := g.hasNode()
	var unused []string
	for i, name := range m.names {
		hasNumber := slices.ContainsFunc(m.rows, func(r table.Row) bool { return isAmount(r.At(m.columnOf[i])) })
		if m.rowOf[i] < 0 && !isNode(name) && !hasNumber {
			unused = append(unused, name)
			m.columnOf[i] = -1
		}
	}
	g.say("demands: a matrix, %s", m.direction())
	if unused != nil {
		g.say("demands: unused columns: %s", list(unused, 32))
	}
	for i, from := range m.names {
		for j, to := range m.names {
			amount, line := m.entry(i, j)
			if amount != "" && len(demands) <= maxEdges {
				demands = append(demands, rawDemand{line: line, from: from, to: to, amount: amount})
			}
		}
	}
	return demands, nil
}

func isAmount(field string) bool {
	digits, _ := splitQuantity(field)
	return table.IsNumber(digits)
}

// listedDemands says which column it took for what. The columns that are given may be nil.
func (g *Graph) listedDemands(l *listing, dialect table.Dialect, given []string) (demands []rawDemand, err error) {
	amount := -1
	if given != nil {
		chosen, err := l.choose(demandColumnsOption, given, 3)
		if err != nil {
			return nil, err
		}
		l.from, l.to, amount = chosen[0], chosen[1], chosen[2]
	}
	err = l.align(dialect)
	if err != nil || len(l.rows) == 0 {
		return nil, err
	}
	if given == nil {
		amount, err = l.findAmount(g.hasNode(), g.hasNumeral())
		if err != nil {
			return nil, err
		}
	}
	unit := l.findUnit(amount)
	for _, r := range l.rows {
		demands = append(demands, rawDemand{r.Line, r.At(l.from), r.At(l.to), r.At(amount), r.At(unit)})
	}
	g.say("demands: %s", l.describe(amount, unit))
	return demands, nil
}

// findAmount also corrects ends that were only guessed.
func (l *listing) findAmount(isNode, isNumeral func(string) bool) (int, error) {
	const settle = "give " + demandColumnsOption + " FROM,TO,AMOUNT"
	if l.Titles == nil {
		for _, r := range l.rows {
			if r.Width() != 3 && (r.Width() != 4 || !isTrafficUnit(r.At(3))) {
				return 0, fmt.Errorf("line %d has %d fields; a demand is a source, a target and an amount, and for further columns, add a header or %s", r.Line, r.Width(), settle)
			}
		}
		return 2, nil
	}
	err := l.findEndsByNodes(isNode, isNumeral)
	if err != nil {
		return 0, fmt.Errorf("%w; %s", err, settle)
	}
	candidates := l.amountCandidates()
	for _, pattern := range amountTitles {
		fitting := slices.DeleteFunc(slices.Clone(candidates), func(column int) bool { return !pattern.MatchString(l.Titles[column]) })
		if len(fitting) > 0 {
			candidates = fitting
			break
		}
	}
	switch len(candidates) {
	case 0:
		return 0, fmt.Errorf("none of %s holds the amounts; give a column of numbers the title demand, or %s", list(l.Titles, 20), settle)
	case 1:
		title := l.Title(candidates[0])
		if otherQuantity.MatchString(title) {
			return 0, fmt.Errorf("%s is by its title a time, a date, a port or a measure of a link, and no amount; add a column demand, or if it is the amount, %s", list([]string{title}, 1), settle)
		}
		return candidates[0], nil
	}
	return 0, fmt.Errorf("both %s could be the amount; %s", list([]string{l.Title(candidates[0]), l.Title(candidates[1])}, 2), settle)
}

// findEndsByNodes takes the columns that hold the graph's nodes, unless the titles name the ends.
func (l *listing) findEndsByNodes(isNode, isNumeral func(string) bool) error {
	if l.named {
		return l.checkTitlesOfEnds()
	}
	if isStacked(l.Titles) {
		l.from, l.to = 0, 1
		return nil
	}
	ends := slices.DeleteFunc(l.columnsOf(isNode), func(column int) bool { return rowTitle.MatchString(l.Titles[column]) })
	if len(ends) < 2 {
		ends = slices.DeleteFunc(l.columnsOf(isNumeral), l.namesRows)
	}
	switch {
	case len(ends) > 2 && len(l.Titles) > 3:
		return fmt.Errorf("each of %s could hold the nodes", list([]string{l.Title(ends[0]), l.Title(ends[1]), l.Title(ends[2])}, 3))
	case len(ends) < 2:
		return fmt.Errorf("a demand needs two ends, and no two of %s hold the graph's nodes under a title that an end could have", list(l.Titles, 20))
	}
	l.from, l.to = ends[0], ends[1]
	l.orient()
	return nil
}

// columnsOf returns those that mostly hold nodes, unless their title is that of an id or a quantity.
func (l *listing) columnsOf(isNode func(string) bool) (columns []int) {
	for column, title := range l.Titles {
		var fields []string
		for _, r := range l.rows {
			fields = append(fields, r.At(column))
		}
		titlesAmount := slices.ContainsFunc(amountTitles, func(pattern *regexp.Regexp) bool { return pattern.MatchString(title) })
		isQuantity := measureTitle.MatchString(title) || titlesAmount && l.allValues(column)
		if most(fields, isNode) && !strings.EqualFold(title, "id") && !isQuantity {
			columns = append(columns, column)
		}
	}
	return columns
}

// namesRows goes by a column's title, but for an index that repeats, as pandas's melt leaves the sources.
func (l *listing) namesRows(column int) bool {
	melted := l.Titles[column] == "index" && !l.distinct(column)
	return rowTitle.MatchString(l.Titles[column]) && !melted
}

// amountCandidates returns the columns with numbers that are neither ends nor ids.
func (l *listing) amountCandidates() (columns []int) {
	for column, title := range l.Titles {
		hasNumber := slices.ContainsFunc(l.rows, func(r table.Row) bool { return isAmount(r.At(column)) })
		isID := notAmount.MatchString(title) || rowTitle.MatchString(title) && (title != "" || column < l.from)
		if hasNumber && !isID && column != l.from && column != l.to {
			columns = append(columns, column)
		}
	}
	if len(columns) > 1 && columns[0] < min(l.from, l.to) && l.numbersRows(columns[0]) {
		return columns[1:]
	}
	return columns
}

func isTrafficUnit(field string) bool {
	s, known := scaleOf(field)
	return known && s.hasSize && len(field) > 1
}

// findUnit returns the column with the unit of the amounts, or -1. Of several, it is the first behind them.
func (l *listing) findUnit(amount int) int {
	width := max(len(l.Titles), len(l.rows[0].Fields))
	for step := 1; step < width; step++ {
		column := (amount + step) % width
		if column == l.from || column == l.to || l.allValues(column) {
			continue
		}
		byContent := all(l.rows, func(r table.Row) bool { return r.At(column) == "" || isTrafficUnit(r.At(column)) })
		if byContent || unitTitle.MatchString(l.Title(column)) {
			return column
		}
	}
	return -1
}

func (l *listing) describe(amount, unit int) string {
	name := func(column int) string { return list([]string{l.Title(column)}, 1) }
	text := fmt.Sprintf("the sources are in %s, the targets in %s, and the amounts in %s", name(l.from), name(l.to), name(amount))
	if unit >= 0 {
		text += ", with their units in " + name(unit)
	}
	var left []string
	for column := range max(len(l.Titles), len(l.rows[0].Fields)) {
		if !slices.Contains([]int{l.from, l.to, amount, unit}, column) {
			left = append(left, l.Title(column))
		}
	}
	if left != nil {
		text += "; unused: " + list(left, 32)
	}
	return text
}
