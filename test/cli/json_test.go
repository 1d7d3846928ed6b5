//go:build linux

package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// answer runs veilhop, and requires an exit status and exactly one JSON document on standard output.
func answer[Document any](t *testing.T, status int, arguments ...string) Document {
	t.Helper()
	var remarks bytes.Buffer
	command := exec.Command("veilhop", append(arguments, "--json")...)
	command.Stderr = &remarks
	out, _ := command.Output()
	if command.ProcessState.ExitCode() != status {
		t.Fatalf("%s: %s\n%s", command, command.ProcessState, &remarks)
	}
	return decode[Document](t, out)
}

func decode[Document any](t *testing.T, data []byte) (document Document) {
	t.Helper()
	harness.Must(t, json.Unmarshal(data, &document))
	return document
}

func TestJSONOfARunIsItsSummary(t *testing.T) {
	file, dir := harness.File(t, networks.Switch("covert: [M1, M3]")), t.TempDir()
	simulated := answer[any](t, 1, "simulate", file, "--out", dir, "--duration=200ms", "--seed=1", "--require-clean") // one session is too little data
	stored := decode[any](t, read(t, dir, "summary.json"))
	if !reflect.DeepEqual(simulated, stored) || !reflect.DeepEqual(answer[any](t, 0, "analyze", dir), stored) {
		t.Error("simulate or analyze printed something other than summary.json")
	}
	type compared struct {
		Run     string
		Summary any
	}
	const old = "testdata/run-v1"
	got := answer[struct{ Runs []compared }](t, 0, "compare", dir, old).Runs
	if !reflect.DeepEqual(got, []compared{{dir, stored}, {old, decode[any](t, read(t, old, "summary.json"))}}) {
		t.Errorf("compare printed %v", got)
	}
}

func TestJSONOfALiveRun(t *testing.T) {
	file := harness.File(t, networks.Single(200, "deadline: 20ms", "covert: [B]"))
	got := answer[struct {
		Net      string
		Sessions int
	}](t, 0, "run", file, "--out", t.TempDir(), "--duration=1s")
	if got.Net != "loopback" || got.Sessions != 1 {
		t.Errorf("got %+v", got)
	}
}

type refusalJSON struct {
	Format int
	Error  struct {
		Message, Key   string
		Asked, Nearest *float64
	}
}

func TestEveryRefusalUnderJSONIsJSON(t *testing.T) {
	good, bad := harness.File(t, networks.Switch("covert: []")), harness.File(t, networks.Switch("anonymity: 7"))
	out := filepath.Join(t.TempDir(), "out")
	for want, arguments := range map[string][]string{
		`anonymity is "7"`: {"plan", bad},
		"unknown flag":     {"plan", good, "--fast"},
		"--duration is":    {"simulate", good, "--out", out, "--duration=1ns"},
		"--deployment":     {"run", good, "--out", out, "--net=hosts"},
		"give --vary":      {"sweep", good, "--out", out},
		"summary.json":     {"compare", out},
		"public.json":      {"analyze", out},
		out:                {"score", out, "answers.csv"},
	} {
		got := answer[refusalJSON](t, 2, arguments...)
		if got.Format != 1 || !strings.Contains(got.Error.Message, want) || got.Error.Nearest != nil {
			t.Errorf("%s: got %+v", arguments, got)
		}
	}
}

// exposed cannot hide its session without cover, since the sources tell half of it.
const exposed = `rate: 200
deadline: 4ms
links: {S1: [B], S2: [B], B: [M, N], M: [D1], N: [D2]}
sessions: [{paths: [[S1, B, M, D1]]}, {paths: [[S1, B, N]]}, {paths: [[S2, B, M, D1]]}, {paths: [[S2, B, M]]}, {paths: [[S2, B, N]]}]
`

func TestTheNearestValueOfARefusalPlans(t *testing.T) {
	refused := answer[refusalJSON](t, 2, "plan", harness.File(t, exposed+"anonymity: 0.99\n")).Error
	if refused.Key != "anonymity" || refused.Nearest == nil || *refused.Nearest <= 0 || *refused.Nearest >= 0.99 {
		t.Fatalf("got %+v", refused)
	}
	mended := fmt.Sprintf("%s%s: %v\n", exposed, refused.Key, *refused.Nearest)
	planned := answer[struct{ Alpha float64 }](t, 0, "plan", harness.File(t, mended))
	if planned.Alpha < *refused.Nearest {
		t.Errorf("asked for %v, and got %v", *refused.Nearest, planned.Alpha)
	}
}

type sweepJSON struct {
	Format, Points, Runs, Done, Refused int
	Verdict                             *struct{ Result, Reason string }
	Verdicts                            map[string]int
	Files                               map[string]string
}

func TestJSONOfASweep(t *testing.T) {
	file, dir := harness.File(t, networks.Switch("covert: [M1, M3]")), t.TempDir()
	got := answer[sweepJSON](t, 1, "sweep", file, "--out", dir, "--vary=deadline=4ms,1ns", "--repeat=2", "--duration=200ms", "--seed=1", "--require-clean")
	if got.Format != 1 || got.Points != 2 || got.Runs != 4 || got.Done != 2 || got.Refused != 2 {
		t.Errorf("got %+v", got)
	}
	if got.Verdict == nil || got.Verdict.Result != "too little data" || got.Verdicts["too little data"] != 2 {
		t.Errorf("got %+v of %v", got.Verdict, got.Verdicts)
	}
	if got.Files["results"] != filepath.Join(dir, "results.csv") || got.Files["report"] != filepath.Join(dir, "report.html") {
		t.Errorf("got %v", got.Files)
	}
}

func TestASweepThatThePlannerRefusesPrintsOneDocument(t *testing.T) {
	got := answer[refusalJSON](t, 2, "sweep", harness.File(t, exposed), "--out", t.TempDir(), "--vary=anonymity=0.98,0.99", "--plan-only")
	if !strings.Contains(got.Error.Message, "no point can run") {
		t.Errorf("got %+v", got)
	}
}
