//go:build linux

package live

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

func checkReport(t *testing.T, dir string) {
	t.Helper()
	if _, err := os.Stat(filepath.Join(dir, runfolder.ReportFile)); err != nil || harness.Summary(t, dir).Flows[0].Delivered < 100 {
		t.Errorf("the results were lost: %v", err)
	}
}

func TestResultsOutliveTheirReader(t *testing.T) {
	dir := t.TempDir()
	reader, writer, err := os.Pipe()
	harness.Must(t, err)
	command := exec.Command("veilhop", "run", harness.File(t, single), "--out", dir, "--forever")
	command.Stdout, command.Stderr = writer, writer
	harness.Must(t, command.Start())
	writer.Close()
	harness.Eventually(t, 10*time.Second, "the run", func() bool {
		_, err := os.Stat(filepath.Join(dir, runfolder.SummaryFile))
		return err == nil
	})
	time.Sleep(500 * time.Millisecond)
	reader.Close() // as tee does at Ctrl-C
	harness.Must(t, command.Process.Signal(syscall.SIGINT))
	harness.Must(t, command.Wait())
	checkReport(t, dir)
}

func TestSlowAHangupEndsARunUnlessUnderNohup(t *testing.T) {
	harness.Need(t, "root")
	plain, kept := harness.StartRunIn(t, []string{"env", "--default-signal=HUP"}, single, "--forever", "--net=netns"), harness.StartRunIn(t, []string{"nohup"}, single, "--forever")
	time.Sleep(500 * time.Millisecond)
	for range 2 { // from the terminal, and from the shell
		plain.Signal(syscall.SIGHUP)
		kept.Signal(syscall.SIGHUP)
		time.Sleep(20 * time.Millisecond)
	}
	plain.Succeed()
	checkReport(t, plain.Dir)
	if left := leftovers(t, plain, "netns"); len(left) > 0 || kept.Ended() {
		t.Errorf("left behind: %v; ended under nohup: %v", left, kept.Ended())
	}
}

func TestASignalThatComesTwiceKeepsTheResults(t *testing.T) {
	run := harness.StartRun(t, single, "--forever")
	time.Sleep(time.Second)
	for range 2 { // as from timeout
		run.Signal(syscall.SIGTERM)
		time.Sleep(5 * time.Millisecond)
	}
	run.Succeed()
	checkReport(t, run.Dir)
}

func TestSlowACrashedRelayIsRestarted(t *testing.T) {
	for net, need := range map[string]string{"loopback": "sh (dash)", "docker": "docker"} {
		t.Run(net, func(t *testing.T) {
			harness.Need(t, need)
			run := harness.StartRun(t, single, "--forever", "--net="+net)
			channel := run.Node("b").Metrics
			pids := run.Children("/nodes/b/")
			if net == "docker" {
				name := strings.TrimSpace(harness.Do(t, "docker", "ps", "--quiet", "--filter", "name=veilhop-"+strconv.Itoa(run.Process.Process.Pid)+"x.*-b$"))
				harness.Do(t, "docker", "kill", "--signal=ABRT", name)
			} else {
				harness.Must(t, syscall.Kill(pids[0], syscall.SIGABRT))
			}
			time.Sleep(time.Second)
			awaitMore(t, 10*time.Second, channel, "veilhop_cells_sent_total", 100)
			run.Interrupt()
			run.Await("B restarted during the run")
		})
	}
}

// TestAnOlderReleaseIsRefusedByName plays each side of the older control protocols.
func TestAnOlderReleaseIsRefusedByName(t *testing.T) {
	spoken := []string{"veilhop-control/3", "veilhop-control/2", "veilhop-control/1"} // each release also offers those before it
	for i, release := range []string{"0.3", "0.2", "0.1"} {
		t.Run(release, func(t *testing.T) { checkRefusal(t, release, spoken[i:]) })
	}
}

func checkRefusal(t *testing.T, release string, protocols []string) {
	address, site := harness.FreeAddress(t), t.TempDir()
	network := fmt.Sprintf("rate: 100\ndeadline: 4ms\nlinks: {S: [D]}\nsessions: [{paths: [[S, D]]}]\nnodes: {S: {address: %q}, D: {address: %q}}\n", address, harness.FreeAddress(t))
	file := harness.File(t, network)
	harness.Do(t, "veilhop", "deploy", file, "--target=systemd", "--out", site)
	config := filepath.Join(settings.NodeDir(site, "s"), settings.NodeFile)
	node, err := settings.LoadNode(config)
	harness.Must(t, err)
	deployment, err := settings.LoadController(site, networks.Parse(t, network).Network)
	harness.Must(t, err)
	older := func(key string, at netip.AddrPort) *peer.Endpoint {
		identity, err := peer.LoadIdentity(key)
		harness.Must(t, err)
		endpoint, err := peer.NewEndpoint(identity, harness.Socket(t, at), protocols[0], protocols[1:]...)
		harness.Must(t, err)
		return endpoint
	}
	daemon := older(node.Key, netip.MustParseAddrPort(node.Control))
	go func() {
		_ = daemon.Serve(t.Context(), []peer.Pin{node.Controller}, func(conn *quic.Conn, _ peer.Pin) { <-conn.Context().Done() }) // until it is closed
	}()
	harness.Start(t, "veilhop", "run", file, "--net=hosts", "--deployment", site, "--out", filepath.Join(t.TempDir(), "run")).Fail("S at", "the daemon is of Veilhop "+release)
	daemon.Close()

	harness.Start(t, "sourced", "--config", config).Await("started")
	controller := older(deployment.Key, harness.FreeAddress(t))
	defer controller.Close()
	conn, err := controller.Dial(t.Context(), netip.MustParseAddrPort(node.Control), deployment.Nodes[1].Pin)
	harness.Must(t, err)
	line, err := control.Sizes{}.Open(conn)
	harness.Must(t, err)
	if reply, err := line.Ask(control.Request{}); err != nil || !strings.Contains(reply.Unready, "the controller is of Veilhop "+release) {
		t.Errorf("got %+v, %v", reply, err)
	}
}
