package table

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
)

const (
	// longestLine is the limit in bytes of a Reader.
	longestLine = 1 << 16
	// sampled is the number of records by which it decides how the table is written.
	sampled = 256
)

// A Reader returns the rows of a table one by one.
type Reader struct {
	Dialect
	scanner *Scanner
	// ahead holds the records that were sampled and not yet returned, and err what ended the sample.
	ahead []Record
	err   error
	// begun says that a row has been returned.
	begun bool
}

// NewReader finds the encoding and the separator by itself. The decimal mark may be Unknown.
func NewReader(in io.Reader, decimal Mark) *Reader {
	r := &Reader{scanner: NewScanner(in, longestLine)}
	for len(r.ahead) < sampled && r.err == nil {
		var record Record
		record, r.err = r.scanner.Next()
		if r.err == nil {
			r.ahead = append(r.ahead, record)
		}
	}
	separator := r.scanner.Declared
	if separator == 0 {
		separator = GuessSeparator(withoutRemarks(r.ahead))
	}
	if separator == 0 {
		separator = ','
	}
	r.Dialect = Dialect{Separator: separator, Decimal: decimal}
	return r
}

func withoutRemarks(records []Record) []Record {
	return slices.DeleteFunc(slices.Clone(records), func(r Record) bool { return r.Remark })
}

func (r *Reader) next() (Record, error) {
	if len(r.ahead) > 0 {
		record := r.ahead[0]
		r.ahead = r.ahead[1:]
		return record, nil
	}
	if r.err != nil {
		return Record{}, r.err
	}
	return r.scanner.Next()
}

// nameLike matches a line that more likely starts with a name, if it is among the rows, than is a remark.
var nameLike = regexp.MustCompile(`^(?:%|#+[A-Z])[^\s,;|]*[\t,;|]`)

// Read returns the next row that is no remark, and io.EOF after the last.
func (r *Reader) Read() (Row, error) {
	for {
		record, err := r.next()
		if err != nil {
			return Row{}, err
		}
		if !record.Remark || r.begun && nameLike.MatchString(record.Text) {
			r.begun = true
			return Split(record, r.Separator), nil
		}
	}
}

// ErrNoHeader is for a table that lacks the titles that were asked for.
var ErrNoHeader = errors.New("the table has no header")

// FindHeader skips to the first row that is accepted as the header, or else to such a remark. The header
// decides the separator. After an error, the reader is where it was.
func (r *Reader) FindHeader(accept func(titles []string) bool) (Header, error) {
	at, titles, separator := r.headerAhead(accept)
	if at < 0 && r.err != nil && !errors.Is(r.err, io.EOF) {
		return Header{}, r.err
	}
	if at < 0 {
		return Header{}, ErrNoHeader
	}
	below := withoutRemarks(r.ahead[at+1:])
	if r.ahead[at].Remark && len(below) > 0 && !cuts(separator, below[0]) { // NumPy takes a header as it is given
		separator = GuessSeparator(below)
		if separator == 0 {
			separator = ' '
		}
	}
	r.ahead = r.ahead[at+1:]
	r.Separator = separator
	r.Dialect = NewDialect(separator, r.Decimal, r.sample())
	return NewHeader(titles, r.sample()), nil
}

// headerAhead returns the place of the header among the sampled records, or -1.
func (r *Reader) headerAhead(accept func(titles []string) bool) (at int, titles Row, separator rune) {
	for _, remarks := range [...]bool{false, true} {
		rows := 0
		for i, record := range r.ahead {
			if !record.Remark {
				rows++
			}
			if rows > MostTitles+1 || remarks && rows > 0 {
				break
			}
			if record.Remark != remarks {
				continue
			}
			for _, separator := range string(r.Separator) + delimiters + " " {
				titles := Split(record.Uncommented(), separator)
				if accept(titles.Fields) {
					return i, titles, separator
				}
			}
		}
	}
	return -1, Row{}, 0
}

func (r *Reader) sample() (rows []Row) {
	for _, record := range withoutRemarks(r.ahead) {
		rows = append(rows, Split(record, r.Separator))
	}
	return rows
}

// SettleLongRows is for a table whose last column holds numbers, before its rows are read. If they are longer
// than the header, it decides between R's row names and decimal commas, and returns the header to use.
func (r *Reader) SettleLongRows(h Header) (settled Header, notes []string, err error) {
	rows := slices.DeleteFunc(r.sample(), h.Repeats)
	plain := Header{Titles: h.written, written: h.written}
	switch {
	case r.Decimal == Point, h.RowNames && rows[0].Quoted, !plain.hasDecimalCommas(rows, r.Dialect):
		return h, nil, nil
	case r.Decimal == Comma:
		return plain, nil, nil
	case h.RowNames:
		return h, nil, fmt.Errorf("line %d has one field more than the header, which could be R's name for the row or come from a decimal comma; "+
			"give --decimal point for the first, or --decimal comma for the second", rows[0].Line)
	}
	r.Decimal = Comma
	return plain, []string{"rows have more fields than the header, so their last two are taken for one number with a decimal comma; if they are two columns, give each a title"}, nil
}
