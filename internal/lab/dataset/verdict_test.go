package dataset_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/files/table"
	"github.com/veilhop/veilhop/internal/lab/dataset"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// simulate returns a run's folder.
func simulate(t *testing.T, network string, sessions experiment.Count, length time.Duration) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "run")
	e := experiment.New(trials.PlanRoughly(t, network), experiment.Design{Count: sessions, Duration: length, Seed: 1})
	must(t, e.Claim(dir))
	must(t, e.SimulateToFolder(t.Context(), func() {}))
	return dir
}

// export returns the folder of the data set.
func export(t *testing.T, dir string) string {
	t.Helper()
	run, err := dataset.Open(dir)
	must(t, err)
	out := filepath.Join(t.TempDir(), "data")
	_, err = run.Export(dataset.Export{Out: out, Progress: trials.Quiet})
	must(t, err)
	return out
}

func score(t *testing.T, dir, answers string) *dataset.Result {
	t.Helper()
	run, err := dataset.Open(dir)
	must(t, err)
	result, err := run.Score(strings.NewReader("session,label,probability\n"+answers), table.Unknown)
	must(t, err)
	return result
}

// answer is for a prior of two sessions. Of gives the probability of the true one, for each session of the test part in turn.
func answer(t *testing.T, dir string, of func(i int) float64) (rows string) {
	t.Helper()
	run, err := dataset.Open(dir)
	must(t, err)
	draws, err := run.Reveal(dir)
	must(t, err)
	for id := run.Train; id < len(run.Order); id++ {
		truth, p := draws[run.Order[id]].Entries[0], of(id-run.Train)
		rows += fmt.Sprintf("%d,%d,%g\n%d,%d,%g\n", id, truth, p, id, 1-truth, 1-p)
	}
	return rows
}

func always(p float64) func(int) float64 { return func(int) float64 { return p } }

const twoEnds = "rate: 300\ndeadline: 4ms\nlinks: {S: [B], B: [D1, D2]}\nsessions: [{paths: [[S, B, D1]]}, {paths: [[S, B, D2]]}]\ncovert: [B]\n"

// Nine test sessions give a perfect attacker p = 1/512, which is no leak, and no proof that there is none.
func TestAPerfectAttackerIsNeverClean(t *testing.T) {
	for sessions, want := range map[experiment.Count]summary.Result{18: summary.TooLittleData, 30: summary.Leak} {
		dir := simulate(t, twoEnds, sessions, time.Second)
		export(t, dir)
		if got := score(t, dir, answer(t, dir, always(1))).Anonymity; got.Result != want || got.Measured > 0.01 {
			t.Errorf("%d sessions: got %+v", sessions, got)
		}
	}
}

func TestAnswersToATruncatedCaptureAreNotClean(t *testing.T) {
	dir := simulate(t, twoEnds, 40, time.Second)
	export(t, dir)
	if got := score(t, dir, answer(t, dir, always(0.5))).Anonymity; got.Result != summary.NoLeak {
		t.Errorf("the whole capture: got %+v", got)
	}
	capture := filepath.Join(dir, runfolder.CaptureFile)
	info, err := os.Stat(capture)
	must(t, err)
	must(t, os.Truncate(capture, info.Size()*2/5))
	export(t, dir)
	check := func(when string) {
		got := score(t, dir, answer(t, dir, always(0.5))).Anonymity
		if got.Result != summary.Inconclusive || !strings.Contains(strings.Join(got.Missing, "\n"), "no cell of 20 sessions of the test part") {
			t.Errorf("%s: got %+v", when, got)
		}
	}
	check("as exported")
	split, err := runfolder.Read[dataset.Split](dir, runfolder.SplitFile)
	must(t, err)
	split.Capture = nil
	must(t, runfolder.Write(dir, runfolder.SplitFile, split))
	check("with a split that kept no findings")
}

func TestAnswersThatMissWhatThePlanGivesAwayAreNotClean(t *testing.T) {
	dir := simulate(t, networks.TwoRelays("rate: 300", "deadline: 4ms", "covert: []"), 20, time.Second)
	export(t, dir)
	for p, want := range map[float64]summary.Result{0.5: summary.Inconclusive, 1: summary.NoLeak} {
		if got := score(t, dir, answer(t, dir, always(p))).Anonymity; got.Result != want {
			t.Errorf("with %g for the truth: got %+v", p, got)
		}
	}
}

