package summary

import (
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/test/networks"
)

func TestHostWarnings(t *testing.T) {
	network := networks.Parse(t, networks.Single(1000, "deadline: 4ms", "covert: [B]")).Network
	for _, c := range []struct {
		counter tally.Counter
		count   uint64
		want    string
	}{
		{tally.LateSends, 1, ""},
		{tally.LateSends, 20, "held up the sends of [B]: up to 2.0 %"},
		{tally.SkippedEpochs, 1, ""},
		{tally.SkippedEpochs, 250, "could not keep the schedule of [B]: up to 20.0 %"},
		{tally.SocketDrops, 1, "the sockets of [B] overflowed"},
	} {
		var relay tally.Live
		for range 1000 {
			relay.Count(tally.Relayed)
			relay.Lateness.Observe(0)
		}
		ledger := Ledger{Nodes: []tally.Tally{relay.Snapshot()}, network: network, seconds: 1}
		ledger.Nodes[0].Counts[c.counter] = c.count
		if got := strings.Join(ledger.hostWarnings(), "\n"); !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}
