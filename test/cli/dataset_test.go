//go:build linux

package cli

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/lab/dataset"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

func TestSlowAnotherAttackerIsTrainedAndScored(t *testing.T) {
	if exec.Command("/usr/bin/python3", "-c", "import pandas, sklearn").Run() != nil {
		harness.Skip(t, "needs python3-pandas and python3-sklearn")
	}
	for lines, want := range map[string]struct {
		result    summary.Result
		low, high float64
	}{
		"covert: []": {summary.NoLeak, 0.42, 0.46}, "covert: [M1, M3]\nepochs: pooled": {summary.Leak, 0.42, 0.65}, "covert: [M2, M4]": {summary.NoLeak, 0.98, 1},
	} {
		dir := t.TempDir()
		run, data, guesses := filepath.Join(dir, "run"), filepath.Join(dir, "data"), filepath.Join(dir, "guesses.csv")
		harness.Do(t, "veilhop", "simulate", harness.File(t, networks.Switch(lines)), "--out", run, "--sessions=120", "--duration=6s", "--seed=1")
		harness.Do(t, "veilhop", "export", run, "--out", data)
		harness.Do(t, "sh", "-c", `../../scripts/attack.py "$0" >"$1"`, data, guesses)
		got := answer[dataset.Result](t, 0, "score", run, guesses)
		if a := got.Anonymity; a.Result != want.result || a.Measured < want.low || a.Measured > want.high || got.ROC.Positives != 60*4 {
			t.Errorf("%s: got %+v", lines, a)
		}
		t.Log(lines, got.Anonymity, got.ROC.Area)
	}
}

// TestPairsOfFlows scores each pair by how many cells follow each other closely.
func TestPairsOfFlows(t *testing.T) {
	for covert, area := range map[string]float64{"[]": 1, "[B]": 0.5} {
		dir := t.TempDir()
		run, data, guesses := filepath.Join(dir, "run"), filepath.Join(dir, "data"), filepath.Join(dir, "guesses.csv")
		harness.Do(t, "veilhop", "simulate", harness.File(t, networks.Single(500, "deadline: 4ms", "covert: "+covert)), "--out", run, "--sessions=120", "--duration=1s", "--seed=1")
		harness.Do(t, "veilhop", "export", run, "--out", data, "--pairs")
		times := func(parts ...string) (all []float64) {
			for line := range strings.Lines(string(read(t, append([]string{data}, parts...)...))) {
				at, size := 0.0, 0
				if _, err := fmt.Sscanf(line, "%f\t%d\n", &at, &size); err != nil || size != 1400 {
					t.Fatal(line, err)
				}
				all = append(all, at)
			}
			return all
		}
		score := func(in, out []float64) (share float64) {
			for _, at := range out {
				if i, _ := slices.BinarySearch(in, at); i > 0 && at-in[i-1] < 1e-4 {
					share += 1 / float64(len(out)) / float64(len(in))
				}
			}
			return share * 500
		}
		var in, out [60][]float64
		for i := range in {
			in[i], out[i] = times("test", "inflow", strconv.Itoa(100_000+i)), times("test", "outflow", strconv.Itoa(200_000+i))
		}
		answers, named := "inflow;outflow;score\n", 0
		for i := range 60 * 60 {
			if answers += fmt.Sprintf("%d;%d;%g\n", 100_000+i/60, 200_000+i%60, score(in[i/60], out[i%60])); i/60 == i%60 && score(in[i/60], out[i%60]) > 0.5 {
				named++
			}
		}
		harness.Must(t, os.WriteFile(guesses, []byte(answers), 0o644))
		got := answer[dataset.Result](t, 0, "score", run, guesses)
		harness.Near(t, "the area", got.ROC.Area, area, 0.17)
		if trained := score(times("train", "inflow", "7"), times("train", "outflow", "7")); named > 8 || (trained > 0.5) != (area == 1) || len(got.ROC.At) != 2 {
			t.Errorf("%d test pairs have the same place, a training pair scores %.2f, and %+v", named, trained, got.ROC.At)
		}
	}
}

