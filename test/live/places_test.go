//go:build linux

package live

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

var census = []string{"--sessions=all", "--duration=500ms"}

// leftovers lists what carries a run's label.
func leftovers(t *testing.T, run *harness.Run, net string) (left []string) {
	names, _ := filepath.Glob("/run/netns/*")
	if net == "docker" {
		names = nil
		for _, kind := range [][]string{{"container", "ls", "--all"}, {"network", "ls"}, {"image", "ls"}} {
			names = append(names, strings.Fields(harness.Do(t, "docker", kind...))...)
		}
	}
	for _, name := range names {
		if strings.Contains(name, fmt.Sprintf("veilhop-%dx", run.Process.Process.Pid)) {
			left = append(left, name)
		}
	}
	for _, pid := range run.Children("") {
		left = append(left, fmt.Sprint("process ", pid))
	}
	return left
}

func TestSlowTheSwitchInEachPlace(t *testing.T) {
	for _, c := range []struct {
		name, net, need, medium string
		args                    []string
	}{
		{"netns", "netns", "root", "fanout", nil},
		{"multicast", "netns", "root", "multicast", nil},
		{"multicast over IPv6", "netns", "root", "multicast", []string{"--ipv6"}},
		{"docker", "docker", "docker", "fanout", nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			harness.Need(t, c.need)
			run := harness.StartRun(t, networks.Switch("covert: [M1, M3]", "medium: "+c.medium), append(append(c.args, census...), "--net="+c.net)...)
			if len(leftovers(t, run, c.net)) < 13 {
				t.Error("control: the running network was not found")
			}
			checkSwitch(t, run.Finish())
			if left := leftovers(t, run, c.net); len(left) > 0 {
				t.Errorf("left behind: %v", left)
			}
		})
	}
}

func TestSlowNothingIsLeft(t *testing.T) {
	for net, need := range map[string]string{"netns": "root", "docker": "docker"} {
		t.Run(net, func(t *testing.T) {
			harness.Need(t, need)
			living, crashed := harness.StartRun(t, single, "--forever", "--net="+net), harness.StartRun(t, single, "--forever", "--net="+net)
			crashed.Signal(syscall.SIGKILL)
			crashed.Exit()
			harness.Must(t, os.RemoveAll(crashed.Dir))
			if len(leftovers(t, crashed, net)) == 0 {
				t.Error("control: the crash left nothing")
			}
			harness.Do(t, "veilhop", "clean")
			checkBooks(t, living.Interrupt())
			if left := append(leftovers(t, crashed, net), leftovers(t, living, net)...); len(left) > 0 {
				t.Errorf("left behind: %v", left)
			}
		})
	}
}

func TestSlowFiftyNodes(t *testing.T) {
	harness.Need(t, "root")
	// Ten paths of five nodes. In the second session, each crosses to the next at its middle.
	network := "rate: 50\ndeadline: 100ms\nlinks:\n"
	var straight, crossed, covert []string
	for i := range 10 {
		next := (i + 1) % 10
		network += fmt.Sprintf("  S%d: [A%[1]d]\n  A%[1]d: [B%[1]d, B%d]\n  B%[1]d: [C%[1]d]\n  C%[1]d: [D%[1]d]\n", i, next)
		straight = append(straight, fmt.Sprintf("[S%d, A%[1]d, B%[1]d, C%[1]d, D%[1]d]", i))
		crossed = append(crossed, fmt.Sprintf("[S%d, A%[1]d, B%d, C%[2]d, D%[2]d]", i, next))
		covert = append(covert, fmt.Sprint("B", i))
	}
	network += fmt.Sprintf("sessions: [{paths: [%s]}, {paths: [%s]}]\ncovert: [%s]\n", strings.Join(straight, ","), strings.Join(crossed, ","), strings.Join(covert, ","))
	s := harness.StartRun(t, network, "--net=netns", "--sessions=all", "--duration=5s").Finish()
	checkBooks(t, s)
	harness.Near(t, "sum-rate", s.SumRate.Measured/s.SumRate.Planned, 1, 0.08)
	if t.Logf("%+v", s.SumRate); len(s.Nodes) != 50 || s.Verdict.Result == summary.Leak || s.Anonymity.Measured < 0.95 {
		t.Errorf("%d nodes, %+v", len(s.Nodes), s.Verdict)
	}
}

