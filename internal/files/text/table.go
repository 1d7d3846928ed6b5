package text

import (
	"bufio"
	"encoding/csv"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

const maxLine = 1 << 16

// remark does not match a spreadsheet's errors, such as #VALUE! and ####.
var remark = regexp.MustCompile(`^(sep=|#$|#+[^A-Z#])`)

// lines ends every line with \n alone, and refuses one that is too long.
type lines struct {
	in     *bufio.Reader
	length int
	last   byte
}

func (l *lines) Read(p []byte) (int, error) {
	n, err := l.in.Read(p)
	kept := p[:0]
	for _, b := range p[:n] {
		if l.length++; b == '\r' || b == '\n' && l.last != '\r' {
			kept, l.length = append(kept, '\n'), 0
		} else if b != '\n' {
			kept = append(kept, b)
		}
		if l.last = b; l.length > maxLine {
			return 0, fmt.Errorf("a line is longer than %d bytes; this is no table", maxLine)
		}
	}
	return len(kept), err
}

// separator looks at the first line that has one. A comma comes last, because it
// can also be the decimal mark.
func separator(head string) rune {
	for line := range strings.Lines(head) {
		for _, r := range "\t;|," {
			if strings.ContainsRune(line, r) && line[0] != '#' {
				return r
			}
		}
	}
	return ','
}

// A Table reads CSV as people and spreadsheets save it.
type Table struct {
	source *lines
	in     *bufio.Reader
	reader *csv.Reader
}

// NewTable finds the encoding and the separator by itself.
func NewTable(r io.Reader) *Table {
	t := &Table{source: &lines{in: bufio.NewReader(NewReader(r))}}
	t.in = bufio.NewReader(t.source)
	head, _ := t.in.Peek(1024) // a failure shows again at the first row
	t.reader = csv.NewReader(t.in)
	t.reader.Comma, t.reader.FieldsPerRecord, t.reader.ReuseRecord, t.reader.LazyQuotes = separator(string(head)), -1, true, true
	return t
}

// Read returns the next row that is neither empty nor a remark, until the next call.
func (t *Table) Read() ([]string, error) {
	for {
		row, err := t.reader.Read()
		if err != nil {
			return nil, err
		}
		for i := range row {
			row[i] = strings.Trim(row[i], " \t\"\u00a0\x1a")
		}
		if !remark.MatchString(row[0]) && slices.ContainsFunc(row, func(field string) bool { return field != "" }) {
			return row, nil
		}
	}
}

// Line returns that of the latest row.
func (t *Table) Line() int {
	line, _ := t.reader.FieldPos(0)
	return line
}

// Unfinished reports whether the latest row is the last, and lacks its line break.
func (t *Table) Unfinished() bool {
	_, end := t.in.Peek(1)
	return end != nil && t.source.length > 0
}
