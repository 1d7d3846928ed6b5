//go:build linux

package live

import (
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/lab/namespaces"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// hosts are namespaces with daemons started by hand, from a systemd deployment.
type hosts struct {
	t            *testing.T
	net          *namespaces.Net
	network, dir string
	slugs        []string
	relays       topology.Set
	daemons      map[string]*harness.Process
}

// startHosts starts the daemons in random order. The network has no nodes key.
func startHosts(t *testing.T, network string) *hosts {
	parsed := networks.Parse(t, network).Network
	built, err := namespaces.Build(parsed, namespaces.IPv4)
	harness.Must(t, err)
	t.Cleanup(func() { harness.Must(t, built.Remove()) })
	h := &hosts{t, built, network + "nodes:\n", t.TempDir(), settings.Slugs(parsed), parsed.Relays(), map[string]*harness.Process{}}
	for i, node := range built.Nodes {
		h.network += fmt.Sprintf("  %s: {address: %s, management: %s}\n", parsed.Nodes[i].Name, node.Air, node.Management)
	}
	harness.Do(t, "veilhop", "deploy", harness.File(t, h.network), "--target=systemd", "--out", h.dir)
	for _, i := range rand.Perm(len(h.slugs)) {
		h.daemons[h.slugs[i]] = h.daemon(h.slugs[i]).Await("started")
	}
	return h
}

func (h *hosts) in(slug string, command ...string) *harness.Process {
	return harness.Start(h.t, "ip", append([]string{"netns", "exec", h.net.Nodes[slices.Index(h.slugs, slug)].Name}, command...)...)
}

func (h *hosts) daemon(slug string) *harness.Process {
	return h.in(slug, settings.Program(h.relays, topology.ID(slices.Index(h.slugs, slug))), "--config", filepath.Join(settings.NodeDir(h.dir, slug), settings.NodeFile))
}

func (h *hosts) run(args ...string) *harness.Run {
	return harness.StartRunIn(h.t, []string{"ip", "netns", "exec", h.net.Hub.Name}, h.network, append(args, "--net=hosts", "--deployment", h.dir)...)
}

func (h *hosts) scrape(slug string) (page harness.Metrics) {
	harness.Must(h.t, h.net.Hub.Do(func() error {
		page = harness.Scrape(h.net.Nodes[slices.Index(h.slugs, slug)].Management.String() + ":7403")
		return nil
	}))
	return page
}

func TestSlowTheSwitchOnHosts(t *testing.T) {
	harness.Need(t, "root", "ip (iproute2)")
	checkSwitch(t, startHosts(t, networks.Switch("covert: [M1, M3]")).run(census...).Finish())
}

func TestSystemdAcceptsTheUnits(t *testing.T) {
	harness.Need(t, "systemd-analyze (systemd)")
	dir := t.TempDir()
	harness.Do(t, "veilhop", "deploy", harness.File(t, networks.Hostile), "--target=systemd", "--out", dir)
	units, _ := filepath.Glob(filepath.Join(dir, "nodes", "*", "*.service"))
	if out := harness.Do(t, "systemd-analyze", append([]string{"verify"}, units...)...); len(units) != 4 || strings.Contains(out, "veilhop") {
		t.Errorf("%v:\n%s", units, out)
	}
}

func TestSlowCompose(t *testing.T) {
	harness.Need(t, "docker")
	compose := []string{"docker", "compose"}
	if exec.Command("docker", "compose", "version").Run() != nil {
		harness.Need(t, "docker-compose (docker-compose)")
		compose = []string{"docker-compose"}
	}
	dir := filepath.Join(t.TempDir(), fmt.Sprint("veilhoptest", rand.Uint32()))
	harness.Do(t, "veilhop", "deploy", harness.File(t, networks.Hostile), "--target=compose", "--out", dir)
	do := func(args ...string) {
		command := exec.Command(compose[0], append(compose[1:], args...)...)
		command.Dir = dir
		harness.StartCommand(t, command).Succeed()
	}
	do("--profile=monitoring", "config")
	defer do("down", "--rmi=all")
	do("up", "-d", "--build")
	do("run", "--rm", "-T", "controller", "--out", "/runs/first", "--sessions=all", "--duration=2s")
	s := harness.Summary(t, filepath.Join(dir, "runs", "first"))
	checkBooks(t, s)
	harness.Near(t, "sum-rate", s.SumRate.Measured/s.SumRate.Planned, 1, 0.12)
}
