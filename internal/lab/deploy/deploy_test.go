package deploy_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/lab/deploy"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/test/networks"
)

const line = "rate: 100\ndeadline: 4ms\nlinks: {S: [B], B: [D]}\nsessions: [{paths: [[S, B, D]]}]\n"

func read(t *testing.T, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestSystemdGivesEachNodeItsUnit(t *testing.T) {
	dir := t.TempDir()
	warnings, err := deploy.Systemd(dir, networks.Parse(t, line+"medium: multicast"), settings.Options{Realtime: true})
	if err != nil {
		t.Fatal(err)
	}
	if len(warnings) != 2 || !strings.Contains(warnings[0], "this host's loopback") || !strings.Contains(warnings[1], "use fanout") {
		t.Errorf("got %q", warnings)
	}
	for slug, program := range map[string]string{"s": "sourced", "b": "relayd", "d": "sourced"} {
		unit := read(t, settings.NodeDir(dir, slug), "veilhop-"+slug+".service")
		if !strings.Contains(unit, "ExecStart=/usr/bin/env "+program+" ") || !strings.Contains(unit, "LimitRTPRIO=1") {
			t.Errorf("the unit of %s is:\n%s", slug, unit)
		}
	}
	targets := read(t, dir, "prometheus", "targets.json")
	for _, address := range []string{"127.0.0.1:7403", "127.0.0.1:7407", "127.0.0.1:7411"} {
		if !strings.Contains(targets, address) {
			t.Errorf("Prometheus lacks %s:\n%s", address, targets)
		}
	}
}

func TestSystemdRefusesAddressesThatCannotWork(t *testing.T) {
	for want, keys := range map[string]string{
		"only one has an address":      "nodes: {S: {address: s.test}}",
		"at least 4 apart":             "nodes: {S: {address: 's.test:7400'}, B: {address: 's.test:7403'}, D: {address: d.test}}",
		"on a host of its own and all": "medium: multicast\nnodes: {S: {address: 's.test:7500'}, B: {address: b.test}, D: {address: d.test}}",
	} {
		dir := t.TempDir()
		_, err := deploy.Systemd(dir, networks.Parse(t, line+keys), settings.Options{})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
		if written, _ := os.ReadDir(dir); len(written) > 0 {
			t.Errorf("a refused deployment left %v", written)
		}
	}
}

func TestComposeGivesAContainerNoKeyButItsOwn(t *testing.T) {
	t.Setenv("PATH", "") // so that no installed program is packed
	dir := t.TempDir()
	warnings, err := deploy.Compose(dir, networks.Parse(t, line), settings.Options{})
	if err != nil || len(warnings) != 1 || !strings.Contains(warnings[0], "pack the four Linux programs") {
		t.Fatalf("got %q, %v", warnings, err)
	}
	type secret struct{ Source string }
	var project struct {
		Services map[string]struct {
			Command []string
			Secrets []secret
		}
	}
	if err := yaml.Unmarshal([]byte(read(t, dir, "compose.yaml")), &project); err != nil {
		t.Fatal(err)
	}
	for slug, program := range map[string]string{"s": "/sourced", "b": "/relayd", "d": "/sourced"} {
		service := project.Services["node-"+slug]
		if !slices.Contains(service.Command, program) || !slices.Equal(service.Secrets, []secret{{slug + "-config"}, {slug + "-key"}}) {
			t.Errorf("%s has %+v", slug, service)
		}
	}
}
