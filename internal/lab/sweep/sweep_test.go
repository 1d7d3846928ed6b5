package sweep

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
)

// Nothing can hide which of two sources sends, since neither gives cover.
const twoSources = `{rate: 500, deadline: 4ms, links: {S1: [B], S2: [B], B: [D]}, sessions: [{paths: [[S1, B, D]]}, {paths: [[S2, B, D]]}], covert: [B]}`

func unopened(t *testing.T, dir string, repeat int, vary ...string) *Sweep {
	s := &Sweep{Dir: dir, Base: networks.Parse(t, twoSources), Design: Design{Mode: PlanOnly, Repeat: repeat, Duration: time.Second, Sessions: 1}}
	for _, text := range vary {
		s.Axes = append(s.Axes, axis(t, text))
	}
	return s
}

func open(t *testing.T, s *Sweep) *Sweep {
	t.Helper()
	_, err := s.Open(t.Context(), nil, quiet)
	must(t, err)
	t.Cleanup(func() { _ = s.Close() }) // some tests have closed it
	return s
}

// run returns the number of runs that were made.
func run(t *testing.T, s *Sweep) int {
	t.Helper()
	made := make(chan struct{}, len(s.rows))
	must(t, s.Run(t.Context(), func() { made <- struct{}{} }))
	return len(made)
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestRefusedPointsAreRecordedOnceAndTheRestRun(t *testing.T) {
	dir := t.TempDir()
	s := open(t, unopened(t, dir, 2, "anonymity=2,0.9,0"))
	made := run(t, s)
	if made != 6 || s.Tally() != (Tally{Runs: 6, Done: 2, Refused: 4}) || s.AllRefused() != nil {
		t.Fatalf("made %d runs: %+v", made, s.Tally())
	}
	troubles := s.Troubles()
	if len(troubles) != 2 || !strings.HasPrefix(troubles[0], `anonymity=2 is refused: anonymity is "2"`) || !strings.HasPrefix(troubles[1], "anonymity=0.9 is refused: anonymity 0.9") {
		t.Errorf("got %q", troubles)
	}
	must(t, s.Close())

	again := open(t, unopened(t, dir, 2, "anonymity=2,0.9,0"))
	if run(t, again) != 0 || len(again.Missing(3)) != 0 {
		t.Error("a refused point was tried again")
	}
	again.rows[0].Version = "0.0.1"
	again.rows[5].Error = "the disk is full"
	if run(t, again) != 2 {
		t.Error("a failure, and what another version refused, must be tried again")
	}
}

func TestASweepThatCannotMeanAnythingIsAnError(t *testing.T) {
	for vary, want := range map[string]string{
		"rate=0,-1":               "no point can run; rate=0 is refused",
		"nodes.X.rate=1,2":        `unknown node "X"`,
		"rat=1,2":                 `unknown key "rat"`,
		"fec=on,{latncy: 100ms}":  `unknown key "latncy"`,
		"deadline=1ms,{a: b: c }": "not valid YAML",
	} {
		dir := filepath.Join(t.TempDir(), "out")
		_, err := unopened(t, dir, 1, vary).Open(t.Context(), nil, quiet)
		wantError(t, err, want)
		_, err = os.Stat(dir)
		if err == nil {
			t.Errorf("%s: the folder was claimed", vary)
		}
	}
	s := open(t, unopened(t, t.TempDir(), 1, "anonymity=0.8,0.9"))
	run(t, s)
	wantError(t, s.AllRefused(), "no point can run; anonymity=0.8 is refused")
}

func TestOfARunThatWasMadeTwiceTheFirstGoodOneCounts(t *testing.T) {
	s := open(t, unopened(t, t.TempDir(), 1, "rate=100,200"))
	lines := `{"point":0,"repeat":1,"seed":1,"error":"killed"}
{"point":0,"repeat":1,"seed":2}
{"point":0,"repeat":1,"seed":3}
{"point":2,"repeat":1}
{"point":1,"repeat":1,"se`
	must(t, os.WriteFile(filepath.Join(s.Dir, journalFile), []byte(lines), 0o644))
	must(t, s.collect())
	if s.rows[0].Seed != 2 || s.rows[1] != nil || !slices.Equal(s.Missing(2), []int{2}) {
		t.Errorf("got %+v and %+v", s.rows[0], s.rows[1])
	}
}

func TestAnEditedNetworkIsNeverMixedIn(t *testing.T) {
	dir := t.TempDir()
	must(t, open(t, unopened(t, dir, 1, "rate=100,200")).Close())
	edited := strings.Replace(twoSources, "4ms", "9ms", 1)
	store := func(source string) {
		must(t, os.WriteFile(filepath.Join(dir, runfolder.NetworkFile), []byte(source), 0o644))
	}
	store(edited)
	wantError(t, (&Sweep{Dir: dir}).OpenShard(whole), "was edited after the sweep began")
	fromTheCopy := unopened(t, dir, 1, "rate=100,200")
	fromTheCopy.Base = networks.Parse(t, edited)
	_, err := fromTheCopy.Open(t.Context(), nil, quiet)
	wantError(t, err, "was edited after the sweep began")

	// A folder of an earlier release has no digest, so its shards cannot know. Their runs are left out later.
	stored, err := runfolder.Read[record](dir, designFile)
	must(t, err)
	stored.Digest = ""
	must(t, runfolder.Write(dir, designFile, stored))
	shard := &Sweep{Dir: dir}
	must(t, shard.OpenShard(whole))
	run(t, shard)
	must(t, shard.Close())
	store(string(networks.Parse(t, twoSources).Source))
	s := open(t, unopened(t, dir, 1, "rate=100,200"))
	if s.Tally().Missing != 2 || !slices.Contains(s.Warnings(), "2 runs in the journals were made with another network.yaml, and are left out") {
		t.Errorf("got %+v and %q", s.Tally(), s.Warnings())
	}
}

// noLocks answers as Lustre does when it is mounted without flock.
type noLocks struct{}

func (noLocks) TryLock() (bool, error) { return false, syscall.ENOSYS }
func (noLocks) Unlock() error          { return nil }

func TestLocks(t *testing.T) {
	dir := t.TempDir()
	open(t, unopened(t, dir, 1, "rate=100,200"))
	_, err := unopened(t, dir, 1, "rate=100,200").Open(t.Context(), nil, quiet)
	wantError(t, err, "another sweep is working")

	dir = t.TempDir()
	first, second := unopened(t, dir, 1, "rate=100,200"), unopened(t, dir, 1, "rate=100,200")
	first.lock, second.lock = noLocks{}, noLocks{}
	open(t, first)
	open(t, second)
	if run(t, first)+run(t, second) != 4 || first.journal.Name() == second.journal.Name() || !strings.Contains(first.Warnings()[0], "cannot lock") {
		t.Errorf("two sweeps write %s and %s, and warn %q", first.journal.Name(), second.journal.Name(), first.Warnings())
	}
	later := open(t, unopened(t, dir, 1, "rate=100,200"))
	if later.Tally() != (Tally{Runs: 2, Done: 2}) {
		t.Errorf("got %+v", later.Tally())
	}
}

// judged returns a sweep over three rates whose runs are clean, but for the given ones.
func judged(t *testing.T, repeat int, others map[int]summary.Result) *Sweep {
	s := open(t, unopened(t, t.TempDir(), repeat, "rate=100,200,300"))
	for run := range s.rows {
		r := row{Version: program.Version, Point: run / repeat, Repeat: run%repeat + 1, Verdict: summary.NoLeak}
		if others[run] != "" {
			r.Verdict, r.P = others[run], new(0.0009)
		}
		line, err := json.Marshal(r)
		must(t, err)
		s.admit(line)
	}
	return s
}

func TestTheVerdictInWords(t *testing.T) {
	type runs = map[int]summary.Result
	const leak = summary.Leak
	for _, c := range []struct {
		repeat        int
		others        runs
		result        summary.Result
		reason, first string
		crossed       bool
	}{
		{1, nil, summary.NoLeak, "LEAK in 0 of 3 runs", "no leak found", false},
		{500, runs{7: leak, 600: leak}, summary.NoLeak, "LEAK in 2 of 1500 runs, as chance gives", "499 no leak found, 1 LEAK (chance)", false},
		{1, runs{0: leak}, summary.Inconclusive, "cannot tell a leak at [rate=100] from chance, which calls up to 1 honest run in 500 a leak; more repeats (--repeat 11) would settle it", "LEAK (unsettled)", true},
		{3, runs{0: leak, 1: leak, 2: leak}, leak, "chance does not explain it at [rate=100]", "3 LEAK", true},
		{3, runs{0: leak, 3: leak}, leak, "more than chance explains (p = 0.00014)", "2 no leak found, 1 LEAK (unsettled)", true},
		{500, runs{7: leak, 8: summary.Inconclusive}, summary.Inconclusive, "1 of 1500 runs could neither", "498 no leak found, 1 LEAK (chance), 1 inconclusive", true},
		{1, runs{0: summary.TooLittleData}, summary.TooLittleData, "1 of 3 runs could neither", "too little data", true},
	} {
		s := judged(t, c.repeat, c.others)
		v := s.Verdict()
		first := v.describe(0, s.rowsOf(0))
		if v.Result != c.result || !strings.Contains(v.Reason, c.reason) || first != c.first || v.unclean(0, s.runs(0)) != c.crossed {
			t.Errorf("%v of %d repeats: got %s: %s; the first point has %s", c.others, c.repeat, v.Result, v.Reason, first)
		}
	}
}
