package graphfile

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/veilhop/veilhop/internal/files/table"
)

var (
	sourceTitle = regexp.MustCompile(`(?i)^(source|src|from|origin|start|tail|u|(source|src|from|start)[ _.]?(node)?[ _.]?(id|name)?|(node|vertex|v|x|id)[ _.]?[1a])$`)
	targetTitle = regexp.MustCompile(`(?i)^(target|dst|dest|destination|to|end|head|v|(target|dst|dest|to|end)[ _.]?(node)?[ _.]?(id|name)?|(node|vertex|v|x|id)[ _.]?[2b])$`)
	// usualEnds come first, since start and end can also be times, and source the origin of the data.
	usualEnds = [][2]string{{"source", "target"}, {"from", "to"}, {"src", "dst"}, {"source", "destination"}, {"a_end", "z_end"}}
	// rowTitle is that of a column which names or numbers the rows, and idTitle of one that may name nodes too.
	rowTitle = regexp.MustCompile(`(?i)^(|#|no\.?|nr\.?|num|number|idx|index|row|unnamed: 0|(link|edge|arc)|(link|edge|arc|row|demand|flow|traffic)[ _.-]?(id|no\.?|nr\.?|num|number|index|name|#))$`)
	idTitle  = regexp.MustCompile(`(?i)^(id|key|name|label)$`)
	// measureTitle is that of a column with a quantity.
	measureTitle = regexp.MustCompile(`(?i)^(weight|cost|capacity|bandwidth|delay|latency|jitter|loss|length|dist|distance|demand|traffic|volume|amount)($|[ _.(\[-])`)
)

// endsByTitle returns -1 for an end that no title names.
func endsByTitle(titles []string) (from, to int) {
	for _, usual := range usualEnds {
		from, to = titled(titles, usual[0]), titled(titles, usual[1])
		if from >= 0 && to >= 0 {
			return from, to
		}
	}
	return slices.IndexFunc(titles, sourceTitle.MatchString), slices.IndexFunc(titles, targetTitle.MatchString)
}

// titled returns the column with exactly that title, or else with it in another case, or -1.
func titled(titles []string, title string) int {
	exact := slices.Index(titles, title)
	if exact >= 0 {
		return exact
	}
	return slices.IndexFunc(titles, func(other string) bool { return strings.EqualFold(other, title) })
}

func namesEnds(titles []string) bool {
	from, to := endsByTitle(titles)
	return from >= 0 && to >= 0
}

// findEnds goes by their titles, or else by their places.
func (l *listing) findEnds() {
	l.from, l.to = endsByTitle(l.Titles)
	l.named = l.from >= 0 && l.to >= 0
	if l.named {
		return
	}
	l.guessEnds()
	l.preferRoles()
}

// guessEnds takes the first two columns that are not known to hold something else.
func (l *listing) guessEnds() {
	var open []int
	for column, title := range l.Titles {
		isID := rowTitle.MatchString(title) && (title == "" || l.distinct(column))
		isMeasure := measureTitle.MatchString(title) && l.allValues(column)
		if !isID && !isMeasure {
			open = append(open, column)
		}
	}
	if len(open) > 2 && idTitle.MatchString(l.Titles[open[0]]) && l.distinct(open[0]) && l.overlap(open[0], open[1]) <= l.overlap(open[1], open[2]) {
		open = open[1:]
	}
	if len(open) < 2 {
		l.from = max(0, slices.IndexFunc(l.Titles, func(title string) bool { return title != "" }))
		l.to = l.from + 1
		return
	}
	l.from, l.to = open[0], open[1]
}

func (l *listing) setOf(column int) map[string]bool {
	set := map[string]bool{}
	for _, r := range l.rows {
		set[r.At(column)] = true
	}
	return set
}

func (l *listing) distinct(column int) bool { return len(l.setOf(column)) == len(l.rows) }

// numbersRows reports whether a column counts them, from 0 or from 1.
func (l *listing) numbersRows(column int) bool {
	if len(l.rows) < 2 {
		return false
	}
	first := 0
	if l.rows[0].At(column) == "1" {
		first = 1
	}
	for i, r := range l.rows {
		if r.At(column) != strconv.Itoa(first+i) {
			return false
		}
	}
	return true
}

// overlap is the Jaccard index of two columns' fields. Those of an edge's ends have many in common.
func (l *listing) overlap(first, second int) float64 {
	a, b := l.setOf(first), l.setOf(second)
	common := 0
	for field := range a {
		if b[field] {
			common++
		}
	}
	return float64(common) / float64(max(1, len(a)+len(b)-common))
}

// couldBeEnds reports whether two columns would make edges without loops. Unless there is a header, they must not repeat either.
func (l *listing) couldBeEnds(from, to int) bool {
	seen := map[[2]string]bool{}
	for _, r := range l.rows {
		pair := [2]string{r.At(from), r.At(to)}
		if pair[0] == pair[1] || pair[0] == "" || pair[1] == "" || seen[pair] && l.Titles == nil {
			return false
		}
		seen[pair] = true
	}
	return true
}