// TestNamesJoinAcrossAnExport has names that the guard against formulas changes, or once did.
func TestNamesJoinAcrossAnExport(t *testing.T) {
	const network = `{rate: 100, deadline: 20ms, sessions: permutations, covert: ["=X"],
  links: {"'s-Hertogenbosch": ["=X", "a;+Y"], "'=X": ["=X", "a;+Y"], "=X": [D1], "a;+Y": [D2]}}`
	run, data := filepath.Join(t.TempDir(), "run"), filepath.Join(t.TempDir(), "data")
	harness.Do(t, "veilhop", "simulate", harness.File(t, network), "--out", run, "--sessions=4", "--duration=300ms", "--seed=1")
	harness.Do(t, "veilhop", "export", run, "--out", data)
	rows := func(name string) [][]string {
		all, err := csv.NewReader(bytes.NewReader(read(t, data, name))).ReadAll()
		harness.Must(t, err)
		return all[1:]
	}
	var channels, senders []string
	for _, row := range rows("cells.csv") {
		channels = append(channels, row[1])
	}
	for _, row := range slices.Concat(rows("prior.csv"), rows("labels.csv")) {
		var paths [][]string
		harness.Must(t, json.Unmarshal([]byte(row[2]), &paths))
		for _, path := range paths {
			senders = append(senders, path[:len(path)-1]...)
		}
	}
	want := []string{"''=X", "'=X", "'s-Hertogenbosch", "a;'+Y"}
	for _, names := range [][]string{channels, senders} {
		slices.Sort(names)
		names = slices.Compact(names)
		if !slices.Equal(names, want) {
			t.Errorf("got %q, want %q", names, want)
		}
	}
	var original map[string]string
	harness.Must(t, json.Unmarshal(read(t, data, "names.json"), &original))
	covert := rows("labels.csv")[0][3]
	if !maps.Equal(original, map[string]string{"''=X": "'=X", "'=X": "=X", "a;'+Y": "a;+Y"}) || covert != `["'=X"]` {
		t.Errorf("got %q, and the covert relays %s", original, covert)
	}
}

// TestPairsSuitTheLoadersOfOtherTools pairs the files by name, as those do.
func TestPairsSuitTheLoadersOfOtherTools(t *testing.T) {
	dir := t.TempDir()
	run, data, guesses := filepath.Join(dir, "run"), filepath.Join(dir, "data"), filepath.Join(dir, "guesses.csv")
	harness.Do(t, "veilhop", "simulate", harness.File(t, networks.Switch("covert: []")), "--out", run, "--sessions=8", "--duration=300ms", "--seed=1")
	said := harness.Start(t, "veilhop", "export", run, "--out", data, "--pairs", "--same-names").Succeed()
	if !strings.Contains(said, "flows are left out, because they share") || !strings.Contains(said, "DeepCoFFEA's filter would drop") {
		t.Error(said)
	}
	files, err := os.ReadDir(filepath.Join(data, "test", "inflow"))
	harness.Must(t, err)
	answers, seen := "inflow,outflow,score\n", map[string]bool{}
	for _, file := range files {
		answers += fmt.Sprintf("%s,%[1]s,1\n", file.Name())
		seen[string(read(t, data, "test", "inflow", file.Name()))] = true
		seen[string(read(t, data, "test", "outflow", file.Name()))] = true
	}
	harness.Must(t, os.WriteFile(guesses, []byte(answers), 0o644))
	said = harness.Do(t, "veilhop", "score", run, guesses)
	if len(seen) != 2*len(files) || !strings.Contains(said, fmt.Sprintf("curve is 1.000, for %d true", len(files))) {
		t.Errorf("%d flows have %d distinct files, and: %s", len(files), len(seen), said)
	}
}
