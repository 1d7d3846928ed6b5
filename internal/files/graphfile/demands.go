package graphfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/files/table"
)

// A demand is the traffic from one vertex to another.
type demand struct {
	from, to int
	amount   float64
}

func (g *Graph) byID(id string) int {
	if i, known := g.index[g.keyOf(id)]; known {
		return i
	}
	return -1
}

// byLabel returns a function like byID, for the names that the nodes will have.
func (g *Graph) byLabel() func(string) int {
	labels := map[string]int{}
	for i, name := range slices.Backward(g.uniqueNames(nil)) {
		labels[g.keyOf(name)] = i + 1
	}
	return func(name string) int { return labels[g.keyOf(name)] - 1 }
}

// spellings holds each id and label by its looseKey.
func (g *Graph) spellings() map[string]string {
	spellings := map[string]string{}
	for i, name := range g.uniqueNames(nil) {
		spellings[looseKey(g.vertices[i].id)] = g.vertices[i].id
		spellings[looseKey(name)] = name
	}
	return spellings
}

// hasNode returns a test of whether a word is like some node's id or label. That tells the shape of a table.
func (g *Graph) hasNode() func(string) bool {
	spellings := g.spellings()
	return func(word string) bool { return spellings[looseKey(word)] != "" }
}

// unknownNode explains why a demand's end was not found.
func (g *Graph) unknownNode(d rawDemand, end string) error {
	if end == "" {
		return fmt.Errorf("%v lacks an end; correct or remove it", d)
	}
	err := fmt.Errorf("%v names a node that the graph does not have: %.64q", d, end)
	similar := g.spellings()[looseKey(end)]
	switch {
	case similar == "" && totalTitle.MatchString(end):
		return fmt.Errorf("%w, which %s", err, dropTotals)
	case similar == "":
		return err
	case similar == end:
		return fmt.Errorf("%v names %.64q in another way than the other demands; use only the nodes' ids, or only their labels", d, end)
	case strings.EqualFold(similar, end):
		return fmt.Errorf("%w; --fold-case takes it for %.64q", err, similar)
	}
	return fmt.Errorf("%w; it has %.64q", err, similar)
}

// locator returns the first of the ways that finds all the ends, or else most of them.
func locator(demands []rawDemand, ways ...func(string) int) (best func(string) int) {
	mostFound := -1
	for _, way := range ways {
		found := 0
		for _, d := range demands {
			for _, end := range [...]string{d.from, d.to} {
				if way(end) >= 0 {
					found++
				}
			}
		}
		if found > mostFound {
			best, mostFound = way, found
		}
	}
	return best
}

// addJSONDemands reads {from: {to: amount}}, or a list of {source, target, demand}.
func (g *Graph) addJSONDemands(items []item) (err error) {
	var demands []rawDemand
	if len(items) > 0 && items[0].key == "" {
		demands, err = g.listedJSONDemands(items)
	} else {
		demands, err = nestedJSONDemands(items)
	}
	if err != nil {
		return err
	}
	listed := len(demands)
	demands = slices.DeleteFunc(demands, func(d rawDemand) bool { return d.amount == "" })
	if len(demands) < listed {
		g.say("demands whose amount is null or NaN, dropped: %d", listed-len(demands))
	}
	g.respellEnds(demands)
	return g.setDemands(demands, table.Dialect{Decimal: g.Decimal}, locator(demands, g.byID, g.byLabel()))
}

func nestedJSONDemands(items []item) (demands []rawDemand, err error) {
	for _, from := range items {
		if from.list == nil || slices.ContainsFunc(from.list, func(to item) bool { return to.list != nil }) {
			return nil, fmt.Errorf("the demands of %.64q must be {to: amount}", from.key)
		}
		for _, to := range from.list {
			demands = append(demands, rawDemand{from: from.key, to: to.key, amount: to.value})
		}
	}
	return demands, nil
}

// listedJSONDemands reads the objects as the rows of a table, whose titles are their keys.
func (g *Graph) listedJSONDemands(items []item) ([]rawDemand, error) {
	l := &listing{}
	for _, it := range items[:min(len(items), maxEdges+1)] {
		var fields []string
		for _, member := range it.list[:min(len(it.list), maxAttributes)] {
			column := titled(l.Titles, member.key)
			if column < 0 || l.Titles[column] != member.key && slices.Contains(keysOf(it.list), l.Titles[column]) {
				column = len(l.Titles)
				l.Titles = append(l.Titles, member.key)
			}
			for len(fields) <= column {
				fields = append(fields, "")
			}
			fields[column] = idOf(member)
		}
		if len(l.Titles) > maxAttributes || len(l.Titles)*len(l.rows) > maxValues {
			return nil, fmt.Errorf("the demands have more than the limit of %d keys, or of %d values in all", maxAttributes, maxValues)
		}
		l.rows = append(l.rows, table.Row{Fields: fields})
	}
	l.findEnds()
	if !l.named {
		return nil, errors.New("demands must be {from: {to: amount}}, or a list of {source, target, demand}")
	}
	return g.listedDemands(l, table.Dialect{}, g.DemandColumns)
}

