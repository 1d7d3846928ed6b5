package dataset

import (
	"net/netip"

	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/eavesdrop/listen"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/audit"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// read reads captures as the analysis does. Without any, it takes the run's own.
func (r *Run) read(captures []string, progress plan.Progress) (*listen.Reading, []string, error) {
	analysis := experiment.Analysis{Dir: r.dir, Captures: captures, Progress: progress}
	return analysis.Read(r.Public, func(*capture.Packet, netip.AddrPort) {})
}

// audit is that of the analysis. An attacker must also answer for the sessions of the test part that the capture lacks.
func (r *Run) audit(reading *listen.Reading) audit.Findings {
	run := audit.Run{Reading: reading, Draws: r.draws}
	counts, err := runfolder.Read[summary.Summary](r.dir, runfolder.SummaryFile)
	if err == nil {
		run.Summary, run.Behind = counts, counts.Behind(r.Network)
	}
	findings := audit.Of(run)
	if err != nil {
		findings.Note("it is not known whether the nodes kept their schedule: %v", err)
	}
	empty := len(r.draws) - r.Train
	for _, session := range reading.Sessions {
		if session.Index >= r.Train {
			empty--
		}
	}
	if empty > 0 {
		findings.Note("the capture has no cell of %d sessions of the test part; give all its files with --capture", empty)
	}
	return findings
}

// remember adds findings to export.json. Answers do not say which export they are for, so those of all count.
func (r *Run) remember(findings audit.Findings) error {
	if r.Capture == nil {
		r.Capture = &audit.Findings{Missing: []string{}}
	}
	for _, missing := range findings.Missing {
		r.Capture.Note("%s", missing)
	}
	r.Capture.TooShort = r.Capture.TooShort || findings.TooShort
	return runfolder.Write(r.dir, runfolder.SplitFile, r.Split)
}

// exported returns the findings for what an attacker was given. For an export that kept none, it audits the run's own capture.
func (r *Run) exported() (findings audit.Findings) {
	if r.Capture != nil {
		findings = *r.Capture
		if len(findings.Missing) > 0 {
			findings.Note("that is what an export of this run had; to start afresh, delete %s and export again", runfolder.SplitFile)
		}
		return findings
	}
	reading, _, err := r.read(nil, func(string, int, int) {})
	if err != nil {
		findings.Note("the export is from before version 0.4, and its capture cannot be checked; export again, with the same capture")
		return findings
	}
	return r.audit(reading)
}
