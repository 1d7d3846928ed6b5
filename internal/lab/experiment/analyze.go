package experiment

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/cli/program"
	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/streams"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/report"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/internal/results/verdict"
)

// An Assessment is the outcome of an analysis.
type Assessment struct {
	Result *attacker.Result
	// Summary is nil if the folder has no truth to score against.
	Summary *summary.Summary
	// Warnings are about the captures and the analysis.
	Warnings []string
}

// An Analysis says what to analyze.
type Analysis struct {
	Dir string
	// Captures replace the run's own.
	Captures []string
	// ScoresOnly leaves out analysis.json and the report.
	ScoresOnly bool
	Progress   plan.Progress
}

// Run writes analysis.json before it opens the truth, and then the verdict and the report.
func (a Analysis) Run() (*Assessment, error) {
	dir, captures := a.Dir, a.Captures
	if len(captures) == 0 {
		captures = capture.Files(filepath.Join(dir, runfolder.CaptureFile))
	}
	run, warnings, err := a.listen(captures)
	if err != nil {
		return nil, program.BadInput(err)
	}
	if run.Result.Format = runfolder.Format; !a.ScoresOnly {
		if err := runfolder.Write(dir, runfolder.AnalysisFile, run.Result); err != nil {
			return nil, err
		}
	}
	if run.Draws, err = reveal(dir, run); errors.Is(err, fs.ErrNotExist) {
		return &Assessment{Result: run.Result, Warnings: append(warnings, "there is no truth.json, so the posteriors in analysis.json were not scored")}, nil
	} else if err != nil {
		return nil, program.BadInput(err)
	}
	s, err := runfolder.Read[summary.Summary](dir, runfolder.SummaryFile)
	if err != nil {
		return nil, program.BadInput(err)
	}
	run.Summary = s
	judged := verdict.Judge(run)
	s.Anonymity, s.Verdict = judged.Anonymity, judged.Verdict
	s.Verdict.Warnings = append(s.Verdict.Warnings, warnings...)
	for _, path := range captures {
		s.Verdict.Captures = append(s.Verdict.Captures, filepath.Base(path))
	}
	if err = runfolder.Write(dir, runfolder.SummaryFile, s); err == nil && !a.ScoresOnly {
		var page []byte
		if page, err = report.Page(judged); err == nil {
			err = runfolder.Replace(filepath.Join(dir, runfolder.ReportFile), page)
		}
	}
	return &Assessment{run.Result, s, s.Verdict.Warnings}, err
}

// listen is the blind half.
func (a Analysis) listen(captures []string) (run verdict.Run, warnings []string, err error) {
	dir := a.Dir
	if run.Facts, err = runfolder.Read[public.Facts](dir, runfolder.PublicFile); errors.Is(err, fs.ErrNotExist) {
		return run, nil, fmt.Errorf("%s has no %s; give a folder that veilhop run or simulate wrote", dir, runfolder.PublicFile)
	} else if err != nil {
		return run, nil, err
	}
	file, err := netfile.Load(filepath.Join(dir, runfolder.NetworkFile))
	if err != nil {
		return run, nil, err
	}
	run.Network = file.Network
	strategy, err := run.Facts.Resolve(run.Network)
	if err != nil {
		return run, nil, fmt.Errorf("%s: %w", filepath.Join(dir, runfolder.PublicFile), err)
	}
	if len(captures) == 0 {
		return run, nil, fmt.Errorf("%s has no %s; name a capture with --capture", dir, runfolder.CaptureFile)
	}
	heard := traffic.New(run.Network, run.Facts)
	run.Ear = streams.NewEar(run.Network, run.Facts)
	for file, path := range captures {
		a.Progress("reading captures", file, len(captures))
		stats, err := capture.ReadFile(path, func(p *capture.Packet) {
			from := heard.Add(traffic.Sighting{UnixNano: p.Time, From: p.From, Name: p.Name, Copy: traffic.Copy{To: p.To, Link: p.Link, File: file}, Bytes: p.Bytes})
			run.Ear.Add(&streams.Packet{UnixNano: p.Time, From: from, To: p.To, Bytes: p.Bytes, Payload: p.Payload})
		})
		if err != nil {
			return run, nil, err
		}
		warnings = append(warnings, stats.Warnings(filepath.Base(path))...)
	}
	run.Result, err = attacker.Run(heard, run.Network, run.Facts, strategy, a.Progress)
	return run, warnings, err
}

// reveal allows for a run that was killed between writing the truth and the facts.
func reveal(dir string, run verdict.Run) ([]topology.Draw, error) {
	secret, err := runfolder.Read[runfolder.Truth](dir, runfolder.TruthFile)
	if err != nil {
		return nil, err
	}
	draws, err := secret.Resolve(run.Network)
	if n := len(run.Facts.Windows); err == nil && len(draws) < n {
		err = fmt.Errorf("it has %d sessions, and %s has %d", len(draws), runfolder.PublicFile, n)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", filepath.Join(dir, runfolder.TruthFile), err)
	}
	return draws[:len(run.Facts.Windows)], nil
}
