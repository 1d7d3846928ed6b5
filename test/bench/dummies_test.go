//go:build linux

package bench

import (
	"context"
	"math"
	"slices"
	"sync"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/pkg/wire"
)

// BenchmarkDummies asks whether data and dummies leave at different times. The
// schedule is periodic here, so the kernel's timestamps show each cell's lateness,
// and the rig opens each cell to learn its kind.
//
// The unlinked control is a second source on the first one's CPU, which the relay
// never hears. The epochs that it would have filled show what the host alone does.
// The positive control delays the same epochs by 100 ns.
func BenchmarkDummies(b *testing.B) {
	const period, deadline, rate, duration = time.Millisecond, 4 * time.Millisecond, 500, 300 * time.Second
	r := newRig(b, 1, 2*time.Second)
	disturb(b, r.config.Metrics)
	r.periodic = true
	r.become(1/period.Seconds(), deadline, 1)
	unlinked, unlinkedSink := listen(b), listen(b)
	var departures, unlinkedArrivals []int64
	var data []bool
	ctx, stop := context.WithCancel(b.Context())
	var rigging sync.WaitGroup
	rigging.Go(func() {
		for reader := medium.NewReader(256, wire.CellSize); peer.Pause(ctx, 17*time.Millisecond); {
			for _, d := range reader.Read(r.sinks[0], 256) {
				for _, opener := range r.heard.Hearing.Load().Openers {
					if header, _, err := opener.Open(d.Data); err == nil {
						departures, data = append(departures, d.Stamp), append(data, !header.Dummy)
					}
				}
			}
			for _, d := range reader.Read(unlinkedSink, 256) {
				unlinkedArrivals = append(unlinkedArrivals, d.Stamp)
			}
		}
	})
	rigging.Go(func() { load(unlinked, unlinkedSink.Addr(), rate, duration, func(*wire.Cell) {}) })
	r.send(rate, duration)
	stop()
	rigging.Wait()

	late, filled := latenesses(departures, period), wouldFill(unlinkedArrivals, departures, deadline)
	compare := func(name string, chosen []bool, extra float64) (in, out []float64) {
		for i, l := range late {
			if chosen[i] {
				in = append(in, l+extra)
			} else {
				out = append(out, l)
			}
		}
		b.ReportMetric(median(in)-median(out), name+"-later-ns") // which also sorts them
		b.ReportMetric(stat.KolmogorovSmirnov(in, nil, out, nil), name+"-KS")
		return in, out
	}
	compare("unlinked", filled, 0)
	compare("delayed", filled, 100)
	in, out := compare("data", data, 0)
	b.ReportMetric(1.95*math.Sqrt(1/float64(len(in))+1/float64(len(out))), "chance-KS") // exceeded once in 1000
}

// wouldFill says which departures would have carried one of the arrivals.
func wouldFill(arrivals, departures []int64, deadline time.Duration) (filled []bool) {
	const drainLead = 50 * time.Microsecond // about how long before its epoch a relay last reads
	queue := match.NewQueue(match.Strict(deadline), func(struct{}) {})
	for _, at := range departures {
		for ; len(arrivals) > 0 && arrivals[0] < at-int64(drainLead); arrivals = arrivals[1:] {
			queue.Push(struct{}{}, 0, time.Duration(arrivals[0]))
		}
		_, ok := queue.Next(time.Duration(at))
		filled = append(filled, ok)
	}
	return filled
}

// latenesses returns each stamp's distance from the grid of its neighbours.
func latenesses(stamps []int64, period time.Duration) (late []float64) {
	for block := range slices.Chunk(stamps, 500) {
		var phases []float64
		for _, at := range block {
			phases = append(phases, math.Remainder(float64(at-block[0]), float64(period)))
		}
		middle := median(slices.Clone(phases))
		for _, phase := range phases {
			late = append(late, math.Remainder(phase-middle, float64(period)))
		}
	}
	return late
}
