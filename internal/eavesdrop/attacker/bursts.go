package attacker

import (
	"math"
	"math/bits"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"
)

// burstiness holds, for each power of two of nanoseconds, by how much the variance of a
// channel's counts in so long a time exceeds Poisson's, or zero if chance explains that.
// Its coincidences with any other channel are noisier by the same share.
type burstiness struct {
	// stalls is for times from the mean gap on. A node that the host holds up sends in bursts.
	stalls scales
	// clumps is for shorter ones. Epochs that fall due during a send leave together after it.
	clumps scales
}

type scales [40]float32

func burstinessOf(epochs []time.Duration, length time.Duration) (b burstiness) {
	const fewestBins = 32
	if len(epochs) < fewestBins {
		return b
	}
	shift := min(bits.Len64(uint64(length)/uint64(len(epochs))), len(b.stalls))
	for fine := firstEdgeBit; fine < shift; fine++ {
		b.clumps[fine] = clumping(epochs, length, fine)
	}
	counts := make([]float64, length>>shift+1)
	for _, at := range epochs {
		counts[min(at, length)>>shift]++
	}
	for counts = counts[:len(counts)-1]; len(counts) >= fewestBins && shift < len(b.stalls); shift++ {
		mean, variance := stat.MeanVariance(counts, nil)
		if ratio := variance / mean; ratio > 1+3*math.Sqrt(3/float64(len(counts))) {
			b.stalls[shift] = float32(ratio - 1)
		}
		for i := range len(counts) / 2 {
			counts[i] = counts[2*i] + counts[2*i+1]
		}
		counts = counts[:len(counts)/2]
	}
	return b
}

// clumping counts the pairs of epochs that share a bin, which costs less than the
// counts of bins that are nearly all empty.
func clumping(epochs []time.Duration, length time.Duration, shift int) float32 {
	pairs, first := 0, 0
	for i, at := range epochs {
		if at>>shift != epochs[first]>>shift {
			first = i
		}
		pairs += i - first
	}
	n := float64(len(epochs))
	chance := n * (n - 1) / 2 * float64(int64(1)<<shift) / float64(length)
	if deviation(float64(pairs), chance) < 3 {
		return 0
	}
	return float32(2 * (float64(pairs) - chance) / n)
}

// over returns the factor on the variance of a window of the given width.
func (b *burstiness) over(width time.Duration) float64 {
	above := min(bits.Len64(uint64(width)), len(b.stalls)-1)
	return 1 + float64(max(slices.Max(b.stalls[:above+1]), b.clumps[above], b.clumps[max(above-1, 0)]))
}

// approach moves b a part of the way to other.
func (b *burstiness) approach(other *burstiness, part float32) {
	for i := range b.stalls {
		b.stalls[i] += part * (other.stalls[i] - b.stalls[i])
		b.clumps[i] += part * (other.clumps[i] - b.clumps[i])
	}
}

// declump keeps the first of the cells that a slow channel sent together after a stall, if
// there are far more of those than chance gives. One clump that happens to meet another
// channel's would count as a dozen coincidences.
func declump(epochs []time.Duration, length time.Duration) []time.Duration {
	const together = 30 * time.Microsecond
	var single []time.Duration
	for i, at := range epochs {
		if i == 0 || at-epochs[i-1] > together {
			single = append(single, at)
		}
	}
	n := float64(len(epochs))
	if chance := n * float64(together) / float64(length); chance < 0.04 && n-float64(len(single)) >= 2*n*chance+1 {
		return single
	}
	return epochs
}
