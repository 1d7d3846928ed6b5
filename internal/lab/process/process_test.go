//go:build linux

package process_test

import (
	"archive/tar"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/lab/process"
)

func shell(t *testing.T, script string) process.Spec {
	return process.Spec{Name: "B", Command: []string{"/bin/sh", "-c", script}, Log: filepath.Join(t.TempDir(), "b.log"), Restart: true}
}

func logOf(t *testing.T, spec process.Spec) string {
	log, err := os.ReadFile(spec.Log)
	if err != nil {
		t.Fatal(err)
	}
	return string(log)
}

func TestStopClosesAChildsInput(t *testing.T) {
	spec := shell(t, "echo started; read line; echo done")
	child := process.Start(spec, func(err error) { t.Error(err) })
	child.Await(t.Context())
	process.Stop(child)
	if log := logOf(t, spec); log != "started\ndone\n" {
		t.Errorf("the log is %q", log)
	}
}

func TestACrashIsRestartedAndAFailureIsNot(t *testing.T) {
	for ending, want := range map[string]struct {
		starts int
		text   string
	}{
		"echo the port is in use; exit 1":       {1, "B failed: the port is in use"},
		"echo bad usage; exit 2":                {1, "B failed: bad usage"},
		"kill -KILL $$":                         {6, "B stopped (signal: killed)"},
		"echo 'goroutine 1 [running]:'; exit 2": {6, "B stopped (exit status 2)"},
	} {
		spec, failure := shell(t, "echo started; "+ending), make(chan error)
		process.Start(spec, func(err error) { failure <- err })
		err := <-failure
		if starts := strings.Count(logOf(t, spec), "started"); starts != want.starts || !strings.Contains(err.Error(), want.text) {
			t.Errorf("%s: %d starts, and then %v", ending, starts, err)
		}
	}
}

func TestALabelDiesWithItsProcess(t *testing.T) {
	pid, _, _ := strings.Cut(process.Label(), "x")
	for label, want := range map[string]bool{process.Label(): true, pid + "x0": false, "0x1": false, "": false} {
		if process.Alive(label) != want {
			t.Errorf("%q: want alive %v", label, want)
		}
	}
}

func TestAnImageHoldsTheProgramsThatAreFound(t *testing.T) {
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	name := filepath.Base(self)
	image, err := process.Image(name)
	if err != nil {
		t.Fatal(err)
	}
	archive, held := tar.NewReader(image), false
	for header, err := archive.Next(); err == nil; header, err = archive.Next() {
		held = held || header.Name == name && header.Mode == 0o755 && header.Size > 0
	}
	if !held {
		t.Errorf("the image lacks %s", name)
	}
	if _, err := process.Image("no-such-program"); err == nil || !strings.Contains(err.Error(), "neither beside veilhop nor on PATH") {
		t.Errorf("got %v", err)
	}
}
