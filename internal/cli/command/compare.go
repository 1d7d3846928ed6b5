package command

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/report"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// Compare is veilhop compare.
type Compare struct {
	Dirs []string `arg:"" name:"dir" help:"Folders that run or simulate wrote."`
	JSONFlag
}

// Run prints one row for each run.
func (c *Compare) Run() error {
	if c.JSON {
		return c.printSummaries()
	}
	var runs []report.Run
	for _, dir := range c.Dirs {
		s, err := runfolder.Read[summary.Summary](dir, runfolder.SummaryFile)
		if err != nil {
			return program.BadInput(err)
		}
		runs = append(runs, report.Run{Name: filepath.Base(dir), Summary: s})
	}
	report.Compare(runs).Print(os.Stdout)
	for _, dir := range c.Dirs {
		fmt.Println("report:", filepath.Join(dir, runfolder.ReportFile))
	}
	return nil
}

// A comparedRun holds a summary as it is stored. Read into today's fields, one of an earlier
// release would gain zeros for figures that it never had.
type comparedRun struct {
	Dir     string          `json:"run"`
	Summary json.RawMessage `json:"summary"`
}

func (c *Compare) printSummaries() error {
	var runs []comparedRun
	for _, dir := range c.Dirs {
		stored, err := runfolder.Read[json.RawMessage](dir, runfolder.SummaryFile)
		if err != nil {
			return program.BadInput(err)
		}
		runs = append(runs, comparedRun{Dir: dir, Summary: *stored})
	}
	return printJSON(struct {
		Format int           `json:"format"`
		Runs   []comparedRun `json:"runs"`
	}{jsonFormat, runs})
}
