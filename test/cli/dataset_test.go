//go:build linux

package cli

import (
	"encoding/json"
	"fmt"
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

func TestAnotherAttackerIsTrainedAndScored(t *testing.T) {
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
		var got dataset.Result
		harness.Must(t, json.Unmarshal([]byte(harness.Do(t, "veilhop", "score", run, guesses, "--json")), &got))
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
			in[i], out[i] = times("test", "inflow", strconv.Itoa(i)), times("test", "outflow", strconv.Itoa(i))
		}
		answers, named := "inflow;outflow;score\n", 0
		for i := range 60 * 60 {
			if answers += fmt.Sprintf("%d;%d;%g\n", i/60, i%60, score(in[i/60], out[i%60])); i/60 == i%60 && score(in[i/60], out[i%60]) > 0.5 {
				named++
			}
		}
		harness.Must(t, os.WriteFile(guesses, []byte(answers), 0o644))
		var got dataset.Result
		harness.Must(t, json.Unmarshal([]byte(harness.Do(t, "veilhop", "score", run, guesses, "--json")), &got))
		harness.Near(t, "the area", got.ROC.Area, area, 0.17)
		if trained := score(times("train", "inflow", "7"), times("train", "outflow", "7")); named > 8 || (trained > 0.5) != (area == 1) || len(got.ROC.At) != 2 {
			t.Errorf("%d test pairs share a name, a training pair scores %.2f, and %+v", named, trained, got.ROC.At)
		}
	}
}
