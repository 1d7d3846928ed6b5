//go:build linux

package metrics

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/tunnel"
)

// serve returns a function that fetches a route.
func serve(t *testing.T, collector prometheus.Collector, unready string) func(route string) (status int, page string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan error, 1)
	go func() { done <- Serve(t.Context(), listener, collector, func() string { return unready }) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return func(route string) (int, string) {
		response, err := http.Get("http://" + listener.Addr().String() + route)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		page, err := io.ReadAll(response.Body)
		if err != nil {
			t.Fatal(err)
		}
		return response.StatusCode, string(page)
	}
}

func TestCountsBecomeSamples(t *testing.T) {
	var counts tally.Live
	counts.Add(tally.Relayed, 2)
	counts.Add(tally.Dummies, 3)
	counts.Add(tally.DeadlineDrops, 5)
	counts.Add(tally.Replayed, 7)
	counts.Delay.Observe(time.Millisecond)
	counts.Delay.Observe(3 * time.Millisecond)
	_, page := serve(t, prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		s := sink{out, prometheus.Labels{"node": "B"}}
		collectCells(s, new(counts.Snapshot()))
		collectFlows(s, tally.Flow{Decoded: 10, Repaired: 4}, tunnel.Drops{Overrun: 8})
		collectMessages(s, &tunnel.Totals{Handed: 20, Delivered: 11, InTime: 10, Bytes: 900, Delay: counts.Delay.Snapshot(), Dropped: tunnel.Drops{Overrun: 9}})
	}), "")("/metrics")
	for _, want := range []string{
		`veilhop_cells_sent_total{kind="originated",node="B"} 0`,
		`veilhop_cells_sent_total{kind="relayed",node="B"} 2`,
		`veilhop_cells_sent_total{kind="dummy",node="B"} 3`,
		`veilhop_cells_dropped_total{cause="deadline",node="B"} 5`,
		`veilhop_cells_rejected_total{cause="replayed",node="B"} 7`,
		`veilhop_fec_cells_total{node="B",outcome="intact"} 6`,
		`veilhop_relay_delay_seconds_bucket{node="B",le="0.000524288"} 0`,
		`veilhop_relay_delay_seconds_bucket{node="B",le="0.002097152"} 1`,
		`veilhop_relay_delay_seconds_bucket{node="B",le="0.004194304"} 2`,
		`veilhop_tunnel_datagrams_dropped_total{cause="overrun",node="B"} 8`,
		`veilhop_messages_dropped_total{cause="overrun",node="B"} 9`,
		`veilhop_messages_handed_total{node="B"} 20`,
		`veilhop_messages_delivered_total{node="B"} 11`,
		`veilhop_messages_in_time_total{node="B"} 10`,
		`veilhop_delivered_bytes_total{node="B"} 900`,
		`veilhop_message_delay_seconds_count{node="B"} 2`,
		`veilhop_relay_delay_seconds_sum{node="B"} 0.004`,
	} {
		if !strings.Contains(page, want+"\n") {
			t.Errorf("the page lacks %s", want)
		}
	}
	if strings.Contains(page, "go_memstats") {
		t.Error("the page has Go's memory statistics, which stop the paced thread")
	}
}

func TestADaemonThatWaitsIsHealthyButNotReady(t *testing.T) {
	sniffer := Sniffer(func() (packets, drops uint64) { return 0, 0 })
	for unready, want := range map[string]int{"": http.StatusOK, "the link to D is down": http.StatusServiceUnavailable} {
		get := serve(t, sniffer, unready)
		if status, page := get("/readyz"); status != want || !strings.Contains(page, unready) {
			t.Errorf("/readyz gives %d %q, want %d %q", status, page, want, unready)
		}
		if status, _ := get("/healthz"); status != http.StatusOK {
			t.Errorf("/healthz gives %d", status)
		}
	}
}
