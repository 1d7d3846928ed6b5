package sweep

import (
	"bytes"
	"cmp"
	"errors"
	"path/filepath"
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

// writeTables writes the CSV files. Each row begins with the point's values and the repeat.
func (s *Sweep) writeTables() error {
	var keys []string
	for _, axis := range s.Axes {
		keys = append(keys, axis.Key)
	}
	head := func(columns ...string) [][]string {
		return [][]string{append(append(keys[:len(keys):len(keys)], "repeat"), columns...)}
	}
	results := head("planned_alpha", "measured_alpha", "planned_sum_rate", "measured_sum_rate", "verdict", "alpha_low", "alpha_high", "drawn_sum_rate")
	for _, m := range measures[2:] {
		results[0] = append(results[0], "planned_"+m.column, "measured_"+m.column)
	}
	for _, axis := range s.Axes {
		if _, times := axis.places(); times {
			results[0] = append(results[0], axis.Key+"_s")
		}
	}
	results[0] = append(results[0], "run_seed", "notes", "unclipped_alpha", "marks_linked", "version")
	flows, timeline := head("path", "planned_delivered_per_s", "measured_delivered_per_s", "planned_mean_delay_s", "measured_mean_delay_s"), head("observed_s", "measured_alpha", "alpha_low", "alpha_high")
	for _, r := range s.rows {
		if r == nil {
			continue
		}
		line := func(cells ...string) []string {
			return append(append(s.values(r.Point), strconv.Itoa(r.Repeat)), cells...)
		}
		results = append(results, line(s.cells(r)...))
		for _, f := range r.Flows {
			flows = append(flows, line(strings.Join(f.Path, " > "), number(f.Delivered.Planned), number(f.Delivered.Measured), number(f.Delay.Planned), number(f.Delay.Measured)))
		}
		for _, o := range r.Timeline {
			timeline = append(timeline, line(number(&o.Seconds), number(&o.Measured), number(&o.Low), number(&o.High)))
		}
	}
	err := s.writeCSV(ResultsFile, results)
	if len(flows) > 1 {
		err = errors.Join(err, s.writeCSV(flowsFile, flows))
	}
	if len(timeline) > 1 {
		err = errors.Join(err, s.writeCSV(timelineFile, timeline))
	}
	return err
}

func (s *Sweep) cells(r *row) []string {
	var low, high string
	if r.Interval != nil {
		low, high = number(&r.Interval.Low), number(&r.Interval.High)
	}
	cells := []string{number(r.Alpha.Planned), number(r.Alpha.Measured), number(r.SumRate.Planned), number(r.SumRate.Measured), r.verdict(), low, high, number(r.DrawnRate)}
	for _, m := range measures[2:] {
		cells = append(cells, number(m.of(r).Planned), number(m.of(r).Measured))
	}
	for i, index := range s.indexes(r.Point) {
		if places, times := s.Axes[i].places(); times {
			cells = append(cells, number(&places[index]))
		}
	}
	return append(cells, strconv.FormatUint(r.Seed, 10), r.notes(), number(r.Alpha.Unclipped), number(r.Linked), cmp.Or(r.Version, s.origin.Version))
}

func (s *Sweep) writeCSV(name string, rows [][]string) error {
	var b bytes.Buffer
	for _, cells := range rows {
		_ = text.WriteRow(&b, cells...) // a buffer takes everything
	}
	return runfolder.Replace(filepath.Join(s.Dir, name), b.Bytes())
}
