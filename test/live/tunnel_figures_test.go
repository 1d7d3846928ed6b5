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
		Messages  float64                     `json:"messages"`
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

// compareWithAClient requires that the summary says what a client measures, through a relay that drops some cells.
// It returns the loss, and whether the run warned of an overrun.
func compareWithAClient(t *testing.T, bytes int, every time.Duration) (loss float64, warned bool) {
	const length = 1200 * time.Millisecond
	listen, deliver := harness.FreeAddress(t), harness.FreeAddress(t)
	network := harness.Tunnel(listen, deliver, []string{"B"}, "rate: 1000", "nodes: {B: {rate: 500}}", "deadline: 8ms", "covert: [B]", "fec: off")
	p := newProbe(t, deliver)
	p.send(listen, bytes, every)
	run := harness.StartRun(t, network, fmt.Sprint("--duration=", length))
	warnings := run.Finish().Warnings
	start, window := sessionTimes(t, run)[0].Start, countedIn(t, network, length)
	counted := p.stop().sentBetween(start.Add(window.From), start.Add(window.Until))
	loss, delay := counted.figures()

	s, err := runfolder.Read[trafficFigures](run.Dir, runfolder.SummaryFile)
	harness.Must(t, err)
	said := s.Traffic
	if said.Loss.Measured == nil || said.MeanDelay.Measured == nil {
		t.Fatalf("the summary has no figures: %q", warnings)
	}
	t.Logf("the client: %d datagrams, loss %.4f, delay %.5f s; the summary: %.0f, %.4f, %.5f s",
		len(counted), loss, delay, said.Messages, *said.Loss.Measured, *said.MeanDelay.Measured)
	harness.Near(t, "the summary's loss", *said.Loss.Measured, loss, 0.01)
	// The client's delay also holds the time that its server takes to wake.
	harness.Near(t, "the summary's delay", *said.MeanDelay.Measured, delay, 0.001+0.02*delay)
	return loss, slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, "overran the tunnel") })
}

func TestAClientMeasuresWhatTheSummarySays(t *testing.T) {
	if loss, _ := compareWithAClient(t, 200, 2*time.Millisecond); loss == 0 {
		t.Error("the relay dropped nothing, so there was no loss to compare")
	}
}

func TestSlowAClientThatOverrunsMeasuresWhatTheSummarySays(t *testing.T) {
	if loss, warned := compareWithAClient(t, 1200, 500*time.Microsecond); loss < 0.4 || !warned {
		t.Errorf("at twice the tunnel's rate, the loss is %.3f, and the run warned: %v", loss, warned)
	}
}
