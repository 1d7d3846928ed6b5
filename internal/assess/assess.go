// Package assess takes a run folder from its capture to its report.
package assess

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/analysis"
	"github.com/veilhop/veilhop/internal/capture"
	"github.com/veilhop/veilhop/internal/cli"
	"github.com/veilhop/veilhop/internal/facts"
	"github.com/veilhop/veilhop/internal/folder"
	"github.com/veilhop/veilhop/internal/netfile"
	"github.com/veilhop/veilhop/internal/report"
	"github.com/veilhop/veilhop/internal/score"
	"github.com/veilhop/veilhop/internal/summary"
	"github.com/veilhop/veilhop/internal/truth"
)

// An Assessment is the outcome of an analysis.
type Assessment struct {
	Result *analysis.Result
	// Summary is nil if the folder has no truth to score against.
	Summary *summary.Summary
	// Warnings are about the captures and the analysis.
	Warnings []string
}

// Folder analyzes the given captures, or else the run's own. It writes
// analysis.json before it opens the truth, and then the verdict and the report.
func Folder(dir string, captures []string) (*Assessment, error) {
	if len(captures) == 0 {
		captures = capture.Files(filepath.Join(dir, folder.Capture))
	}
	run, warnings, err := listen(dir, captures)
	if err != nil {
		return nil, cli.BadInput(err)
	}
	run.Result.Format = folder.Format
	if err := folder.Write(dir, folder.Analysis, run.Result); err != nil {
		return nil, err
	}
	if run.Draws, err = reveal(dir, run); errors.Is(err, fs.ErrNotExist) {
		return &Assessment{Result: run.Result, Warnings: append(warnings, "there is no truth.json, so the posteriors in analysis.json were not scored")}, nil
	} else if err != nil {
		return nil, cli.BadInput(err)
	}
	s, err := folder.Read[summary.Summary](dir, folder.Summary)
	if err != nil {
		return nil, cli.BadInput(err)
	}
	s.Anonymity, s.Verdict = score.Score(run)
	s.Verdict.Warnings = append(s.Verdict.Warnings, warnings...)
	for _, path := range captures {
		s.Verdict.Captures = append(s.Verdict.Captures, filepath.Base(path))
	}
	page, err := report.Page(run, s)
	if err != nil {
		return nil, err
	}
	return &Assessment{run.Result, s, s.Verdict.Warnings},
		errors.Join(folder.Write(dir, folder.Summary, s), folder.Replace(filepath.Join(dir, folder.Report), page))
}

// listen is the blind half.
func listen(dir string, captures []string) (run score.Run, warnings []string, err error) {
	if run.Facts, err = folder.Read[facts.Facts](dir, folder.Public); errors.Is(err, fs.ErrNotExist) {
		return run, nil, fmt.Errorf("%s has no %s; give a folder that veilhop run or simulate wrote", dir, folder.Public)
	} else if err != nil {
		return run, nil, err
	}
	file, err := netfile.Load(filepath.Join(dir, folder.Network))
	if err != nil {
		return run, nil, err
	}
	run.Network = file.Network
	if run.Strategy, err = run.Facts.Resolve(run.Network); err != nil {
		return run, nil, fmt.Errorf("%s: %w", filepath.Join(dir, folder.Public), err)
	}
	if len(captures) == 0 {
		return run, nil, fmt.Errorf("%s has no %s; name a capture with --capture", dir, folder.Capture)
	}
	traffic := analysis.NewTraffic(run.Network, run.Facts)
	for _, path := range captures {
		stats, err := capture.ReadFile(path, func(p *capture.Packet) {
			traffic.Add(analysis.Sighting{UnixNano: p.Time, From: p.From, Name: p.Name, Copy: analysis.Copy{To: p.To, Link: p.Link}, Bytes: p.Bytes})
		})
		if err != nil {
			return run, nil, err
		}
		warnings = append(warnings, stats.Warnings(filepath.Base(path))...)
	}
	run.Result, err = analysis.Run(traffic, run.Strategy)
	return run, warnings, err
}

// reveal allows for a run that was killed between writing the truth and the facts.
func reveal(dir string, run score.Run) ([]truth.Draw, error) {
	secret, err := folder.Read[truth.Truth](dir, folder.Truth)
	if err != nil {
		return nil, err
	}
	draws, err := secret.Resolve(run.Network)
	if n := len(run.Facts.Windows); err == nil && len(draws) < n {
		err = fmt.Errorf("it has %d sessions, and %s has %d", len(draws), folder.Public, n)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", filepath.Join(dir, folder.Truth), err)
	}
	return draws[:len(run.Facts.Windows)], nil
}
