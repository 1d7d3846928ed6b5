package sweep

import (
	"bytes"
	"errors"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/veilhop/veilhop/internal/files/text"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

func number(x *float64) string {
	if x == nil {
		return ""
	}
	return strconv.FormatFloat(*x, 'g', 7, 64)
}

// A column of results.csv.
type column struct {
	name string
	cell func(*row) string
}

func (m measure) columns() []column {
	return []column{
		{"planned_" + m.column, func(r *row) string { return number(m.of(r).Planned) }},
		{"measured_" + m.column, func(r *row) string { return number(m.of(r).Measured) }},
	}
}

// columns are in their released order. A new one goes last.
func (s *Sweep) columns() []column {
	return slices.Concat(
		anonymity.columns(), sumRate.columns(),
		[]column{
			{"verdict", (*row).outcome},
			{"alpha_low", func(r *row) string { low, _ := r.bounds(); return number(low) }},
			{"alpha_high", func(r *row) string { _, high := r.bounds(); return number(high) }},
			{"drawn_sum_rate", func(r *row) string { return number(r.DrawnRate) }},
		},
		loss.columns(), delay.columns(), price.columns(), identified.columns(), patient.columns(),
		s.timeColumns(),
		[]column{
			{"run_seed", func(r *row) string { return strconv.FormatUint(r.Seed, 10) }},
			{"notes", (*row).notes},
			{"unclipped_alpha", func(r *row) string { return number(r.Alpha.Unclipped) }},
			{"marks_linked", func(r *row) string { return number(r.Linked) }},
			{"version", s.versionOf},
		},
		s.filled(trafficColumns()), s.filled(secretColumns()))
}

// filled returns some columns that go together, or none if no run has a figure for them.
func (s *Sweep) filled(columns []column) []column {
	for _, r := range s.rows {
		if r != nil && slices.ContainsFunc(columns, func(c column) bool { return c.cell(r) != "" }) {
			return columns
		}
	}
	return nil
}

// timeColumns give the varied times in seconds.
func (d *Design) timeColumns() (columns []column) {
	for i, axis := range d.Axes {
		places, times := axis.places()
		if times {
			columns = append(columns, column{axis.Key + "_s", func(r *row) string { return number(&places[d.indexes(r.Point)[i]]) }})
		}
	}
	return columns
}

func (s *Sweep) writeTables() error {
	results := s.newTable()
	flows := s.newTable("path", "planned_delivered_per_s", "measured_delivered_per_s", "planned_mean_delay_s", "measured_mean_delay_s")
	timeline := s.newTable("observed_s", "measured_alpha", "alpha_low", "alpha_high")
	columns := s.columns()
	for _, c := range columns {
		results.head = append(results.head, c.name)
	}
	for _, r := range s.rows {
		if r == nil {
			continue
		}
		var cells []string
		for _, c := range columns {
			cells = append(cells, c.cell(r))
		}
		results.add(r, cells...)
		for _, f := range r.Flows {
			flows.add(r, strings.Join(f.Path, " > "), number(f.Delivered.Planned), number(f.Delivered.Measured), number(f.Delay.Planned), number(f.Delay.Measured))
		}
		for _, o := range r.Timeline {
			timeline.add(r, number(&o.Seconds), number(&o.Measured), number(&o.Low), number(&o.High))
		}
	}
	err := results.write(filepath.Join(s.Dir, ResultsFile))
	if flows.lines.Len() > 0 {
		err = errors.Join(err, flows.write(filepath.Join(s.Dir, flowsFile)))
	}
	if timeline.lines.Len() > 0 {
		err = errors.Join(err, timeline.write(filepath.Join(s.Dir, timelineFile)))
	}
	return err
}

// A table is a CSV file whose lines begin with the point's values and the repeat.
type table struct {
	design *Design
	head   []string
	lines  bytes.Buffer
}

func (d *Design) newTable(columns ...string) *table {
	var keys []string
	for _, axis := range d.Axes {
		keys = append(keys, axis.Key)
	}
	return &table{design: d, head: slices.Concat(keys, []string{"repeat"}, columns)}
}

func (t *table) add(r *row, cells ...string) {
	line := slices.Concat(t.design.values(r.Point), []string{strconv.Itoa(r.Repeat)}, cells)
	_ = text.WriteRow(&t.lines, line...) // a buffer takes everything
}

func (t *table) write(path string) error {
	var file bytes.Buffer
	_ = text.WriteRow(&file, t.head...)
	file.Write(t.lines.Bytes())
	return runfolder.Replace(path, file.Bytes())
}
