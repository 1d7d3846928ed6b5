package dataset

import (
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/files/table"
)

// mostRows bounds a file of answers.
const mostRows = 20_000_000

// An answer is two ids and a number: a session, a label and its probability, or an inflow, an outflow and their score.
type answer struct {
	line  int
	ids   [2]int
	value float64
}

// answerTitles name the columns of an answer: its ids, and then its value.
type answerTitles [3]string

const valueColumn = 2

var (
	sessionTitles = answerTitles{"session", "label", "probability"}
	pairTitles    = answerTitles{"inflow", "outflow", "score"}
)

// missing returns the titles that a row lacks.
func (t answerTitles) missing(row []string) []string {
	return slices.DeleteFunc(t[:], func(title string) bool {
		return slices.ContainsFunc(row, func(field string) bool { return strings.EqualFold(field, title) })
	})
}

func (t answerTitles) among(row []string) bool { return len(t.missing(row)) == 0 }

// An answerFile is what an attacker handed in.
type answerFile struct {
	rows []answer
	// pairs is true for scores of pairs, and false for probabilities of sessions.
	pairs bool
	// notes say where the reading was a choice.
	notes []string
	// cut says so if the last line lacks its break.
	cut string
}

// An answerReader gathers the columns, whose numbers are only known once all are read.
type answerReader struct {
	*table.Reader
	header  table.Header
	titles  answerTitles
	at      [3]int
	columns [3]table.Column
	lines   []int
	// percent holds the rows whose value has that sign.
	percent []int
}

func readAnswers(in io.Reader, decimal table.Mark) (*answerFile, error) {
	r := &answerReader{Reader: table.NewReader(in, decimal)}
	notes, err := r.readHeader()
	if err != nil {
		return nil, err
	}
	file := &answerFile{pairs: r.titles == pairTitles, notes: notes}
	for {
		row, err := r.Read()
		if errors.Is(err, io.EOF) {
			return file, r.finish(file)
		}
		if err != nil {
			return nil, err
		}
		if row.Unfinished {
			file.cut = fmt.Sprintf("the last line, %d, has no line break, so the file may be cut short", row.Line)
		}
		err = r.add(row)
		if err != nil {
			return nil, file.explain(err)
		}
	}
}

// explain adds a likely cause to an error.
func (f *answerFile) explain(err error) error {
	if f.cut == "" {
		return err
	}
	return fmt.Errorf("%w (%s)", err, f.cut)
}

func (r *answerReader) readHeader() (notes []string, err error) {
	r.header, err = r.FindHeader(func(row []string) bool { return sessionTitles.among(row) || pairTitles.among(row) })
	if errors.Is(err, table.ErrNoHeader) {
		return nil, r.noHeader()
	}
	if err != nil {
		return nil, err
	}
	r.titles = pairTitles
	if sessionTitles.among(r.header.Titles) {
		r.titles = sessionTitles
	}
	if r.valueIsLast() {
		r.header, notes, err = r.SettleLongRows(r.header)
		if err != nil {
			return nil, err
		}
	}
	if r.header.RowNames {
		notes = append(notes, "rows have one field more than the header, so the first is taken for R's name of the row")
	}
	for i, title := range r.titles {
		r.columns[i].Dialect = r.Dialect
		r.at[i], err = r.header.Find(title)
		if err != nil {
			return nil, err
		}
	}
	return notes, nil
}

// noHeader names the column that is missing, if some row has the other two.
func (r *answerReader) noHeader() error {
	for _, titles := range [...]answerTitles{sessionTitles, pairTitles} {
		header, err := r.FindHeader(func(row []string) bool { return len(titles.missing(row)) == 1 })
		if err == nil {
			return fmt.Errorf("no column has the title %s; the answers need a header with %s", titles.missing(header.Titles)[0], strings.Join(titles[:], ","))
		}
	}
	_, err := r.FindHeader(startsMatrix)
	if err == nil {
		return errors.New("this looks like a matrix, with a column for each label or outflow; the answers need a row for each entry, " +
			"as stack() or melt() in pandas gives, under the header session,label,probability or inflow,outflow,score")
	}
	return errors.New("the answers need a header: session,label,probability or inflow,outflow,score")
}

// numberedTitle matches a label or an outflow as the title of a column, such as 7 or p_7.
var numberedTitle = regexp.MustCompile(`^[\pL_ ]*\d+(\.0)?$`)

// startsMatrix is true of a corner with numbered titles, and of more numbers than an answer and its index.
func startsMatrix(row []string) bool {
	const widestAnswer = 4
	if len(row) < len(answerTitles{}) {
		return false
	}
	if table.IsNumber(row[0]) {
		return len(row) > widestAnswer && !slices.ContainsFunc(row, func(field string) bool { return !table.IsNumber(field) })
	}
	return !slices.ContainsFunc(row[1:], func(title string) bool { return !numberedTitle.MatchString(title) })
}

func (r *answerReader) valueIsLast() bool {
	return strings.EqualFold(r.header.Titles[len(r.header.Titles)-1], r.titles[valueColumn])
}

func (r *answerReader) add(row table.Row) (err error) {
	switch {
	case r.header.Repeats(row):
		return nil
	case len(r.lines) == mostRows:
		return fmt.Errorf("there are more answers than the limit of %d", mostRows)
	case len(row.Fields) < len(r.header.Titles) && (r.header.RowNames || r.Separator == ' '): // any of its fields may be the missing one
		return fmt.Errorf("line %d has %d fields, and the table %d columns", row.Line, len(row.Fields), len(r.header.Titles))
	case r.valueIsLast():
		row, err = r.header.Rejoin(row, r.Dialect)
	default:
		err = r.header.Check(row)
	}
	if err != nil {
		return err
	}
	place := func() string { return fmt.Sprint("line ", row.Line) }
	for i, title := range r.titles {
		field := row.At(r.at[i])
		if field == "" {
			return fmt.Errorf("line %d: %s is missing", row.Line, title)
		}
		if i == valueColumn && strings.HasSuffix(field, "%") {
			field = strings.TrimSpace(strings.TrimSuffix(field, "%"))
			r.percent = append(r.percent, len(r.lines))
		}
		err = r.columns[i].Add(field, place)
		if err != nil {
			return fmt.Errorf("line %d: %s is %.40q, which %w", row.Line, title, row.At(r.at[i]), err)
		}
	}
	r.lines = append(r.lines, row.Line)
	return nil
}

// finish fills in the file's rows.
func (r *answerReader) finish(file *answerFile) error {
	var numbers [3][]float64
	for i := range r.columns {
		values, notes, err := r.columns[i].Values()
		if err != nil {
			return err
		}
		numbers[i] = values
		file.notes = append(file.notes, notes...)
	}
	for _, row := range r.percent {
		numbers[valueColumn][row] /= 100
	}
	file.rows = make([]answer, len(r.lines))
	for row, line := range r.lines {
		a := answer{line: line, value: numbers[valueColumn][row]}
		for i := range a.ids {
			id := numbers[i][row]
			if id != math.Trunc(id) || id < 0 || id > math.MaxInt32 {
				return fmt.Errorf("line %d: %s is %g; it must be a whole number from 0", line, r.titles[i], id)
			}
			a.ids[i] = int(id)
		}
		if !file.pairs && (a.value < 0 || a.value > 1+1e-9) {
			return fmt.Errorf("line %d: the probability is %g; it must be from 0 to 1", line, a.value)
		}
		file.rows[row] = a
	}
	return nil
}
