//go:build linux

package bench

import (
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/pkg/wire"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// kept reports whether every node sent 98 % of its epochs, and the verdict is clean.
func kept(s *summary.Summary) bool {
	for _, node := range s.Nodes {
		if float64(node.SkippedEpochs) > 0.02*float64(node.Sent+node.SkippedEpochs) {
			return false
		}
	}
	return s.Verdict.Result == summary.NoLeak
}

// highest runs one covert relay through veilhop run, five times at each rate. It returns
// the highest rate that holds in most runs.
func highest(b *testing.B, release []string, relay, line string, rates ...float64) (best float64) {
	const runs = 5
	for _, rate := range rates {
		held, losses := 0, ""
		for range runs {
			s := harness.StartRunIn(b, release, networks.Single(rate, relay, "covert: [B]", line)).Finish()
			if s.Verdict.Result == summary.Leak {
				b.Errorf("at %.0f cells/s: %q", rate, s.Verdict.Leaks)
			}
			// At these rates the relay's queue takes longer than the run to settle, so count over all of it.
			excess := 1 - float64(s.Flows[0].Delivered)/float64(s.Flows[0].Sent) - float64(s.Flows[0].PlannedLoss)
			if losses += fmt.Sprintf(" %+.3f", excess); !kept(s) {
				losses += fmt.Sprintf(" (%s %q %q)", s.Verdict.Result, s.Verdict.Leaks, s.Verdict.Missing)
			} else if math.Abs(excess) <= 0.02 {
				held++
			}
		}
		if fmt.Printf("%.0f cells/s held in %d of %d runs; loss beyond the plan:%s\n", rate, held, runs, losses); 2*held > runs {
			best = rate
		}
	}
	return best
}

// BenchmarkRatePoisson finds the highest rate with exact epochs.
func BenchmarkRatePoisson(b *testing.B) {
	eachRelease(b, func(b *testing.B, release []string) {
		b.ReportMetric(highest(b, release, "deadline: 1ms", "", 10e3, 20e3, 30e3, 40e3), "cells/s")
	})
}

// BenchmarkRateTicked finds the highest rate with ticks, beside a bare chain.
func BenchmarkRateTicked(b *testing.B) {
	bare := 0.0
	for range 3 {
		first, second, third, tap := harness.FreeAddress(b).String(), harness.FreeAddress(b).String(), harness.FreeAddress(b).String(), listen(b)
		tap.Coalesce() // and never read, so the chain pays nothing for a sniffer
		last := harness.StartHelper(b, "bare link", "sink", third).Await("started")
		middle := harness.StartHelper(b, "bare link", "relay", second, tap.Addr().String(), third).Await("started")
		harness.StartHelper(b, "bare link", "source", first, tap.Addr().String(), second).Succeed()
		middle.Succeed()
		cells, err := strconv.ParseFloat(strings.Fields(last.Succeed())[1], 64)
		harness.Must(b, err)
		bare = max(bare, cells/trial.Seconds())
	}
	eachRelease(b, func(b *testing.B, release []string) {
		rate := highest(b, release, "deadline: 10ms", "tick: 500us", 150e3, 200e3, 250e3)
		b.ReportMetric(rate, "cells/s")
		b.ReportMetric(bare, "bare-cells/s")
		b.ReportMetric(rate/bare, "of-bare")
	})
}

// bareLink is a source, a relay or a sink that makes the daemons' system calls and does
// nothing else. It takes its role, its address and its recipients, and stops by itself.
func bareLink(args []string) error {
	const cells = 46 // in a segmented send
	socket, err := medium.Listen(netip.MustParseAddrPort(args[1]))
	if err != nil {
		return err
	}
	socket.Coalesce()
	fmt.Println("started")
	reader, writer, full := medium.NewReader(4, medium.MaxCoalesced), medium.NewWriter(8*cells), []medium.Datagram{{Data: make([]byte, cells*wire.CellSize)}}
	count, length := 0, trial+time.Second
	if args[0] == "source" {
		length = trial
	}
	for start := time.Now(); time.Since(start) < length; {
		datagrams := full
		if args[0] != "source" {
			if datagrams = reader.Read(socket, 4); len(datagrams) == 0 {
				socket.Wait(10 * time.Millisecond)
			}
		}
		for _, d := range datagrams {
			count += len(d.Data) / wire.CellSize
			for _, to := range args[2:] {
				writer.AddSegments(d.Data, wire.CellSize, netip.MustParseAddrPort(to))
			}
		}
		writer.Flush(socket)
	}
	fmt.Println(count)
	return nil
}