// Guesses that are right nine times in ten leave h(0.1) = 0.469 of one bit.
func TestHardGuessesAreCalledOverconfident(t *testing.T) {
	dir := simulate(t, twoEnds, 80, 400*time.Millisecond)
	export(t, dir)
	guesses := func(sure float64) *dataset.Result {
		return score(t, dir, answer(t, dir, func(i int) float64 { return map[bool]float64{true: 1 - sure, false: sure}[i%10 == 0] }))
	}
	soft, hard := guesses(0.9), guesses(1)
	if math.Abs(soft.Anonymity.Measured-0.469) > 0.005 || len(soft.Warnings) > 0 {
		t.Errorf("soft: got %+v and %q", soft.Anonymity, soft.Warnings)
	}
	if c := hard.Anonymity.Calibrated; c == nil || math.Abs(c.Measured-0.469) > 0.01 || !strings.Contains(strings.Join(hard.Warnings, ""), "overconfident") || hard.Anonymity.Result != summary.Leak {
		t.Errorf("hard: got %+v and %q", hard.Anonymity, hard.Warnings)
	}
}

func TestAnExportHasEveryCellThatWasSent(t *testing.T) {
	dir := simulate(t, "rate: 400\ndeadline: 20ms\nlinks: {S: [B], B: [D1, D2]}\nsessions: permutations\ncovert: []\nschedule: periodic\nmix: {batch: 10ms}", 10, time.Second)
	cells, err := os.ReadFile(filepath.Join(export(t, dir), "cells.csv"))
	must(t, err)
	s, err := runfolder.Read[summary.Summary](dir, runfolder.SummaryFile)
	must(t, err)
	if got := strings.Count(string(cells), ",B,"); got != int(s.Nodes["B"].Sent) {
		t.Errorf("it has %d of B's %d cells", got, s.Nodes["B"].Sent)
	}
}

// The plan was for one who hears two nodes. Against one who hears all, its strategy hides far less.
func TestARunWhoseFileWasEditedIsNotClean(t *testing.T) {
	const key = "eavesdropper: {hears: [N00, N03]}\n"
	for _, digest := range []bool{true, false} {
		dir := simulate(t, networks.Ring(6, "sessions: {pairs: 1}", "covert: all")+key, 40, time.Second)
		file := filepath.Join(dir, runfolder.NetworkFile)
		source, err := os.ReadFile(file)
		must(t, err)
		must(t, os.WriteFile(file, []byte(strings.Replace(string(source), key, "", 1)), 0o644))
		known, err := runfolder.Open(dir)
		must(t, err)
		if !digest { // as in a run from before there was one
			known.Facts.Network = ""
			must(t, runfolder.Write(dir, runfolder.PublicFile, known.Facts))
		}
		a, err := experiment.Analysis{Dir: dir, ScoresOnly: true, Progress: trials.Quiet}.Run()
		must(t, err)
		got, missing := a.Summary.Anonymity, strings.Join(a.Summary.Verdict.Missing, "\n")
		if a.Summary.Verdict.Result != summary.Inconclusive || !strings.Contains(missing, "was planned for α") || strings.Contains(missing, "changed after the run") != digest {
			t.Errorf("got %+v", a.Summary.Verdict)
		}
		if math.Abs(got.Planned-got.Measured) > 0.02 || got.Planned > known.Facts.Planned.Anonymity-0.2 {
			t.Errorf("α is planned as %.3f and measured as %.3f, and was planned as %.3f", got.Planned, got.Measured, known.Facts.Planned.Anonymity)
		}
	}
}

func TestAnswersThatAreAlwaysWrongAreNotClean(t *testing.T) {
	dir := simulate(t, twoEnds, 40, time.Second)
	export(t, dir)
	got := score(t, dir, answer(t, dir, always(0.2))).Anonymity
	if got.Result != summary.Inconclusive || !strings.Contains(strings.Join(got.Missing, "\n"), "labels are swapped") {
		t.Errorf("got %+v", got)
	}
}
