package table

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/veilhop/veilhop/internal/files/text"
)

// A Record is a line of a table, or several if a field in quotes holds line breaks.
type Record struct {
	Line int
	Text string
	// Remark is true of a line that starts with # or %.
	Remark bool
	// Unfinished is true of a last line that lacks its line break.
	Unfinished bool
}

// Uncommented returns a remark without its sign. NumPy writes a header as a remark.
func (r Record) Uncommented() Record {
	if r.Remark {
		r.Text = strings.TrimLeft(strings.TrimLeft(r.Text, "\t "), "#% ")
		r.Remark = false
	}
	return r
}

// A Scanner returns the records of a file that are not empty, in any encoding and with any line breaks.
type Scanner struct {
	// Declared is the separator that Excel's line sep= has named so far, or zero.
	Declared rune
	lines    *bufio.Scanner
	longest  int
	line     int
}

// NewScanner returns one that refuses a record of more than so many bytes.
func NewScanner(r io.Reader, longest int) *Scanner {
	lines := bufio.NewScanner(text.NewReader(r))
	lines.Buffer(nil, longest+quoteReach)
	lines.Split(cutRecord)
	return &Scanner{lines: lines, longest: longest, line: 1}
}

// quoteReach is how many bytes past its line a quote may close. One that does not is a stray.
const quoteReach = 1 << 12

var (
	multiline  = regexp.MustCompile(`^(?:[ \t]*[#%][^\r\n]*|(?:"(?:[^"]|"")*")?(?:[\t ,;|]"(?:[^"]|"")*"|[^\r\n])*)`)
	remark     = regexp.MustCompile(`^\s*(?:[#%]|"# )`)
	cellError  = regexp.MustCompile(`^(?:#N/A|#NV|#[\p{Lu}/0¡¿]+[!?]|###+)$`)
	declared   = regexp.MustCompile(`^"?sep=([\t;|, ])"?[\t;|, ]*$`)
	lineBreaks = strings.NewReplacer("\r\n", "\n", "\r", "\n")
)

// cutRecord is a bufio.SplitFunc whose tokens keep their line breaks.
func cutRecord(data []byte, atEOF bool) (int, []byte, error) {
	end := bytes.IndexAny(data, "\r\n")
	if end < 0 {
		end = len(data)
	}
	if bytes.Count(data[:end], []byte{'"'})%2 == 1 {
		if !atEOF && len(data) < end+quoteReach {
			return 0, nil, nil
		}
		end = len(multiline.Find(data[:min(len(data), end+quoteReach)]))
		for end < len(data) && data[end] != '\r' && data[end] != '\n' {
			end++
		}
	}
	rest := data[end:]
	switch {
	case len(data) == 0, !atEOF && (len(rest) == 0 || string(rest) == "\r"):
		return 0, nil, nil
	case bytes.HasPrefix(rest, []byte("\r\n")):
		end += 2
	case len(rest) > 0:
		end++
	}
	return end, data[:end], nil
}

// Next returns io.EOF after the last record.
func (s *Scanner) Next() (Record, error) {
	for s.lines.Scan() {
		raw := s.lines.Text()
		r := Record{Line: s.line, Text: strings.TrimRight(raw, "\r\n")}
		r.Unfinished = len(r.Text) == len(raw)
		if r.Unfinished && s.lines.Err() != nil {
			break // the rest of the line was lost
		}
		if len(r.Text) > s.longest {
			return Record{}, s.tooLong()
		}
		if strings.Contains(r.Text, "\r") {
			r.Text = lineBreaks.Replace(r.Text)
		}
		s.line += 1 + strings.Count(r.Text, "\n")
		r.Text = strings.Trim(strings.ReplaceAll(r.Text, "\u00a0", " "), " \x1a\ufeff") // DOS ends a file with Ctrl-Z
		switch {
		case strings.TrimLeft(r.Text, "\t\n\f\v;|, \"") == "":
		case strings.Contains(r.Text, "sep=") && declared.MatchString(r.Text):
			s.Declared = rune(declared.FindStringSubmatch(r.Text)[1][0])
		default:
			r.Remark = isRemark(r.Text)
			return r, nil
		}
	}
	err := s.lines.Err()
	switch {
	case errors.Is(err, bufio.ErrTooLong):
		return Record{}, s.tooLong()
	case err != nil:
		return Record{}, err
	}
	return Record{}, io.EOF
}

func isRemark(line string) bool {
	if !strings.ContainsAny(line, "#%") || !remark.MatchString(line) {
		return false
	}
	end := strings.IndexAny(line, delimiters)
	return end < 0 || !IsCellError(line[:end])
}

// IsCellError is true of what a spreadsheet writes for a value that it cannot give, such as #VALUE!.
func IsCellError(field string) bool {
	return strings.HasPrefix(field, "#") && cellError.MatchString(field)
}

func (s *Scanner) tooLong() error {
	return fmt.Errorf("line %d is longer than the limit of %d bytes; this is no table", s.line, s.longest)
}
