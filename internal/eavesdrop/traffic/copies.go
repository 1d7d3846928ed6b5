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

const (
	// fewestPackets are needed to see a pattern of copies, and as many bursts.
	fewestPackets = 24
	// mostCopies is the most that a cell is taken to have.
	mostCopies = 256
	// The number of copies is worked out from the first so many packets or bursts.
	sampledPackets = 20000
	sampledBursts  = 2000
	// slowestCopy is the longest that a host usually takes from one copy to the next.
	slowestCopy = 400 * time.Microsecond
)

// MergeCopies keeps one time for each cell, in a capture that does not say to whom a packet
// went, such as CSV, or on which interface. It overwrites times.
func MergeCopies(times []time.Duration, network *spec.Network, node *topology.Node) []time.Duration {
	if len(times) < fewestPackets {
		return times
	}
	tick := cmp.Or(node.Tick, network.LongestTick()) // a visible relay passes bursts on
	if tick > 0 {
		merged := mergeBursts(times, tick, mostPerBurst(network, node, tick))
		if node.Tick > 0 || len(merged) < len(times) {
			return merged
		}
	}
	return mergeRuns(times, node.Rate)
}

// runLengths cuts sorted times at each gap that is longer than the given one.
func runLengths(times []time.Duration, longestGap time.Duration) (lengths []int) {
	start := 0
	for i := 1; i < len(times); i++ {
		if times[i]-times[i-1] > longestGap {
			lengths = append(lengths, i-start)
			start = i
		}
	}
	return append(lengths, len(times)-start)
}

// mergeRuns relies on this: with k copies of each cell, every k-th gap is long and the others
// are short, which no schedule does by itself.
func mergeRuns(times []time.Duration, rate float64) []time.Duration {
	sample := times[:min(len(times), sampledPackets)]
	short := shortGap(sample, rate)
	copies := usualRun(runLengths(sample, short))
	if copies == 1 {
		return times
	}
	// A copy may be held up. Only half a mean gap is sure to start a new cell before all have come.
	surelyNew := 4 * short
	merged := times[:1]
	previous := times[0]
	seen := 1 // copies of the latest cell
	for _, at := range times[1:] {
		seen++
		if seen > copies || at-previous > surelyNew {
			merged = append(merged, at)
			seen = 1
		}
		previous = at
	}
	return merged
}

// shortGap is at most an eighth of the mean gap between cells, so that 88 % of a Poisson
// schedule's gaps are longer.
func shortGap(sample []time.Duration, rate float64) time.Duration {
	betweenPackets := (sample[len(sample)-1] - sample[0]) / time.Duration(len(sample)-1)
	atFullRate := float64(time.Second) / rate
	betweenCells := max(atFullRate, float64(betweenPackets))
	return time.Duration(min(betweenCells/8, float64(slowestCopy)))
}

// usualRun returns the length that a clear majority of the runs have, or else 1. Without copies,
// single packets are the commonest run, even in rounded times.
func usualRun(lengths []int) int {
	complete := lengths[:len(lengths)-1] // the sample may end within the last
	var byLength [mostCopies + 1]int
	for _, length := range complete {
		byLength[min(length, mostCopies)]++
	}
	commonest := slices.Index(byLength[:], slices.Max(byLength[:]))
	runs := float64(len(complete))
	coinDeviation := math.Sqrt(runs) / 2
	if commonest < 2 || float64(byLength[commonest]) < runs/2+4*coinDeviation {
		return 1
	}
	return commonest
}

// mostPerBurst is the mean size of a burst up to which it is never divided. A regular schedule can
// put a multiple of k into every burst by itself, so its bursts are divided only as far as the
// node's rate demands. Poisson's cannot, and the size is then zero.
func mostPerBurst(network *spec.Network, node *topology.Node, tick time.Duration) float64 {
	const tolerance = 1.2 // for the bursts that a late tick joins
	regular := slices.ContainsFunc(network.Nodes, func(n topology.Node) bool { return n.Schedule != schedule.Poisson })
	if !regular {
		return 0
	}
	return tolerance * max(1, node.Rate*tick.Seconds())
}

// mergeBursts is for a channel whose cells leave in bursts. With k copies of each cell, nearly
// every burst holds a multiple of k.
func mergeBursts(times []time.Duration, tick time.Duration, mostCells float64) []time.Duration {
	sizes := runLengths(times, tick/4)
	if len(sizes) < fewestPackets {
		return times
	}
	sample := sizes[:min(len(sizes), sampledBursts)]
	meanSize := float64(len(times)) / float64(len(sizes))
	copies := 1
	for k := 2; k <= mostCopies; k++ {
		if meanSize/float64(copies) > mostCells && mostlyMultiples(sample, k) {
			copies = k
		}
	}
	if copies == 1 {
		return times
	}
	// The count runs on over the bursts, so that one that was cut in two loses no cell.
	merged := times[:0]
	start := 0
	for _, size := range sizes {
		cellsSoFar := (start + size + copies - 1) / copies
		fresh := cellsSoFar - len(merged)
		merged = append(merged, times[start:start+fresh]...)
		start += size
	}
	return merged
}

// mostlyMultiples reports whether four in five sizes are multiples of k. Chance makes at most half so.
func mostlyMultiples(sizes []int, k int) bool {
	multiples := 0
	for _, size := range sizes {
		if size%k == 0 {
			multiples++
		}
	}
	return 5*multiples >= 4*len(sizes)
}
