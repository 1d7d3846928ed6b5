//go:build linux

package bench

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/pkg/wire"
	"github.com/veilhop/veilhop/test/harness"
)

const (
	saturating = 2e6 // cells per second
	trial      = 2 * time.Second
)

// forwarder is the limit: the relay's own socket calls, and nothing else. It
// stops by itself.
func forwarder(args []string) error {
	socket, err := medium.Listen(netip.MustParseAddrPort(args[0]))
	if err != nil {
		return err
	}
	fmt.Println("started")
	to, reader, writer := netip.MustParseAddrPort(args[1]), medium.NewReader(pacer.Batch, wire.CellSize), medium.NewWriter(pacer.Batch)
	onCPU(relayCPU, func() {
		for start := time.Now(); time.Since(start) < 5*time.Minute; {
			datagrams := reader.Read(socket, pacer.Batch)
			for i := range datagrams {
				writer.Add(datagrams[i].Data, to)
			}
			if writer.Flush(socket); len(datagrams) < pacer.Batch {
				socket.Wait(10 * time.Millisecond)
			}
		}
	})
	return nil
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// BenchmarkSpeed compares a visible relay with a bare forwarder.
// Each figure is the best of five trials, since noise only slows things down.
// The last hop is a socket that nobody reads, so it counts by dropping.
func BenchmarkSpeed(b *testing.B) {
	r, address := newRig(b, 1, settings.DefaultRekey), harness.FreeAddress(b)
	harness.StartHelper(b, "forwarder", address.String(), r.sinks[0].Addr().String()).Await("started")
	r.become(0, time.Second, 1)
	r.send(saturating, trial/4) // fills the last socket
	var bares, visibles, costs []float64
	for range 5 {
		time.Sleep(100 * time.Millisecond)
		before := r.sinks[0].Drops()
		load(r.source, address, saturating, trial, func(*wire.Cell) {})
		bares = append(bares, float64(r.sinks[0].Drops()-before)/trial.Seconds())
		time.Sleep(100 * time.Millisecond)
		before = r.sinks[0].Drops()
		s := r.measure(func() {
			r.send(saturating, trial)
			visibles = append(visibles, float64(r.sinks[0].Drops()-before)/trial.Seconds())
		})
		costs = append(costs, s.perCell())
	}
	b.ReportMetric(slices.Max(bares), "bare/s")
	b.ReportMetric(slices.Max(visibles), "visible/s")
	b.ReportMetric(slices.Min(costs), "cpu-µs/cell")
}

// BenchmarkLateness compares a covert relay at 1000 cells/s with time.Sleep.
func BenchmarkLateness(b *testing.B) {
	r := newRig(b, 1, settings.DefaultRekey)
	r.become(1000, 4*time.Millisecond, 1)
	s := r.measure(func() { r.send(1000, 10*time.Second) })
	var late []float64
	for epoch := time.Now(); len(late) < 3000; {
		epoch = epoch.Add(time.Duration(rand.ExpFloat64() * float64(time.Millisecond)))
		time.Sleep(time.Until(epoch))
		late = append(late, float64(time.Since(epoch)))
	}
	b.ReportMetric(float64(s.Lateness.Quantile(0.5))/1e3, "p50-µs")
	b.ReportMetric(float64(s.Lateness.Quantile(0.99))/1e3, "p99-µs")
	b.ReportMetric(median(late)/1e3, "sleep-p50-µs")
	b.ReportMetric(median(late)/float64(s.Lateness.Quantile(0.5)), "times-better")
	b.ReportMetric(100*s.cpu.Seconds()/s.elapsed.Seconds(), "%-of-a-core")
}

// BenchmarkScale gives a saturated visible relay's cost for each cell.
func BenchmarkScale(b *testing.B) {
	for _, c := range []struct{ neighbours, flows int }{{1, 1}, {4, 1}, {16, 1}, {1, 100}} {
		b.Run(fmt.Sprintf("neighbours=%d/flows=%d", c.neighbours, c.flows), func(b *testing.B) {
			r := newRig(b, c.neighbours, settings.DefaultRekey)
			r.become(0, time.Second, c.flows)
			s := r.measure(func() { r.send(saturating, trial) })
			b.ReportMetric(s.rate(), "cells/s")
			b.ReportMetric(s.perCell(), "cpu-µs/cell")
			b.ReportMetric(r.mebibytes(), "MiB")
		})
	}
}
