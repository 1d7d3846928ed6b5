package graphfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
)

// A demand is the traffic from one vertex to another.
type demand struct {
	from, to int
	amount   float64
}

var amountColumn = regexp.MustCompile(`(?i)^(demand|traffic|volume|value|amount|rate|weight|load)`)

// addDemand takes ends that locate has to find.
func (g *Graph) addDemand(from, to, amount string, locate func(string) int) error {
	value, unit, err := parseQuantity(amount)
	switch {
	case locate(from) < 0 || locate(to) < 0:
		return fmt.Errorf("the demand from %.64q to %.64q names a node that the graph does not have", from, to)
	case err == nil && (value < 0 || value > 1e18 || unit != ""):
		err = errors.New("must be a plain number from 0 to 1e18")
	case len(g.demands) == maxEdges:
		return fmt.Errorf("there are more demands than the limit of %d", maxEdges)
	}
	if err != nil {
		return fmt.Errorf("the demand from %.64q to %.64q is %.40q, which %w", from, to, amount, err)
	}
	g.demands = append(g.demands, demand{locate(from), locate(to), value})
	return nil
}

func (g *Graph) byID(id string) int {
	if i, known := g.index[g.keyOf(id)]; known {
		return i
	}
	return -1
}

// locator finds nodes in the first way that finds all the words, or else most of them.
func (g *Graph) locator(words []string, preferLabels bool) (best func(string) int) {
	labels := map[string]int{}
	for i, name := range slices.Backward(g.uniqueNames(nil)) {
		labels[g.keyOf(name)] = i + 1
	}
	ways, most := []func(string) int{g.byID, func(name string) int { return labels[g.keyOf(name)] - 1 }}, -1
	if preferLabels {
		slices.Reverse(ways)
	}
	for _, way := range ways {
		if found := len(slices.DeleteFunc(slices.Clone(words), func(word string) bool { return way(word) < 0 })); found > most {
			best, most = way, found
		}
	}
	return best
}

// addJSONDemands reads {from: {to: amount}}, or a list of {source, target, demand}.
func (g *Graph) addJSONDemands(items []item) error {
	var rows []row
	for _, it := range items {
		if it.key == "" {
			amount := slices.IndexFunc(it.list, func(i item) bool { return amountColumn.MatchString(i.key) })
			if amount < 0 {
				return errors.New("demands must be {from: {to: amount}}, or a list of {source, target, demand}")
			}
			rows = append(rows, row{fields: []string{idAt(it.list, "source"), idAt(it.list, "target"), it.list[amount].value}})
			continue
		} else if it.list == nil {
			return fmt.Errorf("the demands of %.64q must be {to: amount}", it.key)
		}
		for _, to := range it.list {
			rows = append(rows, row{fields: []string{it.key, to.key, to.value}})
		}
	}
	return g.addDemands(rows, false)
}

// addDemands takes rows of two ends and an amount, in place of any that the graph has.
func (g *Graph) addDemands(rows []row, preferLabels bool) error {
	var words []string
	for _, r := range rows {
		words = append(words, r.fields[:2]...)
	}
	locate := g.locator(words, preferLabels)
	g.demands = []demand{}
	for _, r := range rows {
		if err := g.addDemand(r.fields[0], r.fields[1], r.fields[2], locate); err != nil && r.line > 0 {
			return fmt.Errorf("line %d: %w", r.line, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// LoadDemands reads a traffic matrix for g: rows of source, target and amount, or a square with names.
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
	source, err := readText(r)
	if err != nil {
		return err
	}
	s, err := readSheet(source)
	if err != nil {
		return err
	}
	separator, err := s.separator("")
	if err != nil {
		return errors.New("both commas and spaces could separate these names; put the names in quotes")
	}
	all := s.split(separator)
	rows, err := demandRows(all)
	if err = cmp.Or(err, checkPoints(all)); err != nil {
		return err
	} else if g.demands != nil {
		g.say("the graph's own demands give way to those of --demands")
	}
	return g.addDemands(rows, true)
}

func demandRows(all []row) (rows []row, err error) {
	for titles := range min(len(all), mostTitles) {
		if m, named := matrixOf(all[titles:]); named {
			m.every(func(i, j int) bool {
				rows = append(rows, row{m.rows[i].line, []string{m.names[i], m.names[j], cmp.Or(m.at(i, j), "0")}})
				return true
			})
			return rows, nil
		} else if m != nil && titles == 0 && (len(all) != 3 || m.hollow()) {
			return nil, errors.New("a matrix of demands needs the nodes' names above its columns, and beside its rows")
		} else if len(all[titles].filled()) > 1 {
			break
		}
	}
	t, err := findHeader(all, nil)
	if err != nil {
		return nil, errors.New("give the columns the titles source, target and demand")
	}
	amount := slices.IndexFunc(t.titles, amountColumn.MatchString)
	for _, r := range t.rows {
		if len(r.fields) > max(len(t.titles), 3) || amount < 0 && (len(r.fields) != 3 || max(t.from, t.to) > 2) {
			return nil, fmt.Errorf("line %d has %d fields; a demand is a source, a target and an amount, and further columns need a header", r.line, len(r.fields))
		} else if amount < 0 {
			amount = 3 - t.from - t.to
		}
		rows = append(rows, row{r.line, []string{r.at(t.from), r.at(t.to), r.at(amount)}})
	}
	return rows, nil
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
	return amounts, nil
}
