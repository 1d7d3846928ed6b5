//go:build linux

package bench

import (
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/configs"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/results/report"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// expect prints a run's verdict, and fails unless it is the given one.
func expect(b *testing.B, name string, s *summary.Summary, result summary.Result) {
	b.Helper()
	epochs := uint64(0)
	for _, node := range s.Nodes {
		epochs += node.Sent
	}
	if fmt.Printf("%s: %d sessions, %d epochs\n", name, s.Sessions, epochs); s.Verdict.Result != result {
		b.Errorf("the verdict is not %q", result)
	}
	report.PrintAnswer(os.Stdout, s)
}

// BenchmarkTickedLeak attacks over ten million ticked epochs. The control has visible
// relays, and claims that they are covert.
func BenchmarkTickedLeak(b *testing.B) {
	const rate = "rate: 30000\ndeadline: 10ms\ntick: 1ms"
	hidden := harness.StartRun(b, networks.TwoRelays(rate, "covert: all"), "--sessions=120", "--duration=1s")
	expect(b, "covert", hidden.Finish(), summary.NoLeak)
	control := harness.StartRun(b, networks.TwoRelays(rate, "covert: []"), "--sessions=40", "--duration=1s")
	control.Finish()
	claim, err := runfolder.Read[public.Facts](hidden.Dir, runfolder.PublicFile)
	harness.Must(b, err)
	facts, err := runfolder.Read[public.Facts](control.Dir, runfolder.PublicFile)
	harness.Must(b, err)
	truth, err := runfolder.Read[runfolder.Truth](control.Dir, runfolder.TruthFile)
	harness.Must(b, err)
	facts.Strategy, facts.Planned = claim.Strategy, claim.Planned
	for i := range truth.Sessions {
		truth.Sessions[i].Covert = []string{"A", "B"}
	}
	harness.Must(b, runfolder.Write(control.Dir, runfolder.PublicFile, facts))
	harness.Must(b, runfolder.Write(control.Dir, runfolder.TruthFile, truth))
	harness.Do(b, "veilhop", "analyze", control.Dir)
	expect(b, "control", harness.Summary(b, control.Dir), summary.Leak)
}

// BenchmarkSideChannels gives the analysis every packet of 2000 sessions: of two
// destinations, of two relays whose deadline is short enough for sealed cells to expire, and
// of two ends that are each a source or else a destination that gives cover.
func BenchmarkSideChannels(b *testing.B) {
	harness.Need(b, "root")
	for name, network := range map[string]string{
		"destinations": networks.TwoDestinations,
		"relays":       networks.TwoRelays("rate: 1000\ndeadline: 1ms", "covert: all"),
		"ends":         "rate: 1000\ndeadline: 4ms\nlinks: {A: [B], B: [A, C], C: [B]}\nsessions: [{paths: [[A, B, C]]}, {paths: [[C, B, A]]}]\ncover: all\ncovert: [B]\nfec: on\n",
	} {
		b.Run(name, func(b *testing.B) {
			expect(b, name, harness.StartRun(b, network, "--sessions=2000", "--duration=150ms", "--record=all").Finish(), summary.NoLeak)
		})
	}
}

// BenchmarkExamples runs each shipped example ten times, and counts the verdicts.
func BenchmarkExamples(b *testing.B) {
	names, err := fs.Glob(configs.Examples, "*.yaml")
	harness.Must(b, err)
	for _, name := range names {
		b.Run(strings.TrimSuffix(name, ".yaml"), func(b *testing.B) {
			source, err := configs.Examples.ReadFile(name)
			harness.Must(b, err)
			args, verdicts := []string{"--duration=3s"}, map[summary.Result]int{}
			if len(networks.Parse(b, string(source)).Prior.Entries()) > 1 {
				args = []string{"--sessions=10", "--duration=600ms"}
			}
			for range 10 {
				v := harness.StartRun(b, string(source), args...).Finish().Verdict
				if verdicts[v.Result]++; v.Result == summary.Leak || v.Result == summary.Inconclusive {
					fmt.Printf("%s %q %q\n", v.Reason, v.Leaks, v.Missing)
				}
			}
			if fmt.Println(name, verdicts); strings.Contains(name, "pooled") && verdicts[summary.Leak] < 9 || !strings.Contains(name, "pooled") && verdicts[summary.Leak] > 0 {
				b.Fail()
			}
		})
	}
}
