package command

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/veilhop/veilhop/internal/files/table"
	"github.com/veilhop/veilhop/internal/lab/dataset"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/report"
)

// Export is veilhop export.
type Export struct {
	Dir       string   `arg:"" name:"run" help:"A folder that run or simulate wrote."`
	Out       string   `required:"" placeholder:"DIR" help:"The folder for the data set. It must be new or empty."`
	Train     *float64 `placeholder:"0..1" help:"The share of the sessions that keep their labels (default 0.5)."`
	Pairs     bool     `help:"Write pairs of flows, in folders inflow and outflow, instead of sessions."`
	SameNames bool     `help:"With --pairs, give the two files of a flow one name in the test part too, as DeepCoFFEA and ESPRESSO need."`
	Capture   []string `sep:"none" placeholder:"FILE" help:"Use this capture instead of the run's own."`
}

// Run exports.
func (c *Export) Run() error {
	if c.SameNames && !c.Pairs {
		return program.BadInput(errors.New("--same-names needs --pairs"))
	}
	run, err := dataset.Open(c.Dir)
	if err != nil {
		return program.BadInput(err)
	}
	stages := newStages()
	warnings, err := run.Export(dataset.Export{Out: c.Out, Captures: c.Capture, Train: c.Train, Pairs: c.Pairs, SameNames: c.SameNames, Progress: stages.report})
	stages.clear()
	if program.Warn(warnings...); err == nil {
		fmt.Printf("%s has %d sessions with labels, and %d to test on\n", c.Out, run.Train, len(run.Order)-run.Train)
	}
	return err
}

// Score is veilhop score.
type Score struct {
	Dir     string `arg:"" name:"run" help:"The folder that was exported."`
	Guesses string `arg:"" help:"CSV with the columns session,label,probability, or inflow,outflow,score."`
	Decimal string `enum:",point,comma" default:"" help:"Take the point, or the comma, for the decimal mark of the answers."`
	JSON    bool   `name:"json" help:"Print JSON, with the whole ROC curve."`
	Out     string `placeholder:"DIR" help:"Draw the ROC curve into this folder as SVG, PNG and PDF."`
	LeakFlags
}

// Run scores.
func (c *Score) Run() error {
	run, err := dataset.Open(c.Dir)
	if err != nil {
		return program.BadInput(err)
	}
	file, err := os.Open(c.Guesses)
	if err != nil {
		return program.BadInput(err)
	}
	defer file.Close()
	result, err := run.Score(file, table.MarkNamed(c.Decimal))
	if err != nil {
		return program.BadInput(fmt.Errorf("%s: %w", c.Guesses, err))
	} else if result.Anonymity == nil && (c.FailOnLeak || c.RequireClean) {
		return program.BadInput(errors.New("--fail-on-leak and --require-clean need probabilities of sessions; scores of pairs get no verdict"))
	}
	program.Warn(append(run.Warnings(), result.Warnings...)...)
	if c.JSON {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		err = encoder.Encode(result)
	} else {
		printScore(result)
	}
	if result.ROC != nil && c.Out != "" {
		err = errors.Join(err, draw(c.Out, "roc", chart.ROC(result.ROC)))
	}
	if err != nil || result.Anonymity == nil {
		return err
	}
	return c.judge(result.Anonymity.Result)
}

func printScore(result *dataset.Result) {
	if result.Anonymity != nil {
		report.PrintScore(os.Stdout, result.Anonymity)
	}
	if result.ROC != nil {
		report.PrintROC(os.Stdout, result.ROC)
	}
	fmt.Println(report.AdversaryLine(result.Adversary))
}
