package recording

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/veilhop/veilhop/internal/files/table"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// absent is the index of a column that a file does not have.
const absent = -1

// A layout says what the columns of a text file hold.
type layout struct {
	format string
	// Without a direction, the sign of the size gives it.
	time, direction, size, recording, repeat int
	// unit is that of the times, or zero if the file does not say.
	unit time.Duration
}

var (
	maybenotLayout = layout{format: formatMaybenot, time: 0, direction: 1, size: 2, recording: absent, repeat: absent, unit: time.Nanosecond}
	wangLayout     = layout{format: formatWang, time: 0, direction: absent, size: 1, recording: absent, repeat: absent, unit: time.Second}
)

// width is the number of fields that a line without a header may have.
func (l layout) width() int { return l.size + 1 }

// The titles of a CSV, as words returns them.
var (
	timeTitles      = []string{"", "time", "timestamp", "time stamp", "t", "ts", "at", "elapsed", "relative time"}
	directionTitles = []string{"direction", "dir"}
	sizeTitles      = []string{"bytes", "size", "length", "len", "size bytes", "size b", "size in bytes", "length bytes", "packet size", "packet length", "payload bytes"}
	recordingTitles = []string{"recording", "trace", "recording id", "trace id"}
	repeatTitles    = []string{"repeat"}

	units = map[string]time.Duration{
		"s": time.Second, "sec": time.Second, "secs": time.Second, "seconds": time.Second,
		"ms": time.Millisecond, "msec": time.Millisecond, "milliseconds": time.Millisecond,
		"us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "usec": time.Microsecond, "microseconds": time.Microsecond,
		"ns": time.Nanosecond, "nsec": time.Nanosecond, "nanoseconds": time.Nanosecond,
	}
)

// directions are as the client sees them.
var directions = map[string]workload.Direction{
	"s": workload.Forth, "r": workload.Back,
	"sn": workload.Forth, "rn": workload.Back,
	"sent": workload.Forth, "received": workload.Back,
	"send": workload.Forth, "receive": workload.Back, "recv": workload.Back,
	"out": workload.Forth, "in": workload.Back,
	"outgoing": workload.Forth, "incoming": workload.Back,
	"up": workload.Forth, "down": workload.Back,
	"tx": workload.Forth, "rx": workload.Back,
	"forth": workload.Forth, "back": workload.Back,
	"client": workload.Forth, "server": workload.Back,
	"1": workload.Forth, "+1": workload.Forth, "-1": workload.Back, "\u22121": workload.Back,
	"1.0": workload.Forth, "-1.0": workload.Back,
}

// isPadding is true of Maybenot's directions for what a defence added.
func isPadding(direction string) bool { return direction == "sp" || direction == "rp" }

// words returns the words of a title in lower case, so that "Time (ms)" and "time_ms" are the same.
func words(title string) []string {
	return strings.FieldsFunc(strings.ToLower(title), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

// timeUnit reports whether a title is that of the times, and returns its unit or zero.
func timeUnit(title string) (unit time.Duration, isTime bool) {
	name := words(title)
	if len(name) == 0 {
		return 0, false
	}
	unit = units[name[len(name)-1]]
	if unit != 0 {
		name = name[:len(name)-1]
	}
	stem := strings.TrimSuffix(strings.Join(name, " "), " in")
	lettered := stem == "" && len(title) == 1 // a lone s is a direction
	return unit, slices.Contains(timeTitles, stem) && !lettered
}

func isTimeTitle(title string) bool {
	_, isTime := timeUnit(title)
	return isTime
}

func oneOf(titles []string) func(string) bool {
	return func(title string) bool { return slices.Contains(titles, strings.Join(words(title), " ")) }
}

func isHeader(titles []string) bool {
	return slices.ContainsFunc(titles, isTimeTitle) &&
		(slices.ContainsFunc(titles, oneOf(directionTitles)) || slices.ContainsFunc(titles, oneOf(sizeTitles)))
}

// layoutOfHeader is for titles that isHeader accepts. A format that the user gave supplies a unit that they lack.
func layoutOfHeader(titles []string, format string) (layout, error) {
	var err error
	find := func(matches func(string) bool) int {
		column := slices.IndexFunc(titles, matches)
		for _, other := range titles[column+1:] {
			if matches(other) {
				err = fmt.Errorf("the columns %.40q and %.40q mean the same; rename or remove one", titles[column], other)
			}
		}
		return column
	}
	l := layout{
		format:    formatCSV,
		time:      find(isTimeTitle),
		direction: find(oneOf(directionTitles)),
		size:      find(oneOf(sizeTitles)),
		recording: find(oneOf(recordingTitles)),
		repeat:    find(oneOf(repeatTitles)),
	}
	l.unit, _ = timeUnit(titles[l.time])
	switch {
	case l.unit == 0 && format == formatMaybenot:
		l.unit = maybenotLayout.unit
	case l.unit == 0 && format == formatWang:
		l.unit = wangLayout.unit
	}
	return l, err
}

// layoutOfRow is for a file without a header. Only two formats have none, and each has its own unit of time.
func layoutOfRow(first table.Row, separator rune, format string) (layout, error) {
	second := strings.ToLower(first.At(1))
	timed := table.IsNumber(first.At(0))
	spaced := separator == '\t' || separator == ' '
	switch {
	case format == formatCSV:
		return layout{}, errors.New("the table needs a header such as time_s,direction,bytes")
	case format == formatMaybenot:
		return maybenotLayout, nil
	case format == formatWang:
		return wangLayout, nil
	case timed && (slices.Contains([]string{"s", "r", "sn", "rn"}, second) || isPadding(second)):
		return maybenotLayout, nil
	case timed && spaced && first.Width() == 2 && table.IsNumber(second):
		return wangLayout, nil
	}
	return layout{}, fmt.Errorf("line %d: %.60q is neither Maybenot's nanoseconds,s|r,bytes nor Wang's seconds<TAB>±1, and the file is no capture; "+
		"give it a header such as time_s,direction,bytes, or set format", first.Line, strings.Join(first.Fields, string(separator)))
}
