// Package parity sizes a flow's erasure code from its real loss process. BGM
// loses cells in bursts, so formulas for independent losses give too little
// parity; here every candidate code is tried on a simulated trace instead.
package parity

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/sim"
	"github.com/veilhop/veilhop/pkg/fec"
)

const (
	// ShortestTrace and longestTrace are in cells.
	ShortestTrace, longestTrace = 200_000, 5_000_000
	// leastResidual is the smallest loss that the longest trace shows.
	leastResidual = 1e-4
	// margin aims below the wish, because the trace is itself a sample.
	margin = 0.5
	// hostLoss is assumed of every path, so that even one without a covert relay
	// gets some parity.
	hostLoss = 0.002
	// stride is the distance between the starts of the blocks tried. Blocks that start closer fail together.
	stride = 7
)

// TraceLength returns how many cells show a wish's residual loss well: those of which it leaves a thousand lost.
func TraceLength(wish topology.Repair) int {
	if wish.ResidualLoss == 0 { // no code is to be sized
		return ShortestTrace
	}
	cells := int(1000 / max(wish.ResidualLoss, leastResidual))
	return min(max(cells, ShortestTrace), longestTrace)
}

// A Trace is a path's loss process.
type Trace struct {
	Channel repair.Channel
	// lost[i] is the number of losses among the first i cells.
	lost []int32
	// jitter is the most by which one cell took longer than another.
	jitter time.Duration
}

// LinkLoss returns the fraction of a flow's cells that its links are assumed to lose.
func LinkLoss(flow *topology.Flow) float64 {
	links := float64(len(flow.Path) - 1)
	return max(1-math.Pow(1-flow.Repair.LinkLoss, links), hostLoss)
}

// NewTrace adds independent link losses to the fates of a flow's cells.
func NewTrace(rate float64, fates []sim.Fate, linkLoss float64, rng *rand.Rand) *Trace {
	t := &Trace{lost: make([]int32, len(fates)+1)}
	slowest, quickest := time.Duration(0), time.Duration(math.MaxInt64)
	for i, fate := range fates {
		t.lost[i+1] = t.lost[i]
		if fate.Arrived == sim.Lost || rng.Float64() < linkLoss {
			t.lost[i+1]++
			continue
		}
		slowest = max(slowest, fate.Arrived-fate.Sent)
		quickest = min(quickest, fate.Arrived-fate.Sent)
		t.jitter = slowest - quickest
	}
	t.Channel = t.channel(rate)
	return t
}

// channel estimates the variance of the losses by batch means. A trace without a whole batch counts as all lost.
func (t *Trace) channel(rate float64) repair.Channel {
	const batch = 2048 // cells, which is long beside a burst
	cells := len(t.lost) - 1
	batches := cells / batch
	if batches == 0 {
		return repair.Channel{Rate: rate, Loss: 1}
	}
	c := repair.Channel{Rate: rate, Loss: float64(t.lost[cells]) / float64(cells)}
	for i := range batches {
		deviation := float64(t.lostAmong(i*batch, batch)) - batch*c.Loss
		c.Variance += deviation * deviation / float64(batch*batches)
	}
	return c
}

func (t *Trace) lostAmong(start, cells int) int { return int(t.lost[start+cells] - t.lost[start]) }

// Residual returns the fraction of data that stays lost with blocks of so many data
// and parity cells, and the fraction of blocks that fail.
func (t *Trace) Residual(data, parity int) (lost, failed float64) {
	var blocks, failures, losses int
	for start := 0; start+data+parity < len(t.lost); start += stride {
		blocks++
		if t.lostAmong(start, data+parity) > parity {
			failures++
			losses += t.lostAmong(start, data)
		}
	}
	if blocks == 0 {
		return 1, 1
	}
	return float64(losses) / float64(blocks*data), float64(failures) / float64(blocks)
}

// Given returns the code that a wish spells out, which may be none.
func Given(wish topology.Repair, channel repair.Channel) repair.Code {
	code := repair.Code{Latency: wish.Latency, Channel: channel}
	if wish.Parity > 0 {
		code.Parity = slices.Repeat([]int{wish.Parity}, wish.Data)
		code.CloseAfter = wish.Latency / 2 // which leaves the other half for the parity to arrive
	}
	return code
}

// Size returns the code with the longest blocks that meets a wish. If none does, the error is a *Shortfall.
func (t *Trace) Size(wish topology.Repair) (repair.Code, error) {
	code := repair.Code{Latency: wish.Latency, Channel: t.Channel}
	if wish.ResidualLoss == 0 {
		return Given(wish, t.Channel), nil
	}
	if wish.ResidualLoss < leastResidual {
		return code, t.shortfall(wish)
	}
	parity := t.parity(1, 0, wish.ResidualLoss)
	for data := 1; t.inTime(data, parity, wish.Latency); data++ {
		code.Parity = append(code.Parity, parity)
		code.CloseAfter = t.closeAfter(parity, wish.Latency)
		parity = t.parity(data+1, parity, wish.ResidualLoss)
	}
	if len(code.Parity) == 0 {
		return code, t.shortfall(wish)
	}
	return code, nil
}

// parity returns the fewest parity cells, from the given number up, that meet a residual loss.
func (t *Trace) parity(data, parity int, residual float64) int {
	for ; data+parity <= fec.ShortBlock; parity++ {
		lost, _ := t.Residual(data, parity)
		if lost <= margin*residual {
			break
		}
	}
	return parity
}

// closeAfter returns when a block must close for its parity to arrive within the latency. Epochs are
// random, so the parity gets three standard deviations of extra time.
func (t *Trace) closeAfter(parity int, latency time.Duration) time.Duration {
	return latency - repair.Lookahead(latency) - t.jitter - t.timeToSend(parity, 3)
}

// inTime reports whether a busy flow mostly fills a block before it must close.
func (t *Trace) inTime(data, parity int, latency time.Duration) bool {
	return data+parity <= fec.ShortBlock && t.closeAfter(parity, latency) >= t.timeToSend(data, 1)
}

func (t *Trace) timeToSend(cells int, sigmas float64) time.Duration {
	seconds := (float64(cells) + sigmas*math.Sqrt(float64(cells))) / t.Channel.Rate
	return time.Duration(seconds * float64(time.Second))
}
