package report

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Study is the page of a sweep.
type Study struct {
	Title, Status string
	// Complete is set if no run failed or is missing.
	Complete bool
	// Result and Reason are the verdict on all runs together. A sweep that only plans has none.
	Result summary.Result
	Reason string
	Origin runfolder.Origin
	Charts []*chart.Chart
	Points *Table
	Notes  []string
}

// Tone is the class that colours the page's heading.
func (s Study) Tone() string {
	switch {
	case s.Result == summary.Leak:
		return "bad"
	case s.Complete && (s.Result == summary.NoLeak || s.Result == ""):
		return "good"
	}
	return "unsure"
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
