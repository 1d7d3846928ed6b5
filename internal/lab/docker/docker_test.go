//go:build linux

package docker_test

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/lab/docker"
	"github.com/veilhop/veilhop/internal/lab/process"
)

// fakeDocker makes a shell script the only docker command, and returns the calls that it has had.
func fakeDocker(t *testing.T, script string) (calls func() []string) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "docker"), []byte("#!/bin/sh\necho \"$*\" >>\"$0.calls\"\n"+script), 0o755); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir)
	return func() []string {
		log, err := os.ReadFile(filepath.Join(dir, "docker.calls"))
		if err != nil {
			t.Fatal(err)
		}
		return strings.Split(strings.TrimSpace(string(log)), "\n")
	}
}

func TestAddress(t *testing.T) {
	subnet := netip.MustParsePrefix("198.18.4.0/23")
	for node, want := range map[int]string{-1: "198.18.4.1", 0: "198.18.4.2", 300: "198.18.5.46"} {
		if got := docker.Address(subnet, node).String(); got != want {
			t.Errorf("node %d has %s, want %s", node, got, want)
		}
	}
}

func TestAContainerHasNoPrivilegeAndNoWayOut(t *testing.T) {
	calls := fakeDocker(t, "")
	net, err := docker.Build(strings.NewReader(""))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := net.Create(docker.Container{Slug: "b", User: "7:7", Dir: "/runs/a,b", Command: []string{"/relayd"}}); err != nil {
		t.Fatal(err)
	}
	all := strings.Join(calls(), "\n")
	for want, times := range map[string]int{
		"network create --internal":                          2,
		"--user 7:7 --read-only --cap-drop ALL":              1,
		`type=bind,"source=/runs/a,b",target=/node,readonly`: 1,
		"--ip " + docker.Address(net.Air, 0).String() + " ":  1,
		"veilhop.run=" + process.Label():                     4,
	} {
		if strings.Count(all, want) < times {
			t.Errorf("want %d times %s in:\n%s", times, want, all)
		}
	}
}

func TestAFailedBuildIsExplainedAndRemoved(t *testing.T) {
	name := "veilhop-" + process.Label()
	calls := fakeDocker(t, `case "$*" in "network create"*) echo "no pool is left" >&2; exit 1;; "image ls"*) echo `+name+`;; esac`)
	if _, err := docker.Build(strings.NewReader("")); err == nil || !strings.Contains(err.Error(), "no pool is left") {
		t.Errorf("got %v", err)
	}
	if !slices.Contains(calls(), "image rm "+name) {
		t.Errorf("the image was left:\n%q", calls())
	}
}

func TestCleanSparesLivingRunsAndOthersContainers(t *testing.T) {
	calls := fakeDocker(t, `case "$*" in "container ls"*) echo veilhop-0x1-b veilhop-`+process.Label()+`-b postgres;; esac`)
	removed, err := docker.Clean()
	if err != nil || !slices.Equal(removed, []string{"container veilhop-0x1-b"}) || !slices.Contains(calls(), "container rm --force veilhop-0x1-b") {
		t.Errorf("removed %q by %q: %v", removed, calls(), err)
	}
}
