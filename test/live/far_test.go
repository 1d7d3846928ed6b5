//go:build linux

package live

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// farAway returns an address that leads to another on loopback, with a delay each way and some loss.
func farAway(t *testing.T, to netip.AddrPort, delay time.Duration, loss float64) netip.AddrPort {
	front := harness.FreeAddress(t)
	conn := harness.Socket(t, front)
	type packet struct {
		data []byte
		to   netip.AddrPort
		due  time.Time
	}
	queue := make(chan packet, 4096)
	go func() {
		for p := range queue {
			time.Sleep(time.Until(p.due))
			_, _ = conn.WriteToUDPAddrPort(p.data, p.to) // which is one more loss
		}
	}()
	go func() {
		defer close(queue)
		var client netip.AddrPort
		for rng := rand.New(rand.NewPCG(1, uint64(front.Port()))); ; {
			p := packet{data: make([]byte, 2048), to: to}
			n, from, err := conn.ReadFromUDPAddrPort(p.data)
			if err != nil {
				return
			}
			if from == to {
				p.to = client
			} else {
				client = from
			}
			if p.data, p.due = p.data[:n], time.Now().Add(delay); rng.Float64() >= loss {
				queue <- p
			}
		}
	}()
	return front
}

func TestSlowPartsReachFarHostsInTime(t *testing.T) {
	network, site := networks.TwoRelays("rate: 300", "deadline: 8ms", "covert: all", "nodes:"), t.TempDir()
	for _, name := range []string{"S", "A", "B", "D"} {
		network += fmt.Sprintf("  %s: {address: %q}\n", name, harness.FreeAddress(t))
	}
	harness.Do(t, "veilhop", "deploy", harness.File(t, network), "--target=systemd", "--out", site)
	path := filepath.Join(site, settings.ControllerFile)
	controller, err := os.ReadFile(path)
	harness.Must(t, err)
	for slug, program := range map[string]string{"s": "sourced", "a": "relayd", "b": "relayd", "d": "sourced"} {
		config := filepath.Join(settings.NodeDir(site, slug), settings.NodeFile)
		node, err := settings.LoadNode(config)
		harness.Must(t, err)
		harness.Start(t, program, "--config", config).Await("started")
		controller = bytes.Replace(controller, []byte(node.Control), []byte(farAway(t, netip.MustParseAddrPort(node.Control), 100*time.Millisecond, 0.01).String()), 1)
	}
	harness.Must(t, os.WriteFile(path, controller, 0o600))
	run := harness.StartRun(t, network, "--net=hosts", "--deployment", site, "--sessions=15", "--duration=700ms")
	s := run.Finish()
	facts, err := runfolder.Read[public.Facts](run.Dir, runfolder.PublicFile)
	if harness.Must(t, err); s.Incomplete > 0 || s.Sessions != 15 || facts.Ahead < 2 {
		t.Errorf("%d of %d sessions were incomplete, with parts %d ahead: %q", s.Incomplete, s.Sessions, facts.Ahead, s.Warnings)
	}
	harness.Near(t, "sum-rate", s.SumRate.Measured/s.SumRate.Planned, 1, 0.12)
}
