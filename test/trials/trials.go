// Package trials holds a run in memory, so that tests can edit its capture and analyze it again.
package trials

import (
	"errors"
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
	"github.com/veilhop/veilhop/internal/eavesdrop/listen"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/streams"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/refusal"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/internal/results/verdict"
	"github.com/veilhop/veilhop/pkg/wire"
	"github.com/veilhop/veilhop/test/networks"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Quiet ignores progress.
func Quiet(string, int, int) {}

// A Trial is a run and all that was heard of it.
type Trial struct {
	Network *spec.Network
	Facts   *public.Facts
	Truth   *runfolder.Truth
	Summary *summary.Summary
	Heard   []traffic.Sighting
	// Side holds further packets, which are no epochs.
	Side []streams.Packet
	// Brought makes Heard a capture that the user brought, in place of the run's own.
	Brought bool
}

// Plan plans a network file.
func Plan(t testing.TB, network string) *experiment.Planned {
	t.Helper()
	p, err := experiment.Plan(t.Context(), networks.Parse(t, network), plan.Chosen, Quiet)
	must(t, err)
	return p
}

// RoughEpochs give rates to some percent. Anonymity does not depend on them.
const RoughEpochs = 10_000

// PlanRoughly is Plan for tests that do not look at rates.
func PlanRoughly(t testing.TB, network string) *experiment.Planned {
	t.Helper()
	p := PlanUnlessRefused(t, network, RoughEpochs)
	if p == nil {
		t.Fatal(network)
	}
	return p
}

// PlanUnlessRefused caps the epochs of the planner's simulations. It returns nil for a file that asks for more
// than can be had. Any other error fails the test, that of a file which is not valid too.
func PlanUnlessRefused(t testing.TB, network string, epochs int) *experiment.Planned {
	t.Helper()
	file, err := netfile.Parse("net.yaml", []byte(network))
	if err != nil {
		t.Fatalf("%v:\n%s", err, network)
	}
	p, err := experiment.PlanWith(plan.NewPlanner(file.Network).Roughly(epochs), file, plan.Chosen)
	if refused, ok := errors.AsType[*refusal.Error](err); ok && refused.Key != "" {
		t.Log("refused:", err)
		return nil
	}
	if err != nil {
		t.Fatalf("%v:\n%s", err, network)
	}
	return p
}

// Simulate runs a plan in virtual time.
func Simulate(t testing.TB, p *experiment.Planned, count experiment.Count, duration time.Duration, seed uint64) *Trial {
	t.Helper()
	e := experiment.New(p, experiment.Design{Count: count, Duration: duration, Seed: seed})
	r := &Trial{Network: e.Network, Facts: &e.Facts, Truth: &e.Truth}
	must(t, e.Simulate(t.Context(), func(channel netip.AddrPort, at int64, cells int) {
		r.Heard = append(r.Heard, traffic.Sighting{UnixNano: at, From: channel, Bytes: wire.CellSize * cells})
	}, func() {}))
	r.Summary = e.Summary(summary.Simulated)
	return r
}

// Load reads a run folder with the sniffer's own capture.
func Load(t testing.TB, dir string) *Trial {
	t.Helper()
	known, err := runfolder.Open(dir)
	must(t, err)
	r := &Trial{Network: known.Network, Facts: known.Facts}
	r.Truth, err = runfolder.Read[runfolder.Truth](dir, runfolder.TruthFile)
	must(t, err)
	r.Summary, err = runfolder.Read[summary.Summary](dir, runfolder.SummaryFile)
	must(t, err)
	_, err = capture.ReadFile(filepath.Join(dir, runfolder.CaptureFile), func(p *capture.Packet) {
		r.Heard = append(r.Heard, traffic.Sighting{UnixNano: p.Time, From: p.From, Copy: traffic.Copy{To: p.To}, Bytes: p.Bytes})
	})
	must(t, err)
	return r
}

// Quick simulates a roughly planned network with a fixed seed.
func Quick(t testing.TB, network string, count experiment.Count, duration time.Duration) *Trial {
	t.Helper()
	return Simulate(t, PlanRoughly(t, network), count, duration, 1)
}

// Analyze is the blind half of the analysis.
func (r *Trial) Analyze(t testing.TB) verdict.Run {
	t.Helper()
	strategy, err := r.Facts.Resolve(r.Network)
	must(t, err)
	run, heard := verdict.Run{Ear: streams.NewEar(r.Network, r.Facts), Summary: r.Summary}, traffic.New(r.Network, r.Facts)
	heard.Own = !r.Brought
	for _, s := range r.Heard {
		run.Ear.Add(&streams.Packet{UnixNano: s.UnixNano, From: heard.Add(s), Bytes: s.Bytes})
	}
	for i := range r.Side {
		run.Ear.Add(&r.Side[i])
	}
	reading, err := listen.Read(heard, law.New(r.Network, strategy), r.Facts)
	must(t, err)
	run.Result, err = attacker.Run(reading, Quiet)
	must(t, err)
	run.Draws, err = r.Truth.Resolve(r.Network)
	must(t, err)
	return run
}

// Judge is the whole analysis.
func (r *Trial) Judge(t testing.TB) *verdict.Judgement {
	t.Helper()
	return verdict.Judge(r.Analyze(t))
}

// Summarize returns the summary with its verdict.
func (r *Trial) Summarize(t testing.TB) *summary.Summary {
	t.Helper()
	j, s := r.Judge(t), *r.Summary
	s.Anonymity, s.Verdict, s.Marks = j.Anonymity, j.Verdict, j.Marks
	s.Lasting = j.Lasting()
	return &s
}
