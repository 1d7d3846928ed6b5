package measure

import (
	"math"
	"slices"
	"time"
)

// afterStall covers the overdue cells that every node sends once the host is back.
const afterStall = 500 * time.Microsecond

// cutStalls removes the silences that all channels share, and closes up the time.
// They come from a host that paused every process, or from a gap in the capture,
// and would make all channels look dependent.
func (r *Recording) cutStalls() {
	var all []time.Duration
	for _, track := range r.Tracks {
		all = append(all, track.Epochs...)
	}
	if len(all) < 50 {
		return
	}
	all = append(all, 0, r.Length)
	slices.Sort(all)
	usual, longest := gapTail(all)
	type cut struct{ from, to time.Duration }
	var cuts []cut
	for i := 1; i < len(all); i++ {
		if all[i]-all[i-1] > longest {
			c := cut{all[i-1] + usual, min(all[i]+afterStall, r.Length)}
			if n := len(cuts); n > 0 {
				c.from = max(c.from, cuts[n-1].to)
			}
			cuts = append(cuts, c)
		}
	}
	for id, track := range r.Tracks {
		kept, next, removed := track.Epochs[:0], 0, time.Duration(0)
		for _, at := range track.Epochs {
			for ; next < len(cuts) && cuts[next].to <= at; next++ {
				removed += cuts[next].to - cuts[next].from
			}
			if next == len(cuts) || at < cuts[next].from {
				kept = append(kept, at-removed)
			}
		}
		r.Tracks[id].Epochs = kept
	}
	for _, c := range cuts {
		r.Length -= c.to - c.from
	}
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
