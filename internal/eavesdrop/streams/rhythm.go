package streams

import (
	"fmt"
	"math"
	"math/cmplx"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// An application's messages are on no channel, so no pair of channels shows whether they move a source's epochs.
// That can only show in the rhythm of the channel itself: in its gaps, its bursts and its periods.

// A rhythm is the cells of one channel in one session.
type rhythm struct {
	times []time.Duration
	// gaps are in units of their mean, in order of time. Sorted holds them by length.
	gaps, sorted []float64
	tick         time.Duration
}

// A rhythmFeature is measured on a rhythm of at least fewestCells.
type rhythmFeature struct {
	name  string
	value func(r *rhythm) float64
}

const fewestCells = 4

// rhythmFeatures takes the periods at which applications have messages.
func rhythmFeatures(periods []time.Duration) []rhythmFeature {
	all := []rhythmFeature{
		{"the unevenness of the gaps", func(r *rhythm) float64 { return stat.StdDev(r.gaps, nil) }},
		{"the spread of the middle half of the gaps", (*rhythm).interquartileRange},
		{"the correlation of a gap with the next", func(r *rhythm) float64 { return stat.Correlation(r.gaps[1:], r.gaps[:len(r.gaps)-1], nil) }},
		{"the closeness to the tick", func(r *rhythm) float64 { return r.power(r.tick, 1) / float64(len(r.times)) }},
	}
	for _, length := range []float64{1.0 / 256, 1.0 / 64, 1.0 / 16, 1.0 / 4, 1, 3} {
		name := fmt.Sprintf("the share of gaps under %.2g times their mean", length)
		all = append(all, rhythmFeature{name, func(r *rhythm) float64 { return r.shareUnder(length) }})
	}
	for _, cells := range []int{4, 16} {
		name := fmt.Sprintf("the unevenness of the time that %d cells take", cells)
		all = append(all, rhythmFeature{name, func(r *rhythm) float64 { return r.spanVariance(cells) }})
	}
	for _, period := range periods {
		for _, harmonics := range []int{1, 16} { // for a smooth swell, and for a sharp peak
			name := fmt.Sprintf("the power in the first %d harmonics of %v", harmonics, period)
			all = append(all, rhythmFeature{name, func(r *rhythm) float64 { return r.power(period, harmonics) }})
		}
	}
	return all
}

// WithRhythms adds cues to a table of Nodes. Sent returns the times of a node's cells in a row's session.
func (e *Ear) WithRhythms(nodes Table, periods []time.Duration, sent func(row int, id topology.ID) []time.Duration) Table {
	measured := rhythmFeatures(periods)
	rows, values := make([]int, len(nodes.Rows)), make([]map[subject][]float32, len(nodes.Rows))
	parallel.For(len(rows), func(row int) {
		rows[row], values[row] = row, map[subject][]float32{}
		for _, of := range nodes.Subjects {
			values[row][of] = measureRhythm(measured, sent(row, of[0]), e.network.Nodes[of[0]].Tick)
		}
	})
	builder := newTableBuilder(nodes.Subjects, rows)
	for f, feature := range measured {
		builder.add(feature.name+" in the cells of %s, during a session", func(of subject, row int) float32 { return values[row][of][f] })
	}
	return nodes.with(builder.table())
}

// measureRhythm gives NaN for a channel with too few cells.
func measureRhythm(measured []rhythmFeature, times []time.Duration, tick time.Duration) []float32 {
	values := slices.Repeat([]float32{float32(math.NaN())}, len(measured))
	if len(times) < fewestCells || times[0] == times[len(times)-1] {
		return values
	}
	r := rhythm{times: times, tick: tick, gaps: make([]float64, len(times)-1)}
	meanGap := float64(times[len(times)-1]-times[0]) / float64(len(r.gaps))
	for i := range r.gaps {
		r.gaps[i] = float64(times[i+1]-times[i]) / meanGap
	}
	r.sorted = slices.Sorted(slices.Values(r.gaps))
	for f, feature := range measured {
		values[f] = float32(feature.value(&r))
	}
	return values
}

// interquartileRange is the jitter of a regular schedule, whatever the host's stalls.
func (r *rhythm) interquartileRange() float64 {
	return r.sorted[3*len(r.sorted)/4] - r.sorted[len(r.sorted)/4]
}

func (r *rhythm) shareUnder(length float64) float64 {
	under, _ := slices.BinarySearch(r.sorted, length)
	return float64(under) / float64(len(r.sorted))
}

// spanVariance returns that of the sum of so many gaps in a row. Bursts raise it.
func (r *rhythm) spanVariance(gaps int) float64 {
	var span, squares, spans float64
	for i, gap := range r.gaps {
		span += gap - 1
		if i >= gaps {
			span -= r.gaps[i-gaps] - 1
			squares += span * span
			spans++
		}
	}
	return squares / spans
}

// power is Rayleigh's statistic for the phases of the cells within a period, added up over some harmonics
// (Buccheri's Z²). It is zero without a period.
func (r *rhythm) power(period time.Duration, harmonics int) (power float64) {
	if period == 0 {
		return 0
	}
	sums := make([]complex128, harmonics)
	for _, at := range r.times {
		phase := cmplx.Rect(1, 2*math.Pi*float64(at%period)/float64(period))
		turned := phase
		for h := range sums {
			sums[h] += turned
			turned *= phase
		}
	}
	for _, sum := range sums {
		power += real(sum * cmplx.Conj(sum))
	}
	return power / float64(len(r.times))
}
