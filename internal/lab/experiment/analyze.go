package experiment

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/eavesdrop/streams"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/program"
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
	dir, captures := a.Dir, a.Files()
	known, err := runfolder.Open(dir)
	if err != nil {
		return nil, program.BadInput(err)
	}
	run, warnings, err := a.listen(known, captures)
	if err != nil {
		return nil, program.BadInput(err)
	}
	if run.Result.Format = runfolder.Format; !a.ScoresOnly {
		if err := runfolder.Write(dir, runfolder.AnalysisFile, run.Result); err != nil {
			return nil, err
		}
	}
	if run.Draws, err = known.Reveal(dir); errors.Is(err, fs.ErrNotExist) {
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
	s.Anonymity, s.Verdict, s.Marks = judged.Anonymity, judged.Verdict, judged.Marks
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
func (a Analysis) listen(known runfolder.Public, captures []string) (run verdict.Run, warnings []string, err error) {
	run = verdict.Run{Network: known.Network, Facts: known.Facts, Ear: streams.NewEar(known.Network, known.Facts)}
	heard, warnings, err := a.Hear(known, captures, func(p *capture.Packet, from netip.AddrPort) {
		run.Ear.Add(&streams.Packet{UnixNano: p.Time, From: from, To: p.To, Bytes: p.Bytes, Payload: p.Payload})
	})
	if err == nil {
		run.Result, err = attacker.Run(heard, run.Network, run.Facts, known.Strategy, a.Progress)
	}
	return run, warnings, err
}

// Hear reads captures, and tells each of every packet and its channel.
func (a Analysis) Hear(known runfolder.Public, captures []string, each func(*capture.Packet, netip.AddrPort)) (heard *traffic.Traffic, warnings []string, err error) {
	if len(captures) == 0 {
		return nil, nil, fmt.Errorf("%s has no %s; name a capture with --capture", a.Dir, runfolder.CaptureFile)
	}
	heard = traffic.New(known.Network, known.Facts)
	heard.Own = len(a.Captures) == 0
	for file, path := range captures {
		a.Progress("reading captures", file, len(captures))
		stats, err := capture.ReadFile(path, func(p *capture.Packet) {
			each(p, heard.Add(traffic.Sighting{UnixNano: p.Time, From: p.From, Name: p.Name, Copy: traffic.Copy{To: p.To, Link: p.Link, File: file}, Bytes: p.Bytes}))
		})
		if err != nil {
			return nil, nil, err
		}
		warnings = append(warnings, stats.Warnings(filepath.Base(path))...)
	}
	return heard, warnings, nil
}

// Files returns the captures to read.
func (a Analysis) Files() []string {
	if len(a.Captures) == 0 {
		return capture.Files(filepath.Join(a.Dir, runfolder.CaptureFile))
	}
	return a.Captures
}
