package command

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/veilhop/veilhop/internal/cli/program"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/report"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// LeakFlag belongs to every command that analyzes.
type LeakFlag struct {
	FailOnLeak bool `help:"Exit with status 1 if the analysis finds a leak."`
}

// Analyze is veilhop analyze.
type Analyze struct {
	Dir     string   `arg:"" help:"A folder that run or simulate wrote. Its verdict and report are replaced."`
	Capture []string `sep:"none" placeholder:"FILE" help:"Use this pcap, pcapng or CSV file instead of the run's own. Repeat it for rotated files."`
	LeakFlag

	// brief leaves out the table of channels.
	brief bool
}

// Run analyzes.
func (c *Analyze) Run() error {
	a, err := experiment.Analyze(c.Dir, c.Capture)
	if err != nil {
		return err
	}
	program.Warn(a.Warnings...)
	if !c.brief {
		report.PrintChannels(os.Stdout, a.Result)
	}
	if a.Summary == nil {
		fmt.Println("posteriors:", filepath.Join(c.Dir, runfolder.AnalysisFile))
		if c.FailOnLeak {
			return program.BadInput(errors.New("--fail-on-leak needs truth.json"))
		}
		return nil
	}
	report.PrintVerdict(os.Stdout, a.Summary)
	fmt.Println("report:", filepath.Join(c.Dir, runfolder.ReportFile))
	if c.FailOnLeak && a.Summary.Verdict.Result == summary.Leak {
		return errors.New("the analysis found a leak")
	}
	return nil
}

// Compare is veilhop compare.
type Compare struct {
	Dirs []string `arg:"" name:"dir" help:"Folders that run or simulate wrote."`
}

// Run prints one row for each run.
func (c *Compare) Run() error {
	t := report.NewTable("run", "planned α", "measured α", "planned cells/s", "measured cells/s", "verdict")
	for _, dir := range c.Dirs {
		s, err := runfolder.Read[summary.Summary](dir, runfolder.SummaryFile)
		if err != nil {
			return program.BadInput(err)
		}
		planned, verdict := "-", "not analyzed"
		if s.Anonymity != nil {
			planned = strconv.FormatFloat(s.Anonymity.Planned, 'f', 3, 64)
		}
		if s.Verdict != nil {
			verdict = string(s.Verdict.Result)
		}
		t.Add(filepath.Base(dir), planned, report.MeasuredAnonymity(s), report.Rate(s.SumRate.Planned), report.Rate(s.SumRate.Measured), verdict)
	}
	t.Print(os.Stdout)
	for _, dir := range c.Dirs {
		fmt.Println("report:", filepath.Join(dir, runfolder.ReportFile))
	}
	return nil
}
