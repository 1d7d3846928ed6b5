package experiment_test

import (
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// A storedRun is the folder of one.
type storedRun string

func storeRun(t *testing.T, sessions experiment.Count, lines ...string) storedRun {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "run")
	e := experiment.New(trials.PlanRoughly(t, ringWith(lines...)), experiment.Design{Count: sessions, Duration: 600 * time.Millisecond, Seed: 1})
	if err := e.Claim(dir); err != nil {
		t.Fatal(err)
	}
	if err := e.SimulateToFolder(t.Context(), func() {}); err != nil {
		t.Fatal(err)
	}
	return storedRun(dir)
}

func ringWith(lines ...string) string {
	return networks.Ring(6, append([]string{"sessions: {pairs: 1}", "covert: all"}, lines...)...)
}

func (r storedRun) tryAgainst(t *testing.T, eavesdropper string) (*experiment.Assessment, error) {
	return experiment.Analysis{Dir: string(r), Eavesdropper: eavesdropper, Out: t.TempDir(), ScoresOnly: true, Progress: trials.Quiet}.Run()
}

func (r storedRun) against(t *testing.T, eavesdropper string) *summary.Summary {
	t.Helper()
	a, err := r.tryAgainst(t, eavesdropper)
	if err != nil {
		t.Fatal(err)
	}
	return a.Summary
}

func (r storedRun) files(t *testing.T) map[string]string {
	t.Helper()
	files := map[string]string{}
	err := filepath.WalkDir(string(r), func(path string, _ fs.DirEntry, err error) error {
		data, _ := os.ReadFile(path) // a folder has none
		files[path] = string(data)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

// In the run's file, cover: all means the three nodes that are heard. It must not come to mean all six.
func TestAnotherAdversaryMeetsTheCoverThatRan(t *testing.T) {
	run := storeRun(t, 30, "cover: all", "eavesdropper: {hears: [N00, N01, N02]}")
	before := run.files(t)
	for asked, key := range map[string]string{"none": "{}", "hears: [N02, N03]": "{hears: [N02, N03]}", "{hears: 3, known: false}": "{hears: 3, known: false}"} {
		want := trials.PlanRoughly(t, ringWith("cover: [N00, N01, N02]", "eavesdropper: "+key)).Plan.Anonymity
		s := run.against(t, asked)
		a := s.Anonymity
		if want > 0.9 || math.Abs(a.Planned-want) > 1e-9 || a.Low > want || a.High < want || s.Verdict.Result != summary.NoLeak {
			t.Errorf("%s: planned %.3f, measured %+v, and %+v; want %.3f", asked, a.Planned, a.Estimate, s.Verdict, want)
		}
		if s.Adversary.Known || s.Adversary.PlannedFor {
			t.Errorf("%s: got %+v", asked, s.Adversary)
		}
	}
	if s := run.against(t, "hears: [N02, N01, N00]"); s.Anonymity.Planned != 1 || !s.Adversary.Known || !slices.Equal(s.Adversary.Hears, []string{"N00", "N01", "N02"}) {
		t.Errorf("its own adversary gets %.3f as %+v", s.Anonymity.Planned, s.Adversary)
	}
	if !maps.Equal(before, run.files(t)) {
		t.Error("the run's folder has changed")
	}
}

func TestFewerCorruptNodesTellOnlyTheirOwn(t *testing.T) {
	for ran, asked := range map[string]string{"{corrupt: [N00, N03]}": "corrupt: [N03]", "{corrupt: 2, known: false}": "corrupt: 1, known: false"} {
		a, err := storeRun(t, 12, "cover: all", "eavesdropper: "+ran).tryAgainst(t, asked)
		if err != nil {
			t.Fatal(err)
		}
		reading, told := a.Result.Reading, 0
		for _, session := range reading.Sessions {
			corrupt := reading.Network().Names(session.Inside.Adversary(reading.Network()).Corrupt.Members())
			for _, sight := range session.Inside.Sights {
				told++
				if !slices.Equal(corrupt, []string{sight.Node}) {
					t.Errorf("%s: %s tells, and %v are corrupt", asked, sight.Node, corrupt)
				}
			}
		}
		if told == 0 {
			t.Errorf("%s: no node tells", asked)
		}
	}
}

func TestWhatARunDidNotRecordIsRefused(t *testing.T) {
	run := storeRun(t, 3, "eavesdropper: {corrupt: [N00]}")
	for asked, want := range map[string]string{
		"corrupt: [N00, N01]":                     "did not record the data at [N01]",
		"corrupt: 1, known: false":                "drawn at random",
		"marks: {links: [[N00, N01]], drop: 0.5}": "these marks did not run",
		"hears: [Paris]":                          "Paris",
		"heard: 3":                                "the keys here are",
		"hears: [":                                "not valid YAML",
	} {
		if _, err := run.tryAgainst(t, asked); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", asked, err)
		}
	}
	if _, err := (experiment.Analysis{Dir: string(run), Eavesdropper: "none", Progress: trials.Quiet}).Run(); err == nil {
		t.Error("another adversary's results went into the run's own folder")
	}
}
