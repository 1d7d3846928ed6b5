//go:build linux

package cli

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

func TestASweepLiesOnTheorem1AndResumes(t *testing.T) {
	const repeats = 8
	file, whole, broken := harness.File(t, networks.Single(1000, "rate: 1000", "deadline: 1ms", "covert: [B]")), t.TempDir(), t.TempDir()
	sweep := func(dir string) *harness.Process {
		return harness.Start(t, "veilhop", "sweep", file, "--out", dir, "--vary=deadline=1ms,4ms,16ms", "--vary=nodes.B.rate=800,1500", "--repeat", strconv.Itoa(repeats), "--duration=20s", "--seed=1")
	}
	sweep(whole).Succeed()
	rows, err := csv.NewReader(bytes.NewReader(read(t, whole, "results.csv"))).ReadAll()
	harness.Must(t, err)
	if want := []string{"deadline", "nodes.B.rate", "repeat", "planned_alpha", "measured_alpha", "planned_sum_rate", "measured_sum_rate", "verdict"}; !slices.Equal(rows[0][:8], want) || len(rows) != 1+6*repeats {
		t.Fatalf("%d rows under %q", len(rows), rows[0])
	}
	for point := range slices.Chunk(rows[1:], repeats) {
		number := func(row []string, column string) float64 {
			x, err := strconv.ParseFloat(row[slices.Index(rows[0], column)], 64)
			harness.Must(t, err)
			return x
		}
		var losses []float64
		for _, row := range point {
			losses = append(losses, number(row, "measured_loss"))
		}
		want := theory.Relay{In: 1000, Out: number(point[0], "nodes.B.rate")}.Loss(number(point[0], "deadline_s"))
		mean, deviation := stat.MeanStdDev(losses, nil)
		const student = 3.5 // 99 % for each of six points
		harness.Near(t, "the loss at "+point[0][0]+" and "+point[0][1], mean, want, student*stat.StdErr(deviation, repeats)+1e-6)
		harness.Near(t, "the planned loss", number(point[0], "planned_loss"), want, 1e-6)
	}
	lines := func() int {
		journal, _ := os.ReadFile(filepath.Join(broken, "journal.jsonl"))
		return bytes.Count(journal, []byte("\n"))
	}
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGINT} {
		before, running := lines(), sweep(broken)
		harness.Eventually(t, time.Minute, "some runs", func() bool { return lines() > before+3 })
		running.Signal(signal)
		if running.Exit() == 0 {
			t.Fatal("control: the sweep was not interrupted")
		}
		journal := read(t, broken, "journal.jsonl")
		harness.Must(t, os.WriteFile(filepath.Join(broken, "journal.jsonl"), journal[:len(journal)-9], 0o644))
	}
	sweep(broken).Await("resuming").Succeed()
	if !bytes.Equal(read(t, whole, "results.csv"), read(t, broken, "results.csv")) {
		t.Error("the resumed sweep has another table")
	}
	if _, err := os.Stat(filepath.Join(broken, "runs")); err == nil {
		t.Error("run folders were left")
	}
	checkPage(t, browse(t, whole), "verdict=Sweep", "undrawn=0", "scripts=0", "overflows=false")
}

func TestAStoredSweepResumes(t *testing.T) {
	dir := t.TempDir()
	harness.Must(t, os.CopyFS(dir, os.DirFS("testdata/sweep-v1")))
	harness.Start(t, "veilhop", "sweep", filepath.Join(dir, "network.yaml"), "--out", dir, "--vary=deadline=1ms,4ms", "--duration=1s").Await("resuming: 2 of 2").Succeed()
	defer checkMixedVersions(t, dir)
	if old, now := bytes.Split(read(t, "testdata/sweep-v1/results.csv"), []byte("\n")), bytes.Split(read(t, dir, "results.csv"), []byte("\n")); !bytes.HasPrefix(now[1], old[1][:50]) {
		t.Errorf("got %s", now)
	}
}

func checkMixedVersions(t *testing.T, dir string) {
	harness.Start(t, "veilhop", "sweep", filepath.Join(dir, "network.yaml"), "--out", dir, "--vary=deadline=1ms,4ms", "--duration=1s", "--repeat=2").Await("2 runs were made by Veilhop 0.2.0").Succeed()
	if table := string(read(t, dir, "results.csv")); strings.Count(table, ",0.2.0\n") != 2 || strings.Count(table, ","+program.Version+"\n") != 2 {
		t.Errorf("got %s", table)
	}
}

func TestASweepAveragesAlphaBeforeItClips(t *testing.T) {
	file := harness.File(t, "{rate: 500, deadline: 4ms, links: {S: [B], B: [D1, D2]}, sessions: [{weight: 9, paths: [[S, B, D1]]}, {paths: [[S, B, D2]]}], covert: [B]}")
	out := harness.Do(t, "veilhop", "sweep", file, "--out", t.TempDir(), "--vary=deadline=4ms", "--repeat=60", "--sessions=20", "--duration=300ms", "--seed=1")
	if !regexp.MustCompile(`deadline=4ms +(1|0.99\d?) \(1\)`).MatchString(out) {
		t.Error(out)
	}
}

func TestSlowScriptsDrawThePapersFigures(t *testing.T) {
	for script, figure := range map[string]string{"region": "region", "tradeoff": "tradeoff", "compare": "timeline"} {
		dir := t.TempDir()
		harness.Do(t, "../../scripts/"+script+".sh", dir, "--repeat=1", "--duration=1s")
		if !bytes.HasPrefix(read(t, dir, figure+".pdf"), []byte("%PDF")) || !bytes.Contains(read(t, dir, figure+".svg"), []byte("measured")) {
			t.Errorf("%s has no measured points", figure)
		}
	}
}

// To prepare shards checks every point of a study, without the minutes that it takes to plan them.
func TestTheScriptsOfStudiesFitTheirFiles(t *testing.T) {
	for script, runs := range map[string]int{"traffic": 24, "lasting": 8, "routes": 15} {
		out := harness.Do(t, "../../scripts/"+script+".sh", t.TempDir(), "--shards=2")
		if !strings.Contains(out, fmt.Sprintf("%d of %[1]d runs are missing", runs)) {
			t.Errorf("%s: %s", script, out)
		}
	}
}

func TestSlowAnHonestSweepOfManyRepeatsIsClean(t *testing.T) {
	file := harness.File(t, "{rate: 500, deadline: 4ms, links: {S1: [B], S2: [B], B: [D]}, sessions: [{paths: [[S1, B, D]]}, {paths: [[S2, B, D]]}], cover: all, covert: [B]}")
	out := harness.Do(t, "veilhop", "sweep", file, "--out", t.TempDir(), "--vary=deadline=2ms,4ms,8ms", "--repeat=500", "--sessions=30", "--duration=300ms", "--seed=2", "--require-clean")
	if !regexp.MustCompile(`(?m)^no leak found: LEAK in \d of 1500 runs`).MatchString(out) {
		t.Error(out)
	}
}
