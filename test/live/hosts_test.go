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

	"github.com/veilhop/veilhop/internal/config"
	"github.com/veilhop/veilhop/internal/namespaces"
	"github.com/veilhop/veilhop/internal/testbed"
	"github.com/veilhop/veilhop/internal/testnet"
	"github.com/veilhop/veilhop/internal/topology"
)

// hosts are namespaces with daemons started by hand, from a systemd deployment.
type hosts struct {
	t            *testing.T
	net          *namespaces.Net
	network, dir string
	slugs        []string
	relays       topology.Set
	daemons      map[string]*testbed.Process
}

// startHosts starts the daemons in random order. The network has no nodes key.
func startHosts(t *testing.T, network string) *hosts {
	parsed := testnet.Parse(t, network).Network
	built, err := namespaces.Build(parsed, namespaces.IPv4)
	testbed.Must(t, err)
	t.Cleanup(func() { testbed.Must(t, built.Remove()) })
	h := &hosts{t, built, network + "nodes:\n", t.TempDir(), config.Slugs(parsed), parsed.Relays(), map[string]*testbed.Process{}}
	for i, node := range built.Nodes {
		h.network += fmt.Sprintf("  %s: {address: %s, management: %s}\n", parsed.Nodes[i].Name, node.Air, node.Management)
	}
	testbed.Do(t, "veilhop", "deploy", testbed.File(t, h.network), "--target=systemd", "--out", h.dir)
	for _, i := range rand.Perm(len(h.slugs)) {
		h.daemons[h.slugs[i]] = h.daemon(h.slugs[i]).Await("started")
	}
	return h
}

func (h *hosts) in(slug string, command ...string) *testbed.Process {
	return testbed.Start(h.t, "ip", append([]string{"netns", "exec", h.net.Nodes[slices.Index(h.slugs, slug)].Name}, command...)...)
}

func (h *hosts) daemon(slug string) *testbed.Process {
	return h.in(slug, config.Program(h.relays, topology.ID(slices.Index(h.slugs, slug))), "--config", filepath.Join(config.NodeDir(h.dir, slug), config.NodeFile))
}

func (h *hosts) run(args ...string) *testbed.Run {
	return testbed.StartRunIn(h.t, []string{"ip", "netns", "exec", h.net.Hub.Name}, h.network, append(args, "--net=hosts", "--deployment", h.dir)...)
}

func (h *hosts) scrape(slug string) (page testbed.Metrics) {
	testbed.Must(h.t, h.net.Hub.Do(func() error {
		page = testbed.Scrape(h.net.Nodes[slices.Index(h.slugs, slug)].Management.String() + ":7403")
		return nil
	}))
	return page
}

func TestTheSwitchOnHosts(t *testing.T) {
	testbed.Need(t, "root", "ip (iproute2)")
	checkSwitch(t, startHosts(t, testnet.Switch("covert: [M1, M3]")).run(census...).Finish())
}

func TestSystemdAcceptsTheUnits(t *testing.T) {
	testbed.Need(t, "systemd-analyze (systemd)")
	dir := t.TempDir()
	testbed.Do(t, "veilhop", "deploy", testbed.File(t, testnet.Hostile), "--target=systemd", "--out", dir)
	units, _ := filepath.Glob(filepath.Join(dir, "nodes", "*", "*.service"))
	if out := testbed.Do(t, "systemd-analyze", append([]string{"verify"}, units...)...); len(units) != 4 || strings.Contains(out, "veilhop") {
		t.Errorf("%v:\n%s", units, out)
	}
}

func TestCompose(t *testing.T) {
	testbed.Need(t, "docker")
	compose := []string{"docker", "compose"}
	if exec.Command("docker", "compose", "version").Run() != nil {
		testbed.Need(t, "docker-compose (docker-compose)")
		compose = []string{"docker-compose"}
	}
	dir := filepath.Join(t.TempDir(), fmt.Sprint("veilhoptest", rand.Uint32()))
	testbed.Do(t, "veilhop", "deploy", testbed.File(t, testnet.Hostile), "--target=compose", "--out", dir)
	do := func(args ...string) {
		command := exec.Command(compose[0], append(compose[1:], args...)...)
		command.Dir = dir
		testbed.StartCommand(t, command).Succeed()
	}
	do("--profile=monitoring", "config")
	defer do("down", "--rmi=all")
	do("up", "-d", "--build")
	do("run", "--rm", "-T", "controller", "--out", "/runs/first", "--sessions=all", "--duration=2s")
	s := testbed.Summary(t, filepath.Join(dir, "runs", "first"))
	checkBooks(t, s)
	testbed.Near(t, "sum-rate", s.SumRate.Measured/s.SumRate.Planned, 1, 0.12)
}
