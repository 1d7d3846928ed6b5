//go:build linux

package live

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// trafficFigures are those of summary.json, by the names that scripts rely on.
type trafficFigures struct {
	Traffic struct {
		Loss      struct{ Measured *float64 } `json:"loss"`
		MeanDelay struct{ Measured *float64 } `json:"mean_delay_s"`
	} `json:"traffic"`
}

// countedIn returns when the messages of a network's first flow must be handed over to count for its figures.
func countedIn(t *testing.T, file string, length time.Duration) steady.Window {
	network := networks.Parse(t, file).Network
	o, err := plan.NewPlanner(network).Prepare(networks.Draw(network, 0))
	harness.Must(t, err)
	return o.Windows(length).Messages[0].Messages
}

func TestAnIndependentClientMeasuresWhatTheSummarySays(t *testing.T) {
	const length = 1500 * time.Millisecond
	for name, c := range map[string]struct {
		bytes     int
		every     time.Duration
		overruns  bool
		leastLoss float64
	}{
		"small datagrams, some lost at the relay": {200, 2 * time.Millisecond, false, 0.01},
		"twice what the tunnel takes":             {1200, 500 * time.Microsecond, true, 0.4},
	} {
		t.Run(name, func(t *testing.T) {
			listen, deliver := harness.FreeAddress(t), harness.FreeAddress(t)
			network := harness.Tunnel(listen, deliver, []string{"B"}, "rate: 1000", "nodes: {B: {rate: 500}}", "deadline: 8ms", "covert: [B]", "fec: off")
			p := newProbe(t, deliver)
			p.send(listen, c.bytes, c.every)
			run := harness.StartRun(t, network, fmt.Sprint("--duration=", length))
			warnings := run.Finish().Warnings
			start, window := sessionTimes(t, run)[0].Start, countedIn(t, network, length)
			counted := p.stop().sentBetween(start.Add(window.From), start.Add(window.Until))
			loss, delay := counted.figures()

			s, err := runfolder.Read[trafficFigures](run.Dir, runfolder.SummaryFile)
			harness.Must(t, err)
			if s.Traffic.Loss.Measured == nil || s.Traffic.MeanDelay.Measured == nil {
				t.Fatalf("the summary has no figures: %q", warnings)
			}
			t.Logf("%d datagrams: the client loses %.4f and waits %.5f s; the summary says %.4f and %.5f s", len(counted), loss, delay, *s.Traffic.Loss.Measured, *s.Traffic.MeanDelay.Measured)
			harness.Near(t, "the summary's loss", *s.Traffic.Loss.Measured, loss, 0.01)
			// The client's delay also holds the time that its server takes to wake.
			harness.Near(t, "the summary's delay", *s.Traffic.MeanDelay.Measured, delay, 0.001+0.02*delay)
			warned := slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, "overran the tunnel") })
			if loss < c.leastLoss || c.overruns && !warned {
				t.Errorf("the loss is %.3f, with the warnings %q", loss, warnings)
			}
		})
	}
}
