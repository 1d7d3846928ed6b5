//go:build linux

package bench

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// backbone returns a covered mesh of so many nodes, or else the graph that VEILHOP_GRAPH names.
func backbone(b *testing.B, nodes int, rate float64, deadline, anonymity string) string {
	graph := os.Getenv("VEILHOP_GRAPH")
	if graph == "" {
		return networks.Mesh(nodes, rate, deadline, "link: {delay: 2ms}", "cover: all", "anonymity: "+anonymity)
	}
	both := harness.Do(b, "veilhop", "import", graph, "--rate", fmt.Sprint(rate), "--deadline", deadline, "--anonymity", anonymity)
	return strings.Replace(regexp.MustCompile(`(?m)^note: .*\n`).ReplaceAllString(both, ""), "cover: auto", "cover: all", 1)
}

// usage returns the mean share of a core that the daemons take, and the most memory of any, in MiB.
func usage(run *harness.Run, during time.Duration) (core, memory float64) {
	pids, spent := run.Children("/nodes/"), time.Duration(0)
	for _, pid := range pids {
		spent -= cpuTime(pid)
	}
	time.Sleep(during)
	for _, pid := range pids {
		spent, memory = spent+cpuTime(pid), max(memory, resident(pid))
	}
	return spent.Seconds() / during.Seconds() / float64(len(pids)), memory
}

// BenchmarkIdle measures daemons that have nothing to send.
func BenchmarkIdle(b *testing.B) {
	eachRelease(b, func(b *testing.B, release []string) {
		run := harness.StartRunIn(b, release, networks.Mesh(40, 0.01, "1s", "covert: all"), "--duration=25s")
		time.Sleep(3 * time.Second)
		core, memory := usage(run, 20*time.Second)
		run.Finish()
		b.ReportMetric(100*core, "%-of-a-core")
		b.ReportMetric(memory, "MiB")
	})
}

// BenchmarkCrowd measures what slow nodes cost: those of a backbone, and of larger meshes.
func BenchmarkCrowd(b *testing.B) {
	mesh := func(nodes int) string {
		return strings.Replace(networks.Mesh(nodes, 20, "400ms", "cover: all", "covert: all"), "pairs: 1", "pairs: 1, sample: 2000", 1)
	}
	for name, network := range map[string]string{
		"backbone": backbone(b, 197, 20, "400ms", "1"),
		"mesh300":  mesh(300),
		"mesh400":  mesh(400),
	} {
		b.Run(name, func(b *testing.B) {
			eachRelease(b, func(b *testing.B, release []string) {
				run := harness.StartRunIn(b, release, network, "--sessions=3", "--duration=20s")
				time.Sleep(10 * time.Second)
				core, memory := usage(run, 40*time.Second)
				s := run.Finish()
				var sent, skipped uint64
				for _, node := range s.Nodes {
					sent, skipped = sent+node.Sent, skipped+node.SkippedEpochs
				}
				if fmt.Println(s.Verdict.Result, s.Verdict.Leaks, s.Verdict.Missing); s.Verdict.Result == summary.Leak {
					b.Fail()
				}
				b.ReportMetric(100*float64(sent)/float64(sent+skipped), "%-sent")
				b.ReportMetric(100*core, "%-of-a-core")
				b.ReportMetric(memory, "MiB")
			})
		})
	}
}

// BenchmarkMany runs 20 sessions of a large covered network at 20 cells/s, and then kills a relay.
func BenchmarkMany(b *testing.B) {
	for net, nodes := range map[string]int{"loopback": 197, "netns": 100} {
		b.Run(net, func(b *testing.B) {
			network := backbone(b, nodes, 20, "400ms", "1")
			run := harness.StartRun(b, network, "--net", net, "--sessions=20", "--duration=10s")
			core, memory := usage(run, 190*time.Second)
			s := run.Finish()
			ready, _ := strconv.ParseFloat(regexp.MustCompile(`after (\S+) s`).FindStringSubmatch(run.Output())[1], 64)
			expect(b, fmt.Sprintf("%d nodes %q", len(s.Nodes), s.Warnings), s, summary.NoLeak)
			b.ReportMetric(ready, "s-until-ready")
			b.ReportMetric(float64(s.SumRate.Measured/s.SumRate.Planned), "of-plan")
			b.ReportMetric(100*core, "%-of-a-core")
			b.ReportMetric(memory, "MiB")
			if net == "loopback" {
				b.ReportMetric(rejoin(b, network).Seconds(), "s-to-rejoin")
			}
		})
	}
}

// rejoin returns the longest that one of five killed relays takes to have its links and to send.
func rejoin(b *testing.B, network string) time.Duration {
	run, parsed := harness.StartRun(b, network, "--forever", "--duration=1m"), networks.Parse(b, network).Network
	var took []time.Duration
	for _, id := range parsed.Relays().Members()[:5] {
		slug := settings.Slugs(parsed)[id]
		address, links := run.Node(slug).Metrics, 2*len(parsed.Nodes[id].Neighbours)
		harness.Must(b, syscall.Kill(run.Pid(slug), syscall.SIGKILL))
		killed := time.Now()
		time.Sleep(50 * time.Millisecond)
		harness.Eventually(b, 10*time.Second, "the relay", func() bool {
			page := harness.Scrape(address)
			return page.Sum("veilhop_link_up") == float64(links) && page.Sum("veilhop_cells_sent_total") > 0
		})
		took = append(took, time.Since(killed))
	}
	run.Interrupt()
	return slices.Max(took)
}

// BenchmarkBackbone runs a covered backbone of 40 nodes with link delays.
func BenchmarkBackbone(b *testing.B) {
	for _, anonymity := range []string{"0", "0.6", "1"} {
		b.Run(anonymity, func(b *testing.B) {
			s := harness.StartRun(b, backbone(b, 40, 200, "20ms", anonymity), "--sessions=60", "--duration=1s").Finish()
			expect(b, fmt.Sprintf("warnings %q", s.Warnings), s, summary.NoLeak)
			b.ReportMetric(float64(s.SumRate.Measured/s.SumRate.Planned), "of-plan")
			b.ReportMetric(float64(s.Price.Measured), "price")
		})
	}
}
