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
	b, lanes := &beats{period: c.Tick}, 2
	if c.Tick > 0 {
		sent = burstStarts(sent, c.Tick)
	} else {
		b.period, lanes = periodOf(sent)
	}
	if b.period == 0 {
		return nil
	}
	b.fit(sent, lanes)
	winsorize(b.late)
	return b
}

// fit takes each send's lateness as the median of its misses against the last few sends of its own lane,
// which are those that lie a whole number of periods before it.
func (b *beats) fit(sent []time.Duration, lanes int) {
	const periodsBack, mostLate = 4, 250 * time.Microsecond
	tolerance := min(b.period/time.Duration(4*lanes), mostLate)
	var misses []float64
	for i, at := range sent {
		misses = misses[:0]
		for _, before := range sent[max(0, i-periodsBack*lanes-1):i] {
			miss := (at-before+b.period/2)%b.period - b.period/2
			if miss.Abs() < tolerance {
				misses = append(misses, float64(miss))
			}
		}
		late := 0.0
		if len(misses) >= 2 {
			late = correlogram.Median(misses)
		}
		due := at - time.Duration(late)
		if i > 0 {
			due = max(due, b.due[i-1])
		}
		b.due = append(b.due, due)
		b.late = append(b.late, late)
	}
}

// winsorize centres lateness, and clips it to its range between the first and the last decile. What lies
// beyond Tukey's fence by as much as a stall does becomes zero.
func winsorize(late []float64) {
	const fence, stall = 1.5, 50e3
	sorted := slices.Clone(late)
	middle := correlogram.Median(sorted)
	usual := sorted[len(sorted)*9/10] - sorted[len(sorted)/10]
	for i, value := range late {
		late[i] = max(-usual, min(value-middle, usual))
		if math.Abs(value-middle) > fence*usual+stall {
			late[i] = 0
		}
	}
	floats.AddConst(-floats.Sum(late)/float64(len(late)), late)
}

// burstStarts returns the time of each tick that has cells.
func burstStarts(sent []time.Duration, tick time.Duration) (starts []time.Duration) {
	for i, at := range sent {
		if i == 0 || at-sent[i-1] > tick/4 || at-starts[len(starts)-1] > tick*3/4 {
			starts = append(starts, at)
		}
	}
	return starts
}

// periodOf finds the period of a channel that carries some periodic lanes, and their number: the least
// for which the gap to the so-manyth next epoch hardly varies. It returns zero if there is none.
func periodOf(epochs []time.Duration) (period time.Duration, lanes int) {
	const mostLanes, sample, steady = 32, 2000, 0.1
	epochs = epochs[:min(len(epochs), sample)]
	for lanes = 1; lanes <= min(mostLanes, len(epochs)/4); lanes++ {
		var gaps []float64
		for i := lanes; i < len(epochs); i++ {
			gaps = append(gaps, float64(epochs[i]-epochs[i-lanes]))
		}
		middle := correlogram.Median(gaps)
		interquartile := gaps[len(gaps)*3/4] - gaps[len(gaps)/4]
		if middle > 0 && interquartile < steady*middle/float64(lanes) {
			return time.Duration(middle), lanes
		}
	}
	return 0, 0
}

// Inherited weighs, in nats, that the beats of to are late by as much as those of from, between low and
// high before them, and by some more. That is so behind a visible relay. Only the beats before end count.
func Inherited(from, to *Track, low, high, end time.Duration) float64 {
	if from.beats == nil || to.beats == nil {
		return 0
	}
	var beats, alone, inherited float64
	for i, due := range to.beats.due {
		cause, _ := slices.BinarySearch(from.beats.due, due-high)
		if due >= end || cause == len(from.beats.due) || from.beats.due[cause] > due-low {
			continue
		}
		beats++
		alone += math.Abs(to.beats.late[i])
		inherited += math.Abs(to.beats.late[i] - from.beats.late[cause])
	}
	return beats * math.Log((alone+1)/(inherited+1)) // the likelihood ratio of two Laplace distributions
}
