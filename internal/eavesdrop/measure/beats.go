package measure

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
)

// beats are the sends of a channel that has a grid. What can leak there is how late each is.
type beats struct {
	period time.Duration
	// due is when each beat should have left, by the beats before it.
	due []time.Duration
	// late is by how much it missed that, in nanoseconds. It is zero where the host stalled.
	late []float64
}

// beatsOf returns nil for a channel without a grid, and for one whose grid cannot be found.
func beatsOf(c *pairs.Channel, sent []time.Duration) *beats {
	const fewest = 24
	if !c.Gridded() || len(sent) < fewest {
		return nil
	}
	b, combs := &beats{period: c.Tick}, 2
	if c.Tick > 0 {
		sent = bursts(sent, c.Tick)
	} else if b.period, combs = periodOf(sent); b.period == 0 {
		return nil
	}
	tolerance := min(b.period/time.Duration(4*combs), 250*time.Microsecond)
	var misses []float64
	for i, at := range sent {
		misses = misses[:0]
		for _, before := range sent[max(0, i-4*combs-1):i] {
			if miss := (at-before+b.period/2)%b.period - b.period/2; miss.Abs() < tolerance {
				misses = append(misses, float64(miss))
			}
		}
		late := 0.0
		if len(misses) >= 2 {
			late = correlogram.Median(misses)
		}
		if b.due, b.late = append(b.due, at-time.Duration(late)), append(b.late, late); i > 0 {
			b.due[i] = max(b.due[i], b.due[i-1])
		}
	}
	trim(b.late)
	return b
}

// trim centres lateness, zeroes what lies as far beyond its usual range as a stall does,
// and clips the rest to that range.
func trim(late []float64) {
	const stall = 50e3
	sorted := slices.Clone(late)
	middle := correlogram.Median(sorted)
	usual := sorted[len(sorted)*9/10] - sorted[len(sorted)/10]
	for i, v := range late {
		if late[i] = max(-usual, min(v-middle, usual)); math.Abs(v-middle) > 1.5*usual+stall {
			late[i] = 0
		}
	}
	floats.AddConst(-floats.Sum(late)/float64(len(late)), late)
}

// bursts returns the time of each tick that has cells.
func bursts(sent []time.Duration, tick time.Duration) (times []time.Duration) {
	for i, at := range sent {
		if i == 0 || at-sent[i-1] > tick/4 || at-times[len(times)-1] > tick*3/4 {
			times = append(times, at)
		}
	}
	return times
}

// periodOf finds the period of a channel that carries some periodic lanes, and how many
// epochs it has in each. It returns zero if there is none.
func periodOf(epochs []time.Duration) (period time.Duration, combs int) {
	const mostCombs, sample = 32, 2000
	epochs = epochs[:min(len(epochs), sample)]
	for combs = 1; combs <= min(mostCombs, len(epochs)/4); combs++ {
		var gaps []float64
		for i := combs; i < len(epochs); i++ {
			gaps = append(gaps, float64(epochs[i]-epochs[i-combs]))
		}
		if middle := correlogram.Median(gaps); middle > 0 && gaps[len(gaps)*3/4]-gaps[len(gaps)/4] < 0.1*middle/float64(combs) {
			return time.Duration(middle), combs
		}
	}
	return 0, 0
}

// sumBefore adds up, for each of the times, the marks of the causes that came more than lag
// before it. Without marks, each cause counts one.
//
// A beat's due time shares its error with its lateness. If that error decided whether a cause
// comes before it, the two would seem to depend on each other. So each time is jittered.
func sumBefore(causes []time.Duration, marks []float64, times []time.Duration, lag time.Duration) []float64 {
	const jitter = 32
	sums, sum, next := make([]float64, len(times)), 0.0, 0
	for i, at := range times {
		for at += time.Duration(i*13%jitter-jitter/2)*time.Microsecond - lag; next < len(causes) && causes[next] < at; next++ {
			if marks == nil {
				sum++
			} else {
				sum += marks[next]
			}
		}
		sums[i] = sum
	}
	return sums
}

// Echo weighs, in nats, that the beats of to are late by as much as those of from, between low
// and high before them, and by some more. That is so behind a visible relay. Only the beats
// before end count.
func Echo(from, to *Track, low, high, end time.Duration) float64 {
	if from.beats == nil || to.beats == nil {
		return 0
	}
	var n, alone, inherited float64
	for i, due := range to.beats.due {
		if k, _ := slices.BinarySearch(from.beats.due, due-high); due < end && k < len(from.beats.due) && from.beats.due[k] <= due-low {
			n, alone, inherited = n+1, alone+math.Abs(to.beats.late[i]), inherited+math.Abs(to.beats.late[i]-from.beats.late[k])
		}
	}
	return n * math.Log((alone+1)/(inherited+1)) // the likelihood ratio of two Laplace distributions
}
