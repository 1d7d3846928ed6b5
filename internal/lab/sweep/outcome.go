package sweep

import (
	"os"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// An Outcome is a sweep's answer for a script.
type Outcome struct {
	Format int `json:"format"`
	// Verdict is nil if no run has one.
	Verdict *Verdict `json:"verdict"`
	Points  int      `json:"points"`
	Tally
	// Verdicts counts the runs by their own.
	Verdicts map[summary.Result]int `json:"verdicts"`
	Files    Files                  `json:"files"`
	Warnings []string               `json:"warnings,omitempty"`
}

// Files holds paths, and nothing for a file that the sweep does not have.
type Files struct {
	Results  string `json:"results,omitempty"`
	Flows    string `json:"flows,omitempty"`
	Timeline string `json:"timeline,omitempty"`
	Report   string `json:"report,omitempty"`
}

// Outcome comes after Write.
func (s *Sweep) Outcome() Outcome {
	o := Outcome{
		Format:   runfolder.Format,
		Points:   s.points(),
		Tally:    s.Tally(),
		Warnings: append(s.Warnings(), s.Troubles()...),
		Files: Files{
			Results:  s.written(ResultsFile),
			Flows:    s.written(flowsFile),
			Timeline: s.written(timelineFile),
			Report:   s.written(runfolder.ReportFile),
		},
	}
	_, o.Verdicts = s.evidence()
	verdict := s.Verdict()
	if verdict.Result != "" {
		o.Verdict = &verdict
	}
	return o
}

func (s *Sweep) written(name string) string {
	path := filepath.Join(s.Dir, name)
	_, err := os.Stat(path)
	if err != nil {
		return ""
	}
	return path
}
