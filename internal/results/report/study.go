package report

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// A Study is the page of a sweep.
type Study struct {
	Title, Status string
	// Clean is set if no run failed, is missing, or lacks a clean verdict.
	Clean  bool
	Origin runfolder.Origin
	Charts []*chart.Chart
	Points *Table
	Notes  []string
}

var plainWord = regexp.MustCompile(`^[\w./,=:-]+$`)

// Command returns the sweep's command as a shell takes it.
func (s Study) Command() string {
	words := slices.Clone(s.Origin.Command)
	for i, word := range words {
		if !plainWord.MatchString(word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}

// Page returns the study as HTML.
func (s Study) Page() ([]byte, error) {
	const mostPoints = 2000
	s.Points = (&Table{s.Points.Head, s.Points.Rows}).Cut(mostPoints, "results.csv")
	var b bytes.Buffer
	err := pages.ExecuteTemplate(&b, "study.html", s)
	return b.Bytes(), err
}
