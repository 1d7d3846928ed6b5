//go:build linux

package harness

import (
	"math"
	"net/netip"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
)

// Times returns the sorted times of the packets from one address, to any other
// or to a given one.
func Times(t testing.TB, path string, from, to netip.AddrPort) (times []int64) {
	t.Helper()
	_, err := capture.ReadFile(path, func(p *capture.Packet) {
		if p.From == from && (!to.IsValid() || p.To == to) {
			times = append(times, p.Time)
		}
	})
	Must(t, err)
	slices.Sort(times)
	return times
}

// Correlation returns the largest excess of b's times after a's, in σ, and its lag.
// The bins double in width from 15 µs to the limit. It shares no code with the
// analysis and corrects for nothing, so that each can check the other.
func Correlation(a, b []int64, limit time.Duration) (sigma float64, lag time.Duration) {
	first, last := max(a[0], b[0]), min(a[len(a)-1], b[len(b)-1])
	rank := func(times []int64, at int64) int { i, _ := slices.BinarySearch(times, at); return i }
	rate := float64(rank(b, last)-rank(b, first)) / float64(last-first)
	a = a[rank(a, first):rank(a, last-int64(limit))]
	sigma = math.Inf(-1)
	for low := 15 * time.Microsecond; low < limit; low *= 2 {
		high, seen := min(2*low, limit), 0
		for _, at := range a {
			seen += rank(b, at+int64(high)) - rank(b, at+int64(low))
		}
		expected := float64(len(a)) * rate * float64(high-low)
		if z := (float64(seen) - expected) / math.Sqrt(expected); z > sigma {
			sigma, lag = z, low
		}
	}
	return sigma, lag
}

// Contrast returns how differently a relay's epochs follow the cells of its source and those of a twin
// that it does not hear: the largest difference either way, in σ, and its lag. The bins end at 15 µs, and
// at each doubling of that up to the limit.
//
// The two sources must be Poisson at one rate, and placed alike on the host. Whose a cell is, is then a fair
// coin, so this is a permutation test. A stall or a shared core acts on both, and cannot make it fire.
func Contrast(source, twin, epochs []int64, limit time.Duration) (sigma float64, lag time.Duration) {
	for low, high := time.Duration(0), 15*time.Microsecond; low < limit; low, high = high, 2*high {
		followers := func(cells []int64) (counts []float64) {
			for _, at := range cells {
				counts = append(counts, float64(len(Between(epochs, at+int64(low), at+int64(high)))))
			}
			return counts
		}
		heard, unheard := followers(source), followers(twin)
		variance := stat.Variance(slices.Concat(heard, unheard), nil) * (1/float64(len(heard)) + 1/float64(len(unheard)))
		z := math.Abs(stat.Mean(heard, nil)-stat.Mean(unheard, nil)) / math.Sqrt(variance)
		if z > sigma {
			sigma, lag = z, low
		}
	}
	return sigma, lag
}

// Gaps returns the sorted gaps between times.
func Gaps(times []int64) []float64 {
	gaps := make([]float64, len(times)-1)
	for i := range gaps {
		gaps[i] = float64(times[i+1] - times[i])
	}
	slices.Sort(gaps)
	return gaps
}

// FromExponential returns the Kolmogorov-Smirnov distance of the gaps from an
// exponential distribution with their mean.
func FromExponential(times []int64) (distance float64) {
	gaps := Gaps(times)
	mean := float64(times[len(times)-1]-times[0]) / float64(len(gaps))
	for i, gap := range gaps {
		distance = max(distance, math.Abs(-math.Expm1(-gap/mean)-(float64(i)+0.5)/float64(len(gaps))))
	}
	return distance
}

// Tcpdump captures the ports of loopback runs until stop, which returns the file.
func Tcpdump(t testing.TB, args ...string) (stop func() string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "tcpdump.pcap")
	args = append(args, "-n", "-Z", "root", "-B", "65536", "-w", path, "udp portrange 20000-32000")
	tcpdump := Start(t, "tcpdump", args...).Await("listening on")
	return func() string {
		time.Sleep(2100 * time.Millisecond) // until the kernel hands over its last, part-filled block
		tcpdump.Stop()
		return path
	}
}

// Between returns the sorted times in a span.
func Between(times []int64, from, to int64) []int64 {
	first, _ := slices.BinarySearch(times, from)
	last, _ := slices.BinarySearch(times, to)
	return times[first:last]
}

// Triggered makes a leaking control: the epochs, and one more just after every
// fourth cause.
func Triggered(causes, epochs []int64) []int64 {
	epochs = slices.Clone(epochs)
	for i := 0; i < len(causes); i += 4 {
		epochs = append(epochs, causes[i]+int64(40*time.Microsecond))
	}
	slices.Sort(epochs)
	return epochs
}
