package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode"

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
	Dir          string   `arg:"" help:"A folder that run or simulate wrote. Its verdict and report are replaced, unless --out or --eavesdropper is given."`
	Capture      []string `sep:"none" placeholder:"FILE" help:"Use this pcap, pcapng or CSV file instead of the run's own. Repeat it for rotated files, or those of several hosts."`
	Eavesdropper *string  `placeholder:"YAML" help:"Score the run against this adversary, such as 'hears: 11, known: false'. It is the network file's key of that name, and none is the one who hears all from outside."`
	Out          string   `placeholder:"DIR" help:"Write the results into this new folder, and leave the run as it is. With --eavesdropper, the default is a folder beside the run."`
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
	analysis, err := c.analysis()
	if err != nil {
		return program.BadInput(err)
	}
	stages := newStages()
	analysis.Progress = stages.report
	a, err := analysis.Run()
	stages.clear()
	if err != nil {
		return err
	}
	program.Warn(a.Warnings...)
	if a.Summary == nil {
		return c.printBlind(a, analysis.Folder())
	}
	if c.JSON {
		return errors.Join(printJSON(a.Summary), c.judge(a.Summary.Verdict.Result))
	}
	report.PrintAnswer(os.Stdout, a.Summary)
	if c.Full {
		report.PrintRun(os.Stdout, a.Summary)
		report.PrintChannels(os.Stdout, a.Result)
	}
	fmt.Println("report:", filepath.Join(analysis.Folder(), runfolder.ReportFile))
	return c.judge(a.Summary.Verdict.Result)
}

// analysis returns the one that the flags ask for.
func (c *Analyze) analysis() (a experiment.Analysis, err error) {
	a = experiment.Analysis{Dir: c.Dir, Captures: c.Capture, Out: c.Out}
	if c.Eavesdropper == nil {
		return a, nil
	}
	a.Eavesdropper = strings.TrimSpace(*c.Eavesdropper)
	if a.Eavesdropper == "" {
		return a, errors.New("--eavesdropper is empty; give one such as 'hears: 11, known: false', or none for the one who hears all from outside")
	}
	if a.Out == "" {
		a.Out, err = besideRun(c.Dir, a.Eavesdropper)
	}
	return a, err
}

// besideRun names a folder after a run and an adversary.
func besideRun(dir, eavesdropper string) (string, error) {
	const longest = 60 // characters
	words := strings.FieldsFunc(eavesdropper, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	name := []rune(cmp.Or(strings.Join(words, "-"), "none"))
	dir = filepath.Clean(dir)
	var err error
	if base := filepath.Base(dir); base == "." || base == ".." {
		dir, err = filepath.Abs(dir)
	}
	return dir + "-against-" + string(name[:min(len(name), longest)]), err
}

// printBlind answers for a folder that has no truth to score against.
func (c *Analyze) printBlind(a *experiment.Assessment, folder string) error {
	if !c.JSON {
		report.PrintChannels(os.Stdout, a.Result)
		fmt.Println("posteriors:", filepath.Join(folder, runfolder.AnalysisFile))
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
