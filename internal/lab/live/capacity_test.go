//go:build linux

package live

import (
	"regexp"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/test/networks"
)

func TestTheAdviceOnCapacityCures(t *testing.T) {
	advice := func(lines ...string) string {
		network := networks.Parse(t, "deadline: 10ms\nlinks: {S: [B], B: [D]}\nsessions: [{paths: [[S, B, D]]}]\n"+strings.Join(lines, "\n")).Network
		return load{network: network, onAir: 2 * network.Nodes[0].Rate, costs: pacer.Costs{Read: 300, Receive: 500, Send: 2000, Cipher: 800}, cores: 2}.advice()
	}
	cures := regexp.MustCompile(`(rate: \S+) would fit, and so would (tick: \S+)`).FindStringSubmatch(advice("rate: 80000"))
	if cures == nil || advice(cures[1]) != "" || advice("rate: 80000", cures[2]) != "" {
		t.Errorf("got %q from %q", cures, advice("rate: 80000"))
	}
}

func TestTunnelsThatFeedThemselves(t *testing.T) {
	for _, c := range []struct {
		listen, deliver, net string
		loops                bool
	}{
		{"127.0.0.1:9000", "127.0.0.1:9000", Loopback, true},
		{"0.0.0.0:9000", "127.0.0.1:9000", Loopback, true},
		{"10.0.0.1:9000", "10.0.0.1:9000", Hosts, true},
		{"127.0.0.1:9000", "127.0.0.1:9000", Netns, false},
		{"127.0.0.1:9000", "127.0.0.1:9001", Loopback, false},
	} {
		file := networks.Parse(t, `{rate: 1000, deadline: 10ms, links: {S: [D]}, sessions: [{paths: [{path: [S, D], listen: "`+c.listen+`", deliver: "`+c.deliver+`"}]}]}`)
		if err := Check(file.Network, c.net); (err != nil) != c.loops {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