// setDemands takes them in place of any that the graph has.
func (g *Graph) setDemands(demands []rawDemand, dialect table.Dialect, locate func(string) int) error {
	if len(demands) > maxEdges {
		return fmt.Errorf("there are more demands than the limit of %d", maxEdges)
	}
	for _, d := range demands {
		for _, end := range [...]string{d.from, d.to} {
			if locate(end) < 0 {
				return g.unknownNode(d, end)
			}
		}
	}
	amounts, notes, err := readAmounts(demands, dialect)
	if err != nil {
		return err
	}
	for _, note := range notes {
		g.say("demands: %s", note)
	}
	g.demands = make([]demand, len(demands))
	for i, d := range demands {
		g.demands[i] = demand{locate(d.from), locate(d.to), amounts[i]}
	}
	return nil
}

// LoadDemands reads a traffic matrix for g: rows of source, target and amount, or a matrix with names.
func (g *Graph) LoadDemands(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if err = g.ReadDemands(file); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// ReadDemands is LoadDemands for an open file.
func (g *Graph) ReadDemands(r io.Reader) error {
	const save = "save the demands as CSV, with the columns source, target and demand"
	source, err := readText(r)
	if errors.Is(err, errNotText) {
		return fmt.Errorf("%w; %s", err, save)
	}
	if err != nil {
		return err
	}
	s, err := readSheet(source)
	if errors.Is(err, errNoTable) {
		return fmt.Errorf("%w; %s", err, save)
	}
	if err != nil {
		return err
	}
	separator, err := s.separator("")
	if err != nil {
		return fmt.Errorf("%w; put the names in quotes", err)
	}
	s.reclaim(separator, g.hasNode())
	if len(s.remarks) > 0 {
		g.say("demands: lines taken for remarks: %d", len(s.remarks))
	}
	rows := s.split(separator)
	dialect := table.NewDialect(separator, g.DemandDecimal, rows)
	dialect.Option = "--demand-decimal"
	demands, err := g.demandsIn(rows, dialect)
	if err != nil {
		return err
	}
	if len(demands) == 0 {
		return errors.New("the file has no demand")
	}
	g.respellEnds(demands)
	return g.setDemands(demands, dialect, locator(demands, g.byLabel(), g.byID))
}

// checkSpread refuses amounts so far apart that the sum of the weights would lose the smallest.
func (t *tidy) checkSpread(amounts map[[2]int]float64) error {
	var least, largest [2]int
	for _, d := range t.demands {
		pair := [2]int{d.from, d.to}
		amount := amounts[pair]
		if amount > 0 && (amounts[least] == 0 || amount < amounts[least]) {
			least = pair
		}
		if amount > amounts[largest] {
			largest = pair
		}
	}
	if amounts[least] >= amounts[largest]/maxSpread {
		return nil
	}
	return fmt.Errorf("the demand from %q to %q is %g, and that from %q to %q is %g; the largest may be at most 1e15 times the smallest, so leave out those that are next to nothing",
		t.names[largest[0]], t.names[largest[1]], amounts[largest], t.names[least[0]], t.names[least[1]], amounts[least])
}

// tidyDemands returns the amounts by source and by target.
func (t *tidy) tidyDemands() (map[[2]int]float64, error) {
	amounts, idle, repeated, oneWay := map[[2]int]float64{}, 0, 0, 0
	for _, d := range t.demands {
		if pair := [2]int{d.from, d.to}; d.amount == 0 || d.from == d.to {
			idle++
		} else if amounts[pair] += d.amount; amounts[pair] > d.amount {
			repeated++
		}
	}
	for pair := range amounts {
		if amounts[[2]int{pair[1], pair[0]}] == 0 {
			oneWay++
		}
	}
	if t.demands != nil && len(amounts) == 0 {
		return nil, errors.New("the demands have no traffic between two nodes")
	}
	t.count(len(amounts), "demands: %d ordered pairs, as they are listed; no other pair talks")
	t.count(oneWay, "demands without one in the other direction: %d")
	t.count(repeated, "demands added to an earlier one for the same pair: %d")
	t.count(idle, "demands of nothing, or from a node to itself, dropped: %d")
	return amounts, t.checkSpread(amounts)
}
