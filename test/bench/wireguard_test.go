//go:build linux

package bench

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/namespaces"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

const offering = 4 * time.Second

// client is an ordinary program that sends 1280-byte datagrams to an address, at a rate.
func client(args []string) error {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(args[0])))
	if err != nil {
		return err
	}
	rate, err := strconv.ParseFloat(args[1], 64)
	datagram := make([]byte, 1280)
	for start, sent := time.Now(), 0.0; err == nil && time.Since(start) < offering; time.Sleep(time.Millisecond) {
		for due := min(rate*time.Since(start).Seconds(), sent+rate/100); sent < due; sent++ {
			_, _ = conn.Write(datagram) // the server counts what matters
		}
	}
	return err
}

// server reads datagrams one by one, and prints their number after a second of silence.
func server(args []string) error {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(args[0])))
	if err != nil {
		return err
	}
	err = conn.SetReadBuffer(4 << 20)
	fmt.Println("started")
	count := -1
	for buffer := make([]byte, 2000); err == nil; count++ {
		if count%1000 == 0 || count < 0 {
			_ = conn.SetReadDeadline(time.Now().Add(time.Second))
		}
		_, err = conn.Read(buffer)
	}
	fmt.Println(count)
	return nil
}

// carried returns the datagrams a second that reach the server. The namespaces may be nil.
func carried(b *testing.B, from, to *namespaces.Namespace, entry, exit netip.AddrPort, rate float64) float64 {
	start := func(in *namespaces.Namespace, role string, args ...string) *harness.Process {
		if in == nil {
			return harness.StartHelper(b, role, args...)
		}
		return harness.StartHelperIn(b, []string{"ip", "netns", "exec", in.Name}, role, args...)
	}
	far := start(to, "server", exit.String()).Await("started")
	start(from, "client", entry.String(), fmt.Sprint(rate)).Succeed()
	count, err := strconv.ParseFloat(strings.Fields(far.Succeed())[1], 64)
	harness.Must(b, err)
	return count / offering.Seconds()
}

// BenchmarkTunnel offers the same program's datagrams to wireguard-go between two namespaces,
// and to a tunnel with FEC through a covert relay. Each figure is the best of several loads.
func BenchmarkTunnel(b *testing.B) {
	harness.Need(b, "root", "wireguard-go (wireguard-go)", "wg (wireguard-tools)", "ip (iproute2)")
	ends, far := wireguard(b), netip.MustParseAddrPort("10.99.0.2:9000")
	var peer float64
	for _, rate := range []float64{20e3, 30e3, 40e3, 50e3, 70e3, 100e3} {
		got := carried(b, &ends[0], &ends[1], far, far, rate)
		fmt.Printf("wireguard-go carries %.0f of %.0f\n", got, rate)
		peer = max(peer, got)
	}
	fmt.Print(harness.Do(b, "wireguard-go", "--version")[:30], "\n")
	eachRelease(b, func(b *testing.B, release []string) {
		ours := tunnelled(b, release)
		b.ReportMetric(ours, "tunnel/s")
		b.ReportMetric(peer, "wireguard/s")
		b.ReportMetric(ours/peer, "ratio")
	})
}

// tunnelled returns the most datagrams a second that a tunnel carries with a clean verdict.
func tunnelled(b *testing.B, release []string) (ours float64) {
	for _, rate := range []float64{30e3, 40e3, 50e3, 60e3} {
		listen, deliver := harness.FreeAddress(b), harness.FreeAddress(b)
		run := harness.StartRunIn(b, release, harness.Tunnel(listen, deliver, []string{"B"}, fmt.Sprint("rate: ", 1.25*rate), "deadline: 10ms", "tick: 1ms", "covert: [B]"), "--duration=6s")
		got := carried(b, nil, nil, listen, deliver, rate)
		s := run.Finish()
		if s.Verdict.Result == summary.Leak {
			b.Errorf("at %.0f datagrams/s: %q", rate, s.Verdict.Leaks)
		}
		if fmt.Printf("the tunnel carries %.0f of %.0f; %s %q\n", got, rate, s.Verdict.Result, s.Warnings); kept(s) {
			ours = max(ours, got)
		}
	}
	return ours
}

// wireguard joins two namespaces, as 10.99.0.1 and 10.99.0.2.
func wireguard(b *testing.B) []namespaces.Namespace {
	built, err := namespaces.Build(networks.Parse(b, "rate: 1\ndeadline: 1s\nlinks: {A: [B]}\nsessions: [{paths: [[A, B]]}]").Network, namespaces.IPv4)
	harness.Must(b, err)
	b.Cleanup(func() { harness.Must(b, built.Remove()) })
	var keys, public [2]string
	for i := range keys {
		keys[i] = filepath.Join(b.TempDir(), "key")
		private := harness.Do(b, "wg", "genkey")
		harness.Must(b, os.WriteFile(keys[i], []byte(private), 0o600))
		derive := exec.Command("wg", "pubkey")
		derive.Stdin = strings.NewReader(private)
		public[i] = strings.TrimSpace(harness.StartCommand(b, derive).Succeed())
	}
	for i, node := range built.Nodes {
		device := fmt.Sprintf("vh%d-%d", os.Getpid(), i)
		in := func(args ...string) *harness.Process {
			return harness.Start(b, "ip", append([]string{"netns", "exec", node.Name}, args...)...)
		}
		in("wireguard-go", "--foreground", device)
		harness.Eventually(b, 5*time.Second, "wireguard-go", func() bool { return in("wg", "show", device).Exit() == 0 })
		in("wg", "set", device, "private-key", keys[i], "listen-port", "51820",
			"peer", public[1-i], "allowed-ips", "10.99.0.0/24", "endpoint", built.Nodes[1-i].Air.String()+":51820").Succeed()
		in("ip", "address", "add", fmt.Sprintf("10.99.0.%d/24", i+1), "dev", device).Succeed()
		in("ip", "link", "set", device, "up", "mtu", "1440").Succeed()
	}
	return built.Nodes
}