// checkEnds is for ends that were found without help. It passes over a first column that plainly
// numbers the rows, and refuses one that may.
func (l *listing) checkEnds() error {
	if l.RowNames && l.mayLackLastTitle() {
		return fmt.Errorf("line %d has one field more than the header, so either it starts with R's name for the row, or its last column has no title; give each column one", l.rows[0].Line)
	}
	if l.named {
		err := l.checkTitlesOfEnds()
		if err != nil {
			return fmt.Errorf("%w; rename one, or give the ends' numbers with --columns", err)
		}
		return nil
	}
	for _, end := range [...]int{l.from, l.to} {
		if measureTitle.MatchString(l.Title(end)) && l.allValues(end) {
			return fmt.Errorf("an edge needs two columns of names, and %s has quantities; add the other end, or give --columns", list([]string{l.Title(end)}, 1))
		}
	}
	return l.checkNextColumn()
}

// checkNextColumn weighs the column behind the ends, by the names that it shares with them.
func (l *listing) checkNextColumn() error {
	next := l.to + 1
	if !l.couldBeEnds(l.to, next) || measureTitle.MatchString(l.Title(next)) {
		return nil
	}
	taken, shifted := l.overlap(l.from, l.to), l.overlap(l.to, next)
	wordsFollow := taken == 0 && !l.allValues(next)
	switch {
	case wordsFollow && shifted == 0 && l.overlap(l.from, next) > 0: // as in Cytoscape's SIF, and in a -> b
		return fmt.Errorf("%s shares no name with the columns beside it, and may be the kind of the edge; give --columns %d,%d if it is, or --columns %[2]d,%[4]d if it is an end",
			list([]string{l.Title(l.to)}, 1), l.from+1, next+1, l.to+1)
	case !l.distinct(l.from):
		return nil
	case shifted > taken && l.allValues(l.from) && !l.allValues(l.to):
		l.from, l.to = l.to, next
		return nil
	case shifted > taken, wordsFollow && len(l.rows) > 1 && l.distinct(next) && (l.Titles != nil || l.numbersRows(l.from)):
		return fmt.Errorf("%s has another value in each row, and may name the rows instead of nodes; give --columns %d,%d if it does, or --columns %d,%[2]d if it is an end",
			list([]string{l.Title(l.from)}, 1), l.to+1, next+1, l.from+1)
	}
	return nil
}

func (l *listing) checkTitlesOfEnds() error {
	for _, end := range [...]int{l.from, l.to} {
		if slices.Contains(l.Titles[end+1:], l.Titles[end]) {
			return fmt.Errorf("two columns have the title %s", list(l.Titles[end:end+1], 1))
		}
	}
	return nil
}

// mayLackLastTitle is for a table whose rows count from 1. It reports whether those numbers fit the
// next column as its nodes, while the column behind that does not.
func (l *listing) mayLackLastTitle() bool {
	nearRows := func(column int) bool {
		return all(l.rows, func(r table.Row) bool {
			n, err := strconv.Atoi(r.At(column))
			return err == nil && n >= 0 && n <= len(l.rows)+1
		})
	}
	return !l.rows[0].Quoted && nearRows(1) && !nearRows(2)
}

// choose returns the columns that an option gives by their titles or their numbers.
func (l *listing) choose(option string, names []string, count int) ([]int, error) {
	width := len(l.Titles)
	for _, r := range l.rows {
		width = max(width, len(r.Fields))
	}
	var found []int
	for _, name := range names {
		column := titled(l.Titles, name)
		n, err := strconv.Atoi(name)
		if column < 0 && err == nil {
			column = n - 1
		}
		if column >= 0 && column < width && !slices.Contains(found, column) {
			found = append(found, column)
		}
	}
	if len(found) != count || len(names) != count {
		return nil, fmt.Errorf("%s needs %d different titles, or numbers from 1 to %d; the titles are: %s", option, count, width, cmp.Or(list(l.Titles, 20), "none"))
	}
	return found, nil
}

// maxColumns is for a listing: a row's name, its ends and its attributes.
const maxColumns = 3 + maxAttributes

var errTooWide = fmt.Errorf("a row has more fields than the limit of %d", maxColumns)

// headerFor is findHeader, for a table in which the user may have named some columns.
func headerFor(rows []table.Row, given *bool, columns []string) (*listing, error) {
	if slices.ContainsFunc(rows, func(r table.Row) bool { return len(r.Fields) > maxColumns }) {
		return nil, errTooWide
	}
	if given == nil && len(columns) > 0 && !number.MatchString(columns[0]) {
		for i, r := range rows[:min(len(rows), table.MostTitles+1)] {
			if titled(r.Fields, columns[0]) >= 0 {
				return headedBy(rows, i), nil
			}
		}
	}
	return findHeader(rows, given)
}
