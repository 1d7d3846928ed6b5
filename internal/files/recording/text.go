package recording

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/veilhop/veilhop/internal/files/table"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// A sheet holds the rows of a text file until all are read, since only a whole column shows how its numbers are written.
type sheet struct {
	layout
	header table.Header
	rows   []sheetRow
	// times has a number for each row. So have sizes and repeats, or else none.
	times, sizes, repeats *numbers
	// sized says that the rows have sizes.
	sized bool
	// recordings numbers the values of that column, as they first appear.
	recordings map[string]int32
	padding    int64
}

type sheetRow struct {
	line      int
	recording int32
	direction workload.Direction
}

func (r *reader) readText(in io.Reader) ([]workload.Recording, error) {
	rows := table.NewReader(in, table.Unknown)
	s, row, err := openSheet(rows, r.Format)
	for ; err == nil; row, err = rows.Read() {
		err = r.addRow(s, row)
		if err != nil {
			return nil, err
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	if s == nil || len(s.rows) == 0 {
		return nil, errNoMessages
	}
	r.notes.count(s.padding, "%d lines of a defence's padding (sp, rp) were left out")
	return r.recordingsOf(s)
}

// openSheet finds the layout, and returns the first row below any header.
func openSheet(rows *table.Reader, format string) (*sheet, table.Row, error) {
	header, err := rows.FindHeader(isHeader)
	headed := err == nil
	if !headed && !errors.Is(err, table.ErrNoHeader) {
		return nil, table.Row{}, err
	}
	first, err := rows.Read()
	if err != nil {
		return nil, first, err
	}
	if !headed && len(first.Fields) == 1 {
		rows.Separator = ' '
		first = table.Split(table.Record{Line: first.Line, Text: first.Fields[0]}, ' ')
	}
	s := &sheet{
		header:     header,
		times:      newNumbers("time", rows.Dialect),
		sizes:      newNumbers("size", rows.Dialect),
		repeats:    newNumbers("repeat", rows.Dialect),
		recordings: map[string]int32{},
	}
	if headed {
		s.layout, err = layoutOfHeader(header.Titles, format)
	} else {
		s.layout, err = layoutOfRow(first, rows.Separator, format)
	}
	return s, first, err
}

func (r *reader) addRow(s *sheet, row table.Row) error {
	if s.format == formatCSV {
		if s.header.Repeats(row) {
			return nil
		}
		err := s.header.Check(row)
		if err != nil {
			return err
		}
	} else if row.Width() > s.width() {
		return fmt.Errorf("line %d has %d fields, and the format %s has %d; give the file a header such as time_s,direction,bytes", row.Line, row.Width(), s.format, s.width())
	}
	if s.direction != absent && isPadding(strings.ToLower(row.At(s.direction))) {
		s.padding++
		return nil
	}
	err := r.budget.messages.spend(1)
	if err == nil {
		err = s.add(row)
	}
	if err != nil {
		return fmt.Errorf("line %d: %w", row.Line, err)
	}
	return nil
}

func (s *sheet) add(row table.Row) error {
	err := s.times.add(row.At(s.time), row.Line)
	if err != nil {
		return err
	}
	added := sheetRow{line: row.Line}
	if s.direction != absent {
		var known bool
		added.direction, known = directions[strings.ToLower(row.At(s.direction))]
		if !known {
			return fmt.Errorf("the direction is %.40q; it must be s, out or 1 for what the client sends, and r, in or -1 for what it receives", row.At(s.direction))
		}
	}
	if s.recording != absent {
		added.recording = s.numberOf(row.At(s.recording))
	}
	if len(s.rows) == 0 {
		s.sized = s.size != absent && (s.format != formatMaybenot || row.At(s.size) != "")
	}
	s.rows = append(s.rows, added)
	switch {
	case s.sized:
		err = s.sizes.add(row.At(s.size), row.Line)
	case s.size != absent && row.At(s.size) != "":
		err = fmt.Errorf("it has a size, and line %d has none; give all lines one, or none", s.rows[0].line)
	}
	if err == nil && s.repeat != absent {
		err = s.repeats.add(row.At(s.repeat), row.Line)
	}
	return err
}

func (s *sheet) numberOf(recording string) int32 {
	number, seen := s.recordings[recording]
	if !seen {
		number = int32(len(s.recordings))
		s.recordings[strings.Clone(recording)] = number
	}
	return number
}
