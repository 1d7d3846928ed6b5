//go:build linux

package bench

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/namespaces"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/pkg/wire"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// wireguard sends cells through wireguard-go between two namespaces. It returns
// the best of several loads: the packets per second, and the microseconds of CPU
// for each packet at the cheaper end.
func wireguard(b *testing.B) (rate, cost float64) {
	harness.Need(b, "root", "wireguard-go (wireguard-go)", "wg (wireguard-tools)", "ip (iproute2)")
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
	var pids [2]int
	var sockets [2]*medium.Socket
	for i, node := range built.Nodes {
		device, inner := fmt.Sprintf("vh%d-%d", os.Getpid(), i), fmt.Sprintf("10.99.0.%d", i+1)
		in := func(args ...string) *harness.Process {
			return harness.Start(b, "ip", append([]string{"netns", "exec", node.Name}, args...)...)
		}
		pids[i] = in("wireguard-go", "--foreground", device).Process.Pid
		harness.Eventually(b, 5*time.Second, "wireguard-go", func() bool { return in("wg", "show", device).Exit() == 0 })
		in("wg", "set", device, "private-key", keys[i], "listen-port", "51820",
			"peer", public[1-i], "allowed-ips", "10.99.0.0/24", "endpoint", built.Nodes[1-i].Air.String()+":51820").Succeed()
		in("ip", "address", "add", inner+"/24", "dev", device).Succeed()
		in("ip", "link", "set", device, "up", "mtu", "1440").Succeed()
		harness.Must(b, node.Do(func() (err error) {
			sockets[i], err = medium.Listen(netip.MustParseAddrPort(inner + ":9000"))
			return err
		}))
		b.Cleanup(sockets[i].Close)
	}
	load(sockets[0], sockets[1].Addr(), 20e3, time.Second, func(*wire.Cell) {}) // shakes hands, and fills the last socket
	cost = 1e9
	for _, offered := range []float64{20e3, 50e3, saturating} {
		before, sending, receiving := sockets[1].Drops(), cpuTime(pids[0]), cpuTime(pids[1])
		load(sockets[0], sockets[1].Addr(), offered, trial, func(*wire.Cell) {})
		packets := float64(sockets[1].Drops() - before)
		cheaper := min(cpuTime(pids[0])-sending, cpuTime(pids[1])-receiving)
		rate, cost = max(rate, packets/trial.Seconds()), min(cost, float64(cheaper.Microseconds())/packets)
	}
	return rate, cost
}
