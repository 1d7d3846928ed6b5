package attacker

import (
	"math"
	"math/bits"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"
)

// afterStall covers the overdue cells that every node sends once the host is back.
const afterStall = 500 * time.Microsecond

// cutStalls removes the silences that all channels share, and closes up the time.
// They come from a host that paused every process, or from a gap in the capture,
// and would make all channels look dependent. It returns the time removed.
func (r *recording) cutStalls() time.Duration {
	all := slices.Concat(r.epochs...)
	if len(all) < 50 {
		return 0
	}
	all = append(all, 0, r.length)
	slices.Sort(all)
	usual, longest := gapTail(all)
	type cut struct{ from, to time.Duration }
	var cuts []cut
	for i := 1; i < len(all); i++ {
		if all[i]-all[i-1] > longest {
			c := cut{all[i-1] + usual, min(all[i]+afterStall, r.length)}
			if n := len(cuts); n > 0 {
				c.from = max(c.from, cuts[n-1].to)
			}
			cuts = append(cuts, c)
		}
	}
	for id, epochs := range r.epochs {
		kept, next, removed := epochs[:0], 0, time.Duration(0)
		for _, at := range epochs {
			for ; next < len(cuts) && cuts[next].to <= at; next++ {
				removed += cuts[next].to - cuts[next].from
			}
			if next == len(cuts) || at < cuts[next].from {
				kept = append(kept, at-removed)
			}
		}
		r.epochs[id] = kept
	}
	before := r.length
	for _, c := range cuts {
		r.length -= c.to - c.from
	}
	return before - r.length
}

// gapTail fits an exponential tail to the gaps between sorted times. It returns
// the tail's scale, and the gap that chance exceeds in one session of fifty.
func gapTail(times []time.Duration) (scale, longest time.Duration) {
	var gaps []time.Duration
	for i, step := 1, 1+len(times)/100000; i < len(times); i += step {
		if gap := times[i] - times[i-1]; gap > 0 {
			gaps = append(gaps, gap)
		}
	}
	slices.Sort(gaps)
	low, high := gaps[len(gaps)*90/100], gaps[len(gaps)*98/100]
	// Periodic schedules and rounded times have no tail; the floor keeps their gaps whole.
	scale = max(time.Duration(float64(high-low)/math.Log(5)), high/5, 1)
	return scale, max(high+time.Duration(float64(scale)*math.Log(float64(len(times)))), 2*afterStall)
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

// burstiness holds, for each power of two of nanoseconds, the variance of a channel's counts
// in so long a time over their mean, or zero if that is no more than Poisson's. A node that
// the host holds up now and then has more, and so do its coincidences with any other.
type burstiness [40]float32

func burstinessOf(epochs []time.Duration, length time.Duration) (b burstiness) {
	const fewestBins = 32
	if len(epochs) < fewestBins {
		return b
	}
	shift := bits.Len64(uint64(length) / uint64(len(epochs)))
	counts := make([]float64, length>>shift+1)
	for _, at := range epochs {
		counts[min(at, length)>>shift]++
	}
	for counts = counts[:len(counts)-1]; len(counts) >= fewestBins && shift < len(b); shift++ {
		mean, variance := stat.MeanVariance(counts, nil)
		if ratio := variance / mean; ratio > 1+3*math.Sqrt(3/float64(len(counts))) {
			b[shift] = float32(ratio - 1)
		}
		for i := range len(counts) / 2 {
			counts[i] = counts[2*i] + counts[2*i+1]
		}
		counts = counts[:len(counts)/2]
	}
	return b
}

// over returns the factor on the variance of a window of the given width.
func (b *burstiness) over(width time.Duration) float64 {
	return 1 + float64(slices.Max(b[:min(bits.Len64(uint64(width))+1, len(b))]))
}
