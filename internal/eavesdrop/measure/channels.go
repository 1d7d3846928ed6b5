package measure

import (
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/clocks"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/spec"
)

// A Channel is what one node transmitted.
type Channel struct {
	Node   string `json:"node"`
	Epochs int    `json:"epochs"`
	// Rate covers the sessions in which the channel was not silent, without their stalls.
	Rate float64 `json:"rate"`
	// Fit is the Kolmogorov-Smirnov distance of the gaps from those of one lane
	// with the node's schedule. Several Poisson lanes add up to one.
	Schedule schedule.Kind `json:"schedule"`
	Fit      float64       `json:"ks_distance"`
	// Sizes are the UDP payload lengths that were seen.
	Sizes []int `json:"sizes"`
	clocks.Clock
	// Gaps[i] is the fraction of gaps of at most GapStep × (i+1) mean gaps.
	Gaps []float64 `json:"gap_cdf"`
}

// The gap distribution is kept up to 8 mean gaps, and finer than it is shown.
const (
	GapStep    = 0.1
	gapPoints  = 80
	gapPerStep = 100
)

// A GapCounter adds up the gaps of one channel.
type GapCounter struct {
	// epochs are the cells that were sent outside stalls.
	sent, epochs, gaps int
	seconds            float64
	counts             [gapPoints * gapPerStep]int
}

// Add measures gaps against the session's own mean, since rates differ among sessions.
func (g *GapCounter) Add(track *Track, length time.Duration) {
	const fewest = 10
	epochs := track.Epochs
	g.sent += len(track.Sent)
	g.epochs += len(epochs)
	if len(epochs) > 0 {
		g.seconds += length.Seconds()
	}
	if len(epochs) < fewest {
		return
	}
	meanGap := max(float64(epochs[len(epochs)-1]-epochs[0]), 1) / float64(len(epochs)-1)
	binWidth := meanGap * GapStep / gapPerStep
	for i := 1; i < len(epochs); i++ {
		bin := int(float64(epochs[i]-epochs[i-1]) / binWidth)
		if bin < len(g.counts) {
			g.counts[bin]++
		}
		g.gaps++
	}
}

// Channel returns what was counted. Its rate is not a number if the channel was silent.
func (g *GapCounter) Channel(name string, kind schedule.Kind, sizes []int) Channel {
	c := Channel{Node: name, Epochs: g.sent, Rate: float64(g.epochs) / g.seconds, Schedule: kind, Sizes: slices.Sorted(slices.Values(sizes))}
	below := 0
	for bin := 0; bin < len(g.counts) && g.gaps > 0; bin++ {
		below += g.counts[bin]
		x, share := float64(bin+1)*GapStep/gapPerStep, float64(below)/float64(g.gaps)
		// No real gap is exactly the period, so that step gets 5 % of room.
		if kind != schedule.Periodic || math.Abs(x-1) > 0.05 {
			c.Fit = max(c.Fit, math.Abs(share-kind.GapCDF(x)))
		}
		if (bin+1)%gapPerStep == 0 {
			c.Gaps = append(c.Gaps, share)
		}
	}
	return c
}

// A Raster is the first epochs of a session, in seconds, by channel.
type Raster struct {
	Seconds float64              `json:"seconds"`
	Epochs  map[string][]float64 `json:"epochs"`
}

// Raster returns the start of a recording.
func (r *Recording) Raster(network *spec.Network) *Raster {
	const shown = 40 // epochs of the busiest channel
	length := r.Length
	for _, track := range r.Tracks {
		if len(track.Epochs) > shown {
			length = min(length, track.Epochs[shown])
		}
	}
	raster := &Raster{length.Seconds(), map[string][]float64{}}
	for id, track := range r.Tracks {
		for _, at := range traffic.Between(track.Epochs, 0, length) {
			name := network.Nodes[id].Name
			raster.Epochs[name] = append(raster.Epochs[name], at.Seconds())
		}
	}
	return raster
}
