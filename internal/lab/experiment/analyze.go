package experiment

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/eavesdrop/listen"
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
	// Eavesdropper, if set, replaces the network file's. Out is then needed.
	Eavesdropper string
	// Out, if set, is a new or empty folder that gets the results, and Dir stays as it is.
	Out string
	// ScoresOnly leaves out analysis.json and the report.
	ScoresOnly bool
	Progress   plan.Progress
}

// Run writes analysis.json before it opens the truth, and then the verdict and the report.
func (a Analysis) Run() (*Assessment, error) {
	known, named, warnings, err := a.open()
	if err != nil {
		return nil, program.BadInput(err)
	}
	run, ofCaptures, err := a.attack(known)
	if err != nil {
		return nil, program.BadInput(err)
	}
	warnings = append(warnings, ofCaptures...)
	if err := os.MkdirAll(a.Folder(), 0o755); err != nil {
		return nil, err
	}
	if !a.ScoresOnly {
		if err := runfolder.Write(a.Folder(), runfolder.AnalysisFile, run.Result); err != nil {
			return nil, err
		}
	}
	run.Draws, err = known.Reveal(a.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		return &Assessment{Result: run.Result, Warnings: append(warnings, "there is no truth.json, so the posteriors in analysis.json were not scored")}, nil
	}
	if err == nil {
		run.Summary, err = runfolder.Read[summary.Summary](a.Dir, runfolder.SummaryFile)
	}
	if err != nil {
		return nil, program.BadInput(err)
	}
	judged, s := verdict.Judge(run), run.Summary
	s.Anonymity, s.Verdict, s.Marks = judged.Anonymity, judged.Verdict, judged.Marks
	s.Lasting = judged.Lasting()
	s.Adversary = named
	s.Verdict.Warnings = append(s.Verdict.Warnings, warnings...)
	for _, path := range a.Files() {
		s.Verdict.Captures = append(s.Verdict.Captures, filepath.Base(path))
	}
	return &Assessment{run.Result, s, s.Verdict.Warnings}, a.save(judged)
}

// Folder returns the one that gets the results.
func (a Analysis) Folder() string { return cmp.Or(a.Out, a.Dir) }

// open returns the run as the adversary of the analysis has it, and names that one.
func (a Analysis) open() (known runfolder.Public, named *summary.Adversary, warnings []string, err error) {
	ran, err := runfolder.Open(a.Dir)
	if err == nil && (a.Out != "" || a.Eavesdropper != "") {
		err = runfolder.CheckEmpty(a.Folder())
	}
	if err != nil {
		return known, nil, nil, err
	}
	known = ran
	if a.Eavesdropper != "" {
		a.Progress("assessing the strategy", 0, 1)
		known, warnings, err = a.against(ran)
		if err != nil {
			return known, nil, nil, err
		}
	}
	named = summary.AdversaryOf(known.Network)
	if !sameAdversary(known.Network, ran.Network) {
		named = named.Unplanned()
	}
	return known, named, warnings, nil
}

func (a Analysis) save(judged *verdict.Judgement) error {
	err := runfolder.Write(a.Folder(), runfolder.SummaryFile, judged.Summary)
	if err != nil || a.ScoresOnly {
		return err
	}
	page, err := report.Page(judged)
	if err != nil {
		return err
	}
	return runfolder.Replace(filepath.Join(a.Folder(), runfolder.ReportFile), page)
}

// attack is the blind half.
func (a Analysis) attack(known runfolder.Public) (run verdict.Run, warnings []string, err error) {
	run = verdict.Run{Ear: streams.NewEar(known.Network, known.Facts), Edited: known.Edited()}
	reading, warnings, err := a.Read(known, func(p *capture.Packet, from netip.AddrPort) {
		run.Ear.Add(&streams.Packet{UnixNano: p.Time, From: from, To: p.To, Bytes: p.Bytes, Payload: p.Payload})
	})
	if err != nil {
		return run, nil, err
	}
	run.Result, err = attacker.Run(reading, a.Progress)
	if err == nil {
		run.Result.Format = runfolder.Format
	}
	return run, warnings, err
}

// Read is how every command reads a run's captures. It tells each of every packet and its channel.
func (a Analysis) Read(known runfolder.Public, each func(*capture.Packet, netip.AddrPort)) (reading *listen.Reading, warnings []string, err error) {
	captures := a.Files()
	if len(captures) == 0 {
		return nil, nil, fmt.Errorf("%s has no %s; name a capture with --capture", a.Dir, runfolder.CaptureFile)
	}
	heard := traffic.New(known.Network, known.Facts)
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
	reading, err = listen.Read(heard, known.Law(), known.Facts)
	return reading, warnings, err
}

// Files returns the captures to read.
func (a Analysis) Files() []string {
	if len(a.Captures) == 0 {
		return capture.Files(filepath.Join(a.Dir, runfolder.CaptureFile))
	}
	return a.Captures
}
