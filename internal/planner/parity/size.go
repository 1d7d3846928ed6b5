// Package parity sizes a flow's erasure code from its real loss process. BGM
// loses cells in bursts, so formulas for independent losses give too little
// parity; here every candidate code is tried on a simulated trace instead.
package parity

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/sim"
	"github.com/veilhop/veilhop/pkg/fec"
)

const (
	// leastResidual is the smallest loss that the longest trace shows.
	leastResidual = 1e-4
	// margin aims below the wish, because the trace is itself a sample.
	margin = 0.5
	// hostLoss is assumed of every path, so that even one without a covert relay
	// gets some parity.
	hostLoss = 0.002
	// stride is the distance between the starts of the blocks tried.
	stride = 7
)

// TraceLength returns how many cells show a wish's residual loss well.
func TraceLength(wish topology.Repair) int {
	return int(min(max(1000/max(wish.ResidualLoss, leastResidual), 200_000), 5_000_000))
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
	return max(1-math.Pow(1-flow.Repair.LinkLoss, float64(len(flow.Path)-1)), hostLoss)
}

// NewTrace adds independent link losses to the fates of a flow's cells.
func NewTrace(rate float64, fates []sim.Fate, linkLoss float64, rng *rand.Rand) *Trace {
	t := &Trace{lost: make([]int32, len(fates)+1), Channel: repair.Channel{Rate: rate, Loss: 1}}
	slowest, quickest := time.Duration(0), time.Duration(math.MaxInt64)
	for i, fate := range fates {
		t.lost[i+1] = t.lost[i]
		if fate.Arrived == sim.Lost || rng.Float64() < linkLoss {
			t.lost[i+1]++
		} else {
			slowest, quickest = max(slowest, fate.Arrived-fate.Sent), min(quickest, fate.Arrived-fate.Sent)
			t.jitter = slowest - quickest
		}
	}
	const batch = 2048 // long beside a burst
	if batches := len(fates) / batch; batches > 0 {
		t.Channel.Loss = float64(t.lost[len(fates)]) / float64(len(fates))
		for i := range batches {
			deviation := float64(t.lost[(i+1)*batch]-t.lost[i*batch]) - batch*t.Channel.Loss
			t.Channel.Variance += deviation * deviation / float64(batch*batches)
		}
	}
	return t
}

// Residual returns the fraction of data that stays lost with blocks of k data
// and m parity cells, and the fraction of blocks that fail.
func (t *Trace) Residual(k, m int) (lost, failed float64) {
	blocks := 0.0
	for start := 0; start+k+m < len(t.lost); start += stride {
		blocks++
		if int(t.lost[start+k+m]-t.lost[start]) > m {
			lost += float64(t.lost[start+k] - t.lost[start])
			failed++
		}
	}
	if blocks == 0 {
		return 1, 1
	}
	return lost / (blocks * float64(k)), failed / blocks
}

// Size returns the code with the longest blocks that meets a wish. If none
// does, the error names the nearest wishes that can be met.
func (t *Trace) Size(wish topology.Repair) (repair.Code, error) {
	code := repair.Code{Latency: wish.Latency, Channel: t.Channel}
	if !wish.On() {
		return code, nil
	}
	for k, m := 1, 0; wish.ResidualLoss >= leastResidual; k++ {
		m = t.parity(k, m, wish.ResidualLoss)
		closeAfter, ok := t.timing(k, m, wish.Latency)
		if !ok {
			break
		}
		code.Parity, code.CloseAfter = append(code.Parity, m), closeAfter
	}
	if len(code.Parity) == 0 {
		return code, t.refuse(wish)
	}
	return code, nil
}

// parity returns the least m, from the given one up, that meets the residual.
func (t *Trace) parity(k, m int, residual float64) int {
	for ; k+m <= fec.ShortBlock; m++ {
		if lost, _ := t.Residual(k, m); lost <= margin*residual {
			break
		}
	}
	return m
}

// timing returns when a block must close for its parity to arrive within the
// latency, and whether a busy flow fills the block by then. Epochs are random,
// so the parity gets three standard deviations of extra time and the data one.
func (t *Trace) timing(k, m int, latency time.Duration) (closeAfter time.Duration, ok bool) {
	if k+m > fec.ShortBlock {
		return 0, false
	}
	span := func(cells int, sigmas float64) time.Duration {
		return seconds((float64(cells) + sigmas*math.Sqrt(float64(cells))) / t.Channel.Rate)
	}
	closeAfter = latency - repair.Lookahead(latency) - t.jitter - span(m, 3)
	return closeAfter, closeAfter >= span(k, 1)
}

func (t *Trace) refuse(wish topology.Repair) error {
	reason := fmt.Sprintf("no code gives residual_loss %g within latency %v on a path that loses %.0f %% of %.0f cells/s",
		wish.ResidualLoss, wish.Latency, 100*t.Channel.Loss, t.Channel.Rate)
	if wish.ResidualLoss < leastResidual {
		reason = fmt.Sprintf("residual_loss %g is too small to size a code for", wish.ResidualLoss)
	}
	if t.Channel.Loss == 1 {
		return errors.New("nothing gets through this path, so no code can repair it; plan it with fec: off to see why")
	}
	nearest := ""
	offer := func(residual float64, latency time.Duration) bool {
		_, ok := t.timing(1, t.parity(1, 0, residual), latency)
		if ok {
			nearest += fmt.Sprintf("fec: {residual_loss: %g, latency: %v}, or ", residual, latency)
		}
		return ok
	}
	residual := max(wish.ResidualLoss, leastResidual)
	m := t.parity(1, 0, residual)
	latency := wish.Latency
	for ; latency <= time.Minute; latency = (latency*102/100 + time.Millisecond).Truncate(time.Millisecond) {
		if _, ok := t.timing(1, m, latency); ok {
			offer(residual, latency)
			break
		}
	}
	for _, looser := range []float64{0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5} {
		if latency == wish.Latency || looser > residual && offer(looser, wish.Latency) {
			break
		}
	}
	return fmt.Errorf("%s; the nearest that can be met is %sfec: off", reason, nearest)
}
func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
