//go:build linux

package bench

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/pkg/wire"
	"github.com/veilhop/veilhop/test/harness"
)

// disturb scrapes metrics twice a second until the benchmark ends.
func disturb(b *testing.B, addresses ...string) {
	var done sync.WaitGroup
	b.Cleanup(done.Wait)
	ctx := b.Context()
	done.Go(func() {
		for peer.Pause(ctx, 500*time.Millisecond) {
			for _, address := range addresses {
				harness.Scrape(address)
			}
		}
	})
}

// BenchmarkLeak looks for a covert relay's source in 300,000 of its epochs, while
// metrics are scraped and keys change. The control is a second source that shares
// the first one's CPU and has no link to the relay.
func BenchmarkLeak(b *testing.B) {
	const deadline = 4 * time.Millisecond
	run := harness.StartRun(b, `
rate: 1000
deadline: 4ms
links: {S: [B], B: [D], C: [E]}
sessions: [{paths: [[S, B, D], [C, E]]}]
covert: [B]`, "--duration=305s", "--rekey=2s")
	disturb(b, run.Node("s").Metrics, run.Node("b").Metrics)
	s := run.Finish()
	times := func(name string) []int64 {
		return harness.Times(b, filepath.Join(run.Dir, runfolder.CaptureFile), s.Nodes[name].Channel, netip.AddrPort{})
	}
	relay := times("B")
	source, lag := harness.Correlation(times("S"), relay, deadline)
	control, controlLag := harness.Correlation(times("C"), relay, deadline)
	fmt.Printf("the source peaks at %v and the control at %v\n", lag, controlLag)
	expect(b, "a covert relay", s, summary.NoLeak)
	b.ReportMetric(float64(len(relay)), "epochs")
	b.ReportMetric(source, "source-σ")
	b.ReportMetric(control, "control-σ")
	b.ReportMetric(harness.FromExponential(relay), "KS")
	b.ReportMetric(100*float64(s.Nodes["B"].LateSends)/float64(s.Nodes["B"].Relayed), "%-late")
}

// BenchmarkFlood sends a covert relay junk at ten times its rate, half of it from
// its neighbour's address, where each datagram costs a decryption.
func BenchmarkFlood(b *testing.B) {
	r := newRig(b, 1, settings.DefaultRekey)
	r.become(1000, 4*time.Millisecond, 1)
	quiet := r.measure(func() { r.send(1000, 10*time.Second) })
	memory, lines := r.mebibytes(), strings.Count(r.relay.Output(), "\n")
	stranger := listen(b)
	flooded := r.measure(func() {
		var flood sync.WaitGroup
		for _, from := range []*medium.Socket{stranger, r.source} {
			flood.Go(func() {
				load(from, netip.MustParseAddrPort(r.config.Channel), 5000, 20*time.Second, func(cell *wire.Cell) { cell[0], cell[9] = 0xff, byte(rand.Int()) })
			})
		}
		r.send(1000, 20*time.Second)
		flood.Wait()
	})
	b.ReportMetric(flooded.rate(), "epochs/s")
	b.ReportMetric(float64(flooded.Counts[tally.SkippedEpochs]), "skipped")
	b.ReportMetric(float64(flooded.Lateness.Quantile(0.5))/1e3, "p50-µs")
	b.ReportMetric(float64(flooded.Lateness.Quantile(0.99))/float64(quiet.Lateness.Quantile(0.99)), "p99/quiet")
	b.ReportMetric(float64(flooded.Counts[tally.DeadlineDrops])/float64(flooded.Counts[tally.DataIn]), "loss")
	b.ReportMetric(r.mebibytes()-memory, "MiB-more")
	b.ReportMetric(float64(strings.Count(r.relay.Output(), "\n")-lines), "log-lines")
}
