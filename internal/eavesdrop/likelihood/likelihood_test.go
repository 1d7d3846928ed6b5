package likelihood_test

import (
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/likelihood"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// Each network has two sessions that only one kind of evidence tells apart.
func TestTheTrueLookIsTheLikelier(t *testing.T) {
	const (
		direction = "two_way: true\nlinks: {A: [B], B: [C], C: [D]}\nsessions: [{paths: [[B, C, D]]}, {paths: [[C, B, A]]}]\ncovert: []\n"
		unheard   = "links: {S: [B], B: [D]}\nsessions: [{paths: [[S, B, D]]}, {paths: [[B, D]]}]\ncovert: []\neavesdropper: {hears: [B]}\n"
		sources   = "links: {S1: [A], S2: [A], A: [B], B: [D]}\nsessions: [{paths: [[S1, A, B, D]]}, {paths: [[S2, A, B, D]]}]\ncover: all\ncovert: all\n"
		sharing   = "links: {S1: [M], S2: [M, N], M: [C, D], N: [D], C: [D]}\nsessions: [{paths: [[S1, M, C, D], [S2, M, D]]}, {paths: [[S1, M, C, D], [S2, N, D]]}]\ncover: all\ncovert: all\n"
	)
	for name, network := range map[string]string{
		"the direction of a link":      direction,
		"the same within one tick":     direction + "tick: 2ms",
		"the same through a mix":       direction + "mix: {exponential: 2ms}",
		"the same between two batches": direction + "mix: {batch: 4ms}\ntick: 4ms",
		"the same on a period":         direction + "schedule: periodic",
		"a rate":                       unheard + "nodes: {S: {rate: 200}}",
		"batches":                      unheard + "mix: {batch: 4ms}",
		"a late start":                 unheard + "link: {delay: 60ms}",
		"the times of data":            sources + "eavesdropper: {corrupt: [B]}",
		"the same behind marks":        sources + "eavesdropper: {corrupt: [B], marks: {links: [[S1, A], [S2, A]], delay: 50ms}}",
		"the number of data cells":     sharing + "eavesdropper: {corrupt: [C]}",
	} {
		run := trials.Quick(t, "rate: 400\ndeadline: 5ms\n"+network, 4, 2*time.Second).Analyze(t)
		model := likelihood.New(run.Result.Reading)
		for i := range run.Result.Sessions {
			evidence, d := model.Weigh(&run.Result.Reading.Sessions[i], time.Hour), run.Actual(i)
			truth, _ := model.Predict(d)
			other, _ := model.Predict(topology.Draw{Entries: []int{1 - d.Entries[0]}, Choice: d.Choice})
			if nats := evidence.LogLikelihood(truth) - evidence.LogLikelihood(other); nats < 2 {
				t.Errorf("%s: session %d is likelier than the other by %.1f nats", name, i, nats)
			}
		}
	}
}

func TestJustTheTracesOnTheAirHaveEvidence(t *testing.T) {
	network := networks.Ring(6, "sessions: {pairs: 4, listed: false}", "covert: []", "allocation: fair", "link: {delay: 2ms, loss: 0.05}")
	run := trials.Quick(t, network, 3, 5*time.Second).Analyze(t)
	model := likelihood.New(run.Result.Reading)
	for i := range run.Result.Sessions {
		seen := run.Network().Session(run.Actual(i).Entries).Observe(topology.Set{})
		for trace, nats := range model.Weigh(&run.Result.Reading.Sessions[i], time.Hour).Traces() {
			onAir := slices.ContainsFunc(seen, func(f topology.Path) bool { return slices.Equal(f, model.Trace(trace)) })
			if onAir && nats < 6 || !onAir && nats > 0 {
				t.Errorf("%v has %.1f nats, and %v are on the air", model.Trace(trace), nats, seen)
			}
		}
	}
}
