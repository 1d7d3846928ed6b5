//go:build linux

package live

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

func TestSlowArm64UnderQemu(t *testing.T) {
	harness.Need(t, "qemu-aarch64 (qemu-user)")
	const module = "github.com/veilhop/veilhop/"
	built, wrappers := t.TempDir(), t.TempDir()
	forArm := func(args ...string) {
		command := exec.Command("go", args...)
		command.Env = append(os.Environ(), "GOARCH=arm64", "CGO_ENABLED=0", "RAPID_CHECKS=10")
		harness.StartCommand(t, command).Succeed()
	}
	forArm("test", "-exec", "qemu-aarch64", "-run", "Vector|Fixture|Example", module+"pkg/...")
	for _, name := range []string{"veilhop", "relayd", "sourced", "sniffer"} {
		harness.Must(t, os.Mkdir(filepath.Join(built, name), 0o755)) // apart, so that each finds the others on PATH
		forArm("build", "-o", filepath.Join(built, name), module+name)
		harness.Must(t, os.WriteFile(filepath.Join(wrappers, name), fmt.Appendf(nil, "#!/bin/sh\nexec qemu-aarch64 %s \"$@\"\n", filepath.Join(built, name, name)), 0o755))
	}
	file := harness.File(t, networks.Switch("covert: [M2, M4]"))
	native, _, _ := strings.Cut(harness.Do(t, "veilhop", "plan", file), "covert set")
	_, native, _ = strings.Cut(native, "Anonymity") // a slow plan shows its progress first
	t.Setenv("PATH", wrappers+":"+os.Getenv("PATH"))
	if version := harness.Do(t, "relayd", "--version"); !strings.Contains(version, "arm64") {
		t.Fatal(version)
	}
	if emulated := harness.Do(t, "veilhop", "plan", file); native == "" || !strings.Contains(emulated, native) {
		t.Errorf("got\n%s\nwant\n%s", emulated, native)
	}
	s := harness.StartRun(t, networks.Single(100, "deadline: 40ms", "covert: [B]", "fec: {latency: 2s}"), "--duration=6s").Finish()
	checkBooks(t, s)
	harness.Near(t, "the loss", s.Flows[0].Loss, 0.2, 0.12)
	if stream := s.Flows[0].Stream; stream.Repaired == 0 {
		t.Errorf("%+v", stream)
	}
	if s.Verdict.Result == summary.Leak || strings.Contains(fmt.Sprint(s.Warnings), "too slow") {
		t.Errorf("%+v %q", s.Verdict, s.Warnings)
	}
	checkSlowHost(t)
}

// checkSlowHost needs the emulated programs on PATH. Their cipher is many times slower.
func checkSlowHost(t *testing.T) {
	run := harness.StartRun(t, networks.Single(15000, "deadline: 4ms", "covert: [B]"), "--duration=500ms")
	if before, _, _ := strings.Cut(run.Output(), "session 1 of"); !strings.Contains(before, "too slow to read and seal within the budgets") {
		t.Errorf("got %s", run.Output())
	}
	run.Exit()
}
