package recording

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/workload"
)

// recordingsOf gives the numbers of a whole sheet their meaning.
func (r *reader) recordingsOf(s *sheet) ([]workload.Recording, error) {
	times, err := r.timesOf(s)
	if err != nil {
		return nil, err
	}
	sizes, err := r.sizesOf(s)
	if err != nil {
		return nil, err
	}
	repeats, err := r.repeatsOf(s)
	if err != nil {
		return nil, err
	}
	groups := make([][]event, max(1, len(s.recordings)))
	for i, row := range s.rows {
		if sizes[i] == 0 {
			r.notes.count(1, "%d lines with a size of 0 were left out")
			continue
		}
		e := event{nanoseconds: times[i], place: row.line, bytes: sizes[i], direction: row.direction}
		for range repeats[i] {
			groups[row.recording] = append(groups[row.recording], e)
		}
	}
	recordings := make([]workload.Recording, len(groups))
	for i, events := range groups {
		if !slices.IsSortedFunc(events, byTime) {
			r.notes.add("the lines are not in order of time, and were sorted; if they are several recordings, give each a file")
		}
		recordings[i], err = r.timeline(events, "line")
		if err != nil {
			return nil, err
		}
	}
	return recordings, nil
}

// timesOf returns each row's nanoseconds since the first row of its recording.
func (r *reader) timesOf(s *sheet) ([]int64, error) {
	if s.format == formatWang {
		s.times.expectPoint()
	}
	values, err := s.times.values(&r.notes)
	if err != nil {
		return nil, err
	}
	unit, err := r.unitOf(s, values)
	if err != nil {
		return nil, err
	}
	var firstRows []int
	times := make([]int64, len(values))
	for i, row := range s.rows {
		if math.IsInf(values[i], 0) {
			return nil, fmt.Errorf("line %d: the time is infinite", row.line)
		}
		if int(row.recording) == len(firstRows) {
			firstRows = append(firstRows, i)
		}
		first := firstRows[row.recording]
		since := math.Round((values[i] - values[first]) * float64(unit))
		switch {
		case since > float64(workload.MaxLength):
			return nil, tooLong("line", s.rows[first].line, row.line)
		case -since > float64(workload.MaxLength):
			return nil, tooLong("line", row.line, s.rows[first].line)
		}
		times[i] = int64(since)
	}
	return times, nil
}

// unitOf returns the unit of the times, if their values bear it out.
func (r *reader) unitOf(s *sheet, times []float64) (time.Duration, error) {
	fractional := slices.IndexFunc(times, hasFraction)
	allWhole := fractional < 0 && slices.Min(times) != slices.Max(times)
	switch {
	case s.format == formatMaybenot && fractional >= 0:
		return 0, fmt.Errorf("line %d: the time is %v, and Maybenot's are whole nanoseconds; name the unit in a header such as time_s,direction,bytes",
			s.rows[fractional].line, times[fractional])
	case s.format == formatWang && r.Format == "" && allWhole:
		r.notes.add("the times are whole numbers, and are taken for seconds; set format: wang if they are, or else add a header such as time_ms and bytes")
	case s.unit == 0 && allWhole:
		return 0, errors.New("the header gives no unit for the times; title them time_s, time_ms, time_us or time_ns")
	case s.unit == 0:
		r.notes.add("the times are taken for seconds; say so by the title time_s, or else use time_ms, time_us or time_ns")
	}
	return cmp.Or(s.unit, time.Second), nil
}

// sizesOf returns each row's bytes, which may be zero. Where their signs are the directions, it sets those.
func (r *reader) sizesOf(s *sheet) ([]int32, error) {
	if !s.sized {
		return r.assumeSizes(s), nil
	}
	values, err := s.sizes.values(&r.notes)
	if err != nil {
		return nil, err
	}
	sizes := make([]int32, len(values))
	ones := 0
	for i, value := range values {
		row := &s.rows[i]
		size := math.Abs(value)
		switch {
		case hasFraction(size) || size > workload.MaxBytes:
			return nil, fmt.Errorf("line %d: the size is %v; it must be a whole number of bytes up to %d", row.line, value, workload.MaxBytes)
		case size == 0 && s.format == formatWang:
			return nil, fmt.Errorf("line %d: 0 has no direction; it must be positive for what the client sends, and negative for what it receives", row.line)
		case value < 0 && s.direction == absent:
			row.direction = workload.Back
		case value < 0 && row.direction == workload.Forth:
			return nil, fmt.Errorf("line %d: the size is %v, but the direction says that the client sends it", row.line, value)
		}
		if size == 1 {
			ones++
		}
		sizes[i] = int32(size)
	}
	if s.direction == absent && slices.Min(values) >= 0 {
		r.notes.add("there is no column of directions and no negative number, so every message is taken to be the client's")
	}
	if s.format == formatWang && ones == len(sizes) {
		return r.assumeSizes(s), nil
	}
	if s.format == formatWang {
		r.notes.count(int64(ones), "%d lines of ±1 are taken for messages of one byte, since other lines have sizes")
	}
	return sizes, nil
}

func (r *reader) assumeSizes(s *sheet) []int32 {
	r.usedBytes = true
	if r.Bytes == 0 {
		r.notes.add(fmt.Sprintf("there are no sizes, so each message is taken for a Tor cell of %d bytes; set bytes to confirm or change that", torCell))
	}
	return slices.Repeat([]int32{int32(cmp.Or(r.Bytes, torCell))}, len(s.rows))
}

// repeatsOf returns the number of messages that each row stands for.
func (r *reader) repeatsOf(s *sheet) ([]int32, error) {
	values, err := s.repeats.values(&r.notes)
	if err != nil {
		return nil, err
	}
	repeats := slices.Repeat([]int32{1}, len(s.rows))
	for i, value := range values {
		if hasFraction(value) || value < 1 || value > workload.MaxMessages {
			return nil, fmt.Errorf("line %d: the repeat is %v; it must be a whole number from 1 to %d", s.rows[i].line, value, workload.MaxMessages)
		}
		repeats[i] = int32(value)
		err := r.budget.messages.spend(int(value) - 1) // the row itself has been counted
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", s.rows[i].line, err)
		}
	}
	return repeats, nil
}
