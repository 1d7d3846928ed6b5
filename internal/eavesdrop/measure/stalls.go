package measure

import (
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
)

// afterStall covers the overdue cells that every node sends once the host is back.
const afterStall = 500 * time.Microsecond

// cutStalls removes the silences that all channels share, and closes up the time.
// They come from a host that paused every process, or from a gap in the capture,
// and would make all channels look dependent.
func (r *Recording) cutStalls() {
	stalls := r.stalls()
	if len(stalls) == 0 {
		return
	}
	for id := range r.Tracks {
		r.Tracks[id].Epochs = without(r.Tracks[id].Epochs, stalls)
	}
	for _, stall := range stalls {
		r.Length -= stall.End - stall.Start
	}
}

// stalls returns the gaps between all channels' epochs that chance does not explain, in order.
func (r *Recording) stalls() (stalls []traffic.Span) {
	const fewestEpochs = 50
	if r.Cells() < fewestEpochs {
		return nil
	}
	all := append(make([]time.Duration, 0, r.Cells()+2), 0, r.Length)
	for _, track := range r.Tracks {
		all = append(all, track.Epochs...)
	}
	slices.Sort(all)
	usual, longest := gapTail(all)
	for i := 1; i < len(all); i++ {
		if all[i]-all[i-1] <= longest {
			continue
		}
		stall := traffic.Span{Start: all[i-1] + usual, End: min(all[i]+afterStall, r.Length)}
		if len(stalls) > 0 {
			stall.Start = max(stall.Start, stalls[len(stalls)-1].End)
		}
		stalls = append(stalls, stall)
	}
	return stalls
}

// without returns the times outside some spans, each earlier by the spans before it.
func without(times []time.Duration, spans []traffic.Span) []time.Duration {
	kept := make([]time.Duration, 0, len(times))
	var removed time.Duration
	for _, at := range times {
		for len(spans) > 0 && spans[0].End <= at {
			removed += spans[0].End - spans[0].Start
			spans = spans[1:]
		}
		if len(spans) == 0 || at < spans[0].Start {
			kept = append(kept, at-removed)
		}
	}
	return kept
}

// gapTail fits an exponential tail to the gaps between sorted times, through their 90th and 98th percentiles.
// It returns the tail's scale, and the gap that chance exceeds in one session of fifty.
func gapTail(times []time.Duration) (scale, longest time.Duration) {
	const mostGaps = 100_000
	var gaps []time.Duration
	for i, step := 1, 1+len(times)/mostGaps; i < len(times); i += step {
		if times[i] > times[i-1] {
			gaps = append(gaps, times[i]-times[i-1])
		}
	}
	slices.Sort(gaps)
	low, high := gaps[len(gaps)*90/100], gaps[len(gaps)*98/100]
	// Periodic schedules and rounded times have no tail; the floor keeps their gaps whole.
	scale = max(time.Duration(float64(high-low)/math.Log(0.10/0.02)), high/5, 1)
	longest = high + time.Duration(float64(scale)*math.Log(float64(len(times))))
	return scale, max(longest, 2*afterStall)
}
