package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/veilhop/veilhop/internal/files/table"
	"github.com/veilhop/veilhop/internal/files/text"
)

var errNotCapture = errors.New("this is not pcap, pcapng, or CSV with the columns time and channel, nor an export from tshark or Wireshark")

func (d *decoder) readCSV(r io.Reader) error {
	reader := table.NewReader(r, table.Unknown)
	titles, err := reader.FindHeader(func(titles []string) bool { return header(titles) != nil })
	layout := header(titles.Titles)
	if errors.Is(err, table.ErrNoHeader) {
		layout, err = d.readFirstRow(reader)
	} else if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: %w", errNotCapture, err)
	}
	if err != nil {
		return err
	}
	// tshark's rows can be longer than its header: it puts commas between addresses, and into summaries.
	ours := strings.EqualFold(titles.Title(max(0, layout[channelField])), "channel")
	for {
		row, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if titles.Repeats(row) {
			continue
		}
		if ours {
			err = titles.Check(row)
		}
		if err != nil {
			return err
		}
		err = d.readRow(row.Fields, layout)
		if err != nil && row.Unfinished {
			return io.ErrUnexpectedEOF
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", row.Line, err)
		}
	}
}

// readFirstRow returns the columns of a file without a header.
func (d *decoder) readFirstRow(reader *table.Reader) (*columns, error) {
	for {
		row, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return nil, errNotCapture
		}
		if err != nil {
			return nil, err
		}
		_, timed := parseTime(row.Fields[0])
		if timed && len(row.Fields) > 2 && row.Width() == 1 {
			continue // tshark's row for a packet that is not IP
		}
		layout, err := guess(row.Fields)
		if err != nil && timed {
			return nil, err
		}
		if err != nil || d.readRow(row.Fields, layout) != nil {
			return nil, errNotCapture
		}
		return layout, nil
	}
}

func (d *decoder) readRow(row []string, c *columns) error {
	if udp, err := c.read(row, &d.packet); !udp {
		if err == nil {
			d.Unparsed++
		}
		return err
	}
	if c[timeField] >= len(row) {
		return errors.New("the row needs a time and a channel")
	} else if row[c[timeField]] == "" {
		d.Untimed++
		return nil
	}
	at, ok := parseTime(row[c[timeField]])
	if !ok {
		return fmt.Errorf("the time %.40q is neither Unix seconds nor RFC 3339; in Wireshark, choose View, Time Display Format, Seconds Since 1970-01-01 before the export", row[c[timeField]])
	}
	d.emit(at)
	return nil
}

var decimal = regexp.MustCompile(`^(\d*)[.,]?(\d*)(?:[eE]([-+]?\d{1,2}))?$`)

// parseTime moves the decimal point in the text: a float64 would lose the
// nanoseconds of a Unix time.
func parseTime(field string) (int64, bool) {
	whole, fraction, _ := strings.Cut(field, ".")
	point := len(whole)
	if strings.Trim(whole+fraction, "0123456789") != "" {
		parts := decimal.FindStringSubmatch(field)
		if parts == nil {
			t, err := time.Parse(time.RFC3339, strings.Replace(field, " ", "T", 1))
			return t.UnixNano(), err == nil && t.Year() >= 1970 && t.Year() < 2262
		}
		exponent, _ := strconv.Atoi(parts[3]) // none is zero
		whole, fraction, point = parts[1], parts[2], len(parts[1])+exponent
	}
	digits, length := whole+fraction, max(point+9, 0)
	padded := digits + strings.Repeat("0", max(length-len(digits), 0))
	nanoseconds, err := strconv.ParseUint("0"+padded[:length], 10, 63)
	return int64(nanoseconds), err == nil && digits != ""
}

// Dump writes the packets of the named files as CSV, and returns the warnings.
func Dump(w io.Writer, paths []string) (warnings []string, err error) {
	out := bufio.NewWriter(w)
	// The writer keeps its first error for Flush to return.
	_ = text.WriteRow(out, "time", "channel", "bytes")
	for i := 0; i < len(paths) && err == nil; i++ {
		var stats Stats
		stats, err = ReadFile(paths[i], func(p *Packet) {
			channel, sign, at := p.Name, "", p.Time
			if p.From.IsValid() && p.From.Port() == 0 {
				channel = p.From.Addr().String()
			} else if p.From.IsValid() {
				channel = p.From.String()
			}
			if at < 0 {
				sign, at = "-", -at
			}
			_ = text.WriteRow(out, fmt.Sprintf("%s%d.%09d", sign, at/1e9, at%1e9), channel, strconv.Itoa(p.Bytes))
		})
		warnings = append(warnings, stats.Warnings(paths[i])...)
	}
	return warnings, errors.Join(err, out.Flush())
}