func TestSlowLinkLossAndAPartitionHeal(t *testing.T) {
	harness.Need(t, "root", "nft (nftables)", "ip (iproute2)")
	h := startHosts(t, single)
	run := h.run("--forever")
	nft := func(slug, script string) { h.in(slug, "nft", script).Succeed() }
	block := func(slug, rule string) {
		nft(slug, "add table inet fault; add chain inet fault in { type filter hook input priority 0; }; add rule inet fault in iifname air "+rule+" drop")
	}
	growth := func(slug, metric string, during time.Duration) float64 {
		before := h.scrape(slug).Sum(metric)
		time.Sleep(during)
		return (h.scrape(slug).Sum(metric) - before) / during.Seconds()
	}
	block("d", "numgen random mod 100 < 5")
	harness.Near(t, "the rate with 5 % loss", growth("d", deliveredTotal, 3*time.Second), 760, 100)
	block("d", "")
	harness.Near(t, "the relay's rate while its neighbour is down", growth("b", "veilhop_cells_sent_total", 3*time.Second), 1000, 100)
	harness.Eventually(t, peer.Ping+peer.Timeout, "the partition to be noticed", func() bool { return h.scrape("b").Sum("veilhop_link_up", "out") == 0 })
	nft("d", "delete table inet fault")
	harness.Eventually(t, 5*time.Second, "the link", func() bool { return h.scrape("b").Sum("veilhop_link_up") == 2 })
	harness.Near(t, "the rate afterwards", growth("d", deliveredTotal, 2*time.Second), 800, 100)

	run.Signal(syscall.SIGKILL)
	time.Sleep(peer.Ping + 5*peer.Timeout) // as long as the control connection lasts
	harness.Near(t, "the rate without a controller", growth("d", deliveredTotal, 2*time.Second), 800, 100)
	checkBooks(t, h.run("--duration=1s").Finish())
}

func TestMessagesNameTheCauseAndTheCure(t *testing.T) {
	harness.Need(t, "root", "ip (iproute2)", "setpriv (util-linux)")
	h := startHosts(t, single)
	h.daemon("b").Fail("port 7400", "is in use", "ss -tulpn")
	h.daemons["b"].Stop()
	h.in("b", "ip", "link", "set", "air", "mtu", "1300").Succeed()
	h.daemon("b").Fail("MTU of 1300", "ip link set air mtu 1500")

	dir, err := os.MkdirTemp("", "veilhop-nobody")
	harness.Must(t, err)
	defer os.RemoveAll(dir)
	harness.Must(t, os.Chown(dir, 65534, 65534))
	nobody := func(network string, args ...string) *harness.Process {
		harness.Must(t, os.WriteFile(filepath.Join(dir, "net.yaml"), []byte(network), 0o644))
		harness.Must(t, os.RemoveAll(filepath.Join(dir, "out")))
		command := exec.Command("setpriv", append([]string{"--reuid=65534", "--regid=65534", "--clear-groups"}, args...)...)
		command.Dir = dir
		return harness.StartCommand(t, command)
	}
	run := []string{"veilhop", "run", "net.yaml", "--out=out", "--duration=300ms"}
	nobody(single, append(run, "--net=netns")...).Fail("need root", "--net loopback")
	nobody(single, append(run, "--realtime")...).Fail("CAP_SYS_NICE")
	nobody(single, "sniffer", "record", "--interface=lo", "--out=c.pcapng").Fail("CAP_NET_RAW", "--listen")
	// The idle node's cap is more than any usual rmem_max can buffer.
	nobody("rate: 100\ndeadline: 4ms\nlinks: {S: [B], X: [B], B: [D]}\nnodes: {X: {rate: 1000000}}\nsessions: [{paths: [[S, B, D]]}]\ncovert: [B]", run...).
		Await("B: the socket buffer is capped").Await("net.core.rmem_max").Succeed()
}
