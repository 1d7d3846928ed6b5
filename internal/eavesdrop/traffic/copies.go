package traffic

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

const fewest, mostCopies = 24, 256

// MergeCopies handles captures that do not say to whom a packet went, such as
// CSV, or on which interface.
func MergeCopies(times []time.Duration, network *spec.Network, node *topology.Node) []time.Duration {
	if len(times) < fewest {
		return times
	}
	if tick := cmp.Or(node.Tick, network.LongestTick()); tick > 0 { // a visible relay passes bursts on
		regular := slices.ContainsFunc(network.Nodes, func(n topology.Node) bool { return n.Schedule != schedule.Poisson })
		if merged := mergeBursts(times, tick, node.Rate, regular); node.Tick > 0 || len(merged) < len(times) {
			return merged
		}
	}
	return mergeRuns(times, node)
}

// mergeRuns relies on this: with k copies of each cell, every k-th gap is long and the others
// are short, which no schedule does by itself.
func mergeRuns(times []time.Duration, node *topology.Node) []time.Duration {
	sample := times[:min(len(times), 20000)]
	mean := float64(sample[len(sample)-1]-sample[0]) / float64(len(sample)-1)
	// A gap is short beside the mean gap between cells, which is at least 1/rate.
	short := time.Duration(min(max(float64(time.Second)/node.Rate, mean)/8, float64(400*time.Microsecond)))
	runs := make([]int, mostCopies+1) // by length
	for start, i := 0, 1; i < len(sample); i++ {
		if sample[i]-sample[i-1] > short {
			runs[min(i-start, mostCopies)]++
			start = i
		}
	}
	copies, total := slices.Index(runs, slices.Max(runs)), 0
	for _, n := range runs {
		total += n
	}
	// Without copies, single packets are the commonest run, even in rounded times.
	if copies < 2 || float64(runs[copies]) < 0.5*float64(total)+2*math.Sqrt(float64(total)) {
		return times
	}
	merged, previous, held := times[:1], times[0], 1
	for _, at := range times[1:] {
		if held++; held > copies || at-previous > 4*short {
			merged, held = append(merged, at), 1
		}
		previous = at
	}
	return merged
}

// mergeBursts is for a channel whose cells leave in bursts. With k copies of each cell, nearly
// every burst holds a multiple of k. A regular schedule can do that by itself, so its bursts are
// divided only as far as its rate demands.
func mergeBursts(times []time.Duration, tick time.Duration, rate float64, regular bool) []time.Duration {
	var sizes []int
	for start, i := 0, 1; i <= len(times); i++ {
		if i == len(times) || times[i]-times[i-1] > tick/4 {
			sizes, start = append(sizes, i-start), i
		}
	}
	sample := sizes[:min(len(sizes), 2000)]
	most := max(1, rate*tick.Seconds()) * 1.2 // cells in a burst, on average
	copies, mean := 1, float64(len(times))/float64(len(sizes))
	for k := 2; k <= mostCopies && len(sample) >= fewest; k++ {
		whole := len(slices.DeleteFunc(slices.Clone(sample), func(size int) bool { return size%k != 0 }))
		if 5*whole >= 4*len(sample) && (!regular || mean/float64(copies) > most) {
			copies = k
		}
	}
	if copies == 1 {
		return times
	}
	merged, seen := times[:0], 0
	for _, size := range sizes {
		merged = append(merged, times[seen:][:(seen+size+copies-1)/copies-len(merged)]...)
		seen += size
	}
	return merged
}
