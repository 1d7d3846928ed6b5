package command

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/report"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// LeakFlags belong to every command that analyzes.
type LeakFlags struct {
	FailOnLeak   bool `help:"Exit with status 1 if the analysis finds a leak."`
	RequireClean bool `help:"Exit with status 1 unless the verdict is \"no leak found\"."`
}

// FullFlag belongs to the commands that print their answer first.
type FullFlag struct {
	Full bool `help:"Print the long tables too."`
}

// Analyze is veilhop analyze.
type Analyze struct {
	Dir     string   `arg:"" help:"A folder that run or simulate wrote. Its verdict and report are replaced."`
	Capture []string `sep:"none" placeholder:"FILE" help:"Use this pcap, pcapng or CSV file instead of the run's own. Repeat it for rotated files, or those of several hosts."`
	LeakFlags
	FullFlag
	JSONFlag
}

// Run analyzes. Ctrl-C leaves at once, since each file is replaced whole or not at all.
func (c *Analyze) Run(ctx context.Context) error {
	done := make(chan error, 1)
	go func() { done <- c.analyze() }()
	select {
	case <-ctx.Done():
		return errStopped
	case err := <-done:
		return err
	}
}

func (c *Analyze) analyze() error {
	stages := newStages()
	a, err := experiment.Analysis{Dir: c.Dir, Captures: c.Capture, Progress: stages.report}.Run()
	stages.clear()
	if err != nil {
		return err
	}
	program.Warn(a.Warnings...)
	if a.Summary == nil {
		return c.printBlind(a)
	}
	if c.JSON {
		return errors.Join(printJSON(a.Summary), c.judge(a.Summary.Verdict.Result))
	}
	report.PrintAnswer(os.Stdout, a.Summary)
	if c.Full {
		report.PrintRun(os.Stdout, a.Summary)
		report.PrintChannels(os.Stdout, a.Result)
	}
	fmt.Println("report:", filepath.Join(c.Dir, runfolder.ReportFile))
	return c.judge(a.Summary.Verdict.Result)
}

// printBlind answers for a folder that has no truth to score against.
func (c *Analyze) printBlind(a *experiment.Assessment) error {
	if !c.JSON {
		report.PrintChannels(os.Stdout, a.Result)
		fmt.Println("posteriors:", filepath.Join(c.Dir, runfolder.AnalysisFile))
	}
	if c.FailOnLeak || c.RequireClean {
		return program.BadInput(errors.New("--fail-on-leak and --require-clean need truth.json"))
	}
	if c.JSON {
		return printJSON(a.Result)
	}
	return nil
}

// judge returns the error that the flags ask for.
func (c LeakFlags) judge(result summary.Result) error {
	if c.FailOnLeak && result == summary.Leak {
		return errors.New("the analysis found a leak")
	}
	if c.RequireClean && result != summary.NoLeak {
		return fmt.Errorf("the verdict is not clean: %s", result)
	}
	return nil
}
