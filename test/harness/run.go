//go:build linux

package harness

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// File writes a network file, and returns its path.
func File(t testing.TB, network string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "net.yaml")
	Must(t, os.WriteFile(path, []byte(network), 0o644))
	return path
}

// A Run is veilhop run.
type Run struct {
	*Process
	Dir string
}

// StartRun returns once the first session has begun.
func StartRun(t testing.TB, network string, args ...string) *Run {
	t.Helper()
	return StartRunIn(t, nil, network, args...)
}

// StartRunIn is StartRun behind a prefix, such as ip netns exec NAME.
func StartRunIn(t testing.TB, prefix []string, network string, args ...string) *Run {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "run")
	command := append(append(prefix, "veilhop", "run", File(t, network), "--out", dir), args...)
	return &Run{Start(t, command[0], command[1:]...).Await("session 1 of", "running until"), dir}
}

// Finish waits for the run to succeed, and returns its summary.
func (r *Run) Finish() *summary.Summary {
	r.t.Helper()
	r.Succeed()
	return Summary(r.t, r.Dir)
}

// Interrupt is Ctrl-C and Finish.
func (r *Run) Interrupt() *summary.Summary {
	r.t.Helper()
	r.Stop()
	return r.Finish()
}

// Summary reads a run's summary.
func Summary(t testing.TB, dir string) *summary.Summary {
	t.Helper()
	s, err := runfolder.Read[summary.Summary](dir, runfolder.SummaryFile)
	Must(t, err)
	return s
}

// Node reads the configuration of one of the run's nodes.
func (r *Run) Node(slug string) *settings.Node {
	r.t.Helper()
	node, err := settings.LoadNode(filepath.Join(settings.NodeDir(filepath.Join(r.Dir, runfolder.DeploymentDir), slug), settings.NodeFile))
	Must(r.t, err)
	return node
}

// Children returns the ids of the run's processes whose arguments hold the text.
func (r *Run) Children(text string) (pids []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		line, _ := os.ReadFile("/proc/" + entry.Name() + "/cmdline")
		if pid, err := strconv.Atoi(entry.Name()); err == nil && strings.Contains(string(line), "="+r.Dir+"/") && strings.Contains(string(line), text) {
			pids = append(pids, pid)
		}
	}
	return pids
}

// Pid returns the process id of a node's daemon.
func (r *Run) Pid(slug string) int {
	r.t.Helper()
	pids := r.Children("/nodes/" + slug + "/")
	if len(pids) != 1 {
		r.t.Fatalf("node %s has the processes %v", slug, pids)
	}
	return pids[0]
}

// Metrics is a page of metrics.
type Metrics string

// Scrape returns an empty page if the daemon does not answer. It dials on the
// calling thread, and so from that thread's namespace.
func Scrape(address string) Metrics {
	conn, err := net.DialTimeout("tcp", address, 2*time.Second)
	if err != nil {
		return ""
	}
	defer conn.Close()
	dial := func(context.Context, string, string) (net.Conn, error) { return conn, nil }
	client := http.Client{Timeout: 2 * time.Second, Transport: &http.Transport{DialContext: dial}}
	response, err := client.Get("http://" + address + "/metrics")
	if err != nil {
		return ""
	}
	defer response.Body.Close()
	page, _ := io.ReadAll(response.Body)
	return Metrics(page)
}

// Sum adds up the samples of a metric whose labels have all the given values.
func (m Metrics) Sum(name string, values ...string) (sum float64) {
	for line := range strings.Lines(string(m)) {
		matches := strings.HasPrefix(line, name+"{") || strings.HasPrefix(line, name+" ")
		for _, value := range values {
			matches = matches && strings.Contains(line, `"`+value+`"`)
		}
		if fields := strings.Fields(line); matches {
			sample, _ := strconv.ParseFloat(fields[len(fields)-1], 64)
			sum += sample
		}
	}
	return sum
}

// Near fails the test unless got is within tolerance of want.
func Near[T ~float64](t testing.TB, what string, got, want T, tolerance float64) {
	t.Helper()
	if !(math.Abs(float64(got-want)) <= tolerance) {
		t.Errorf("%s is %.4g, want %.4g ± %.2g", what, got, want, tolerance)
	}
}

// FreeAddress returns a loopback address whose port, and the next three, are
// free for UDP and TCP, and apart from those of veilhop run and of the kernel.
func FreeAddress(t testing.TB) netip.AddrPort {
	t.Helper()
	for range 100 {
		first, free := 12000+settings.Ports*rand.N(1900), true
		for port := first; port < first+settings.Ports; port++ {
			address := fmt.Sprint("127.0.0.1:", port)
			if socket, err := net.ListenPacket("udp", address); err != nil || socket.Close() != nil {
				free = false
			}
			if socket, err := net.Listen("tcp", address); err != nil || socket.Close() != nil {
				free = false
			}
		}
		if free {
			return netip.MustParseAddrPort(fmt.Sprint("127.0.0.1:", first))
		}
	}
	t.Fatal("no free port")
	return netip.AddrPort{}
}

// Socket returns a UDP socket at a loopback address, with a large buffer.
func Socket(t testing.TB, addr netip.AddrPort) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	Must(t, err)
	Must(t, conn.SetReadBuffer(4<<20))
	t.Cleanup(func() { conn.Close() })
	return conn
}

// Tunnel returns a network with a tunnel from S through the given covert relays
// to D, followed by the given lines.
func Tunnel(listen, deliver netip.AddrPort, relays []string, lines ...string) string {
	path := append(append([]string{"S"}, relays...), "D")
	var links []string
	for i, name := range path[1:] {
		links = append(links, fmt.Sprintf("%s: [%s]", path[i], name))
	}
	return fmt.Sprintf("links: {%s}\nsessions: [{paths: [{path: [%s], listen: %q, deliver: %q}]}]\n%s\n",
		strings.Join(links, ", "), strings.Join(path, ", "), listen, deliver, strings.Join(lines, "\n"))
}
