package verdict_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/internal/results/verdict"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

func quick(t *testing.T, network string, sessions experiment.Count, length time.Duration) *trial {
	t.Helper()
	return &trial{trials.Quick(t, network, sessions, length)}
}

// The destination gives cover, so it is a hidden pair with each node of the chain, and those all send the same cells.
func TestALongVisibleChainIsNoLeak(t *testing.T) {
	p := planned(t, "rate: 200\ndeadline: 20ms\ntwo_way: true\nlinks: {A: [B], B: [C], C: [D], D: [E], E: [F], F: [G], G: [H]}\nsessions: [{paths: [[A, B, C, D, E, F, G, H]]}]\ncover: all\ncovert: []")
	var values []float64
	for seed := range uint64(30) {
		values = append(values, verdict.Test(simulate(t, p, 10, time.Second, seed).Analyze(t), 1).Verdict.NoContrast.P)
	}
	trials.CheckLevel(t, values)
	// The control: the destination does follow the chain.
	(&trial{simulate(t, p, 10, time.Second, 1).OnLinks(t, trials.Move(0.03, 50*time.Microsecond), "G", "H")}).judge(t, summary.Leak)
}

const (
	sharedLane = "rate: 200\ndeadline: 20ms\nlinks: {S1: [M], S2: [M, N], M: [C, D2], N: [D2], C: [D1]}\nsessions: [{paths: [[S1, M, C, D1], [S2, M, D2]]}, {paths: [[S1, M, C, D1], [S2, N, D2]]}]\ncover: all\ncovert: all\neavesdropper: {corrupt: [C]}"
	onlyB      = "rate: 400\ndeadline: 10ms\nlinks: {S: [B], B: [D]}\nsessions: [{paths: [[S, B, D]]}, {paths: [[B, D]]}]\ncovert: []\neavesdropper: {hears: [B]}\n"
	twoSources = "rate: 500\ndeadline: 4ms\nlinks: {S1: [A], S2: [A], A: [B], B: [D]}\nsessions: [{paths: [[S1, A, B, D]]}, {paths: [[S2, A, B, D]]}]\ncover: all\ncovert: all\n"
)

func TestWhatAnAdversaryGetsIsInThePlan(t *testing.T) {
	for name, network := range map[string]string{
		"a lane that is shared before a corrupt node": sharedLane,
		"a mix before a heard node":                   onlyB + "mix: {batch: 4ms}",
		"a long link before it":                       onlyB + "link: {delay: 40ms}",
		"a corrupt node":                              twoSources + "eavesdropper: {corrupt: [B]}",
		"a corrupt node behind marks":                 twoSources + "eavesdropper: {corrupt: [B], marks: {links: [[S1, A], [S2, A]], delay: 50ms}}",
	} {
		if a, _ := quick(t, network, 30, time.Second).judge(t, summary.NoLeak); a.Planned != 0 || a.Measured > 0.05 {
			t.Errorf("%s: measured %.3f for %.3f", name, a.Measured, a.Planned)
		}
	}
}

// The corrupt relay must not know which of two destinations a later relay serves. Here its data say so.
func TestALeakInTheDataOfACorruptNodeIsFound(t *testing.T) {
	r := quick(t, "rate: 400\ndeadline: 10ms\nlinks: {S: [C], C: [B], B: [D1, D2]}\nsessions: permutations\ncovert: all\neavesdropper: {corrupt: [C]}", 60, time.Second)
	r.judge(t, summary.NoLeak)
	rng := rand.New(rand.NewPCG(1, 1))
	for i, session := range r.Truth.Sessions {
		if sight := &r.Facts.Inside[i].Sights[0]; session.Paths[0][3] == "D1" {
			sight.Data = slices.DeleteFunc(sight.Data, func(time.Duration) bool { return rng.IntN(4) == 0 })
		}
	}
	if a, v := r.judge(t, summary.Leak); !strings.Contains(v.Reason, "data cells that reach C") || a.Measured > 0.5 {
		t.Errorf("got %.3f and %+v", a.Measured, v)
	}
}

func TestMarksAreLeftOutWhereNoneCouldBeFound(t *testing.T) {
	network := networks.Switch("covert: []", "eavesdropper: {marks: {links: [[S1, M1], [M1, M2]], drop: 0.8}}")
	if m := quick(t, network, 6, time.Second).Summarize(t).Marks; m.Linked.Known() || m.Flows > 0 || !strings.Contains(m.LeftOut, "at least 1.4s") {
		t.Errorf("got %+v", m)
	}
	if m := quick(t, network, 6, 1400*time.Millisecond).Summarize(t).Marks; !(m.Linked > 0) || m.LeftOut != "" {
		t.Errorf("at the least duration: got %+v", m)
	}
	// Two marks on one flow mask each other in half of the slots, so only one alone is sure to be found.
	alone := networks.Switch("covert: []", "eavesdropper: {marks: {links: [[S1, M1]], drop: 0.8}}")
	if m := quick(t, alone, 12, 4*time.Second).Summarize(t).Marks; m.Flows != 12 || m.Linked != 1 {
		t.Errorf("at 40 slots: got %+v", m)
	}
}

func TestAnonymityByAgeAveragesToTheHeadline(t *testing.T) {
	r := quick(t, networks.Ring(6, "sessions: {pairs: 1}", "cover: all", "anonymity: 0.7", "stay: 0.8", "keep_covert: true"), 60, time.Second)
	a, _ := r.score(t)
	p, mean, reached := a.Patient, 0.0, 1.0
	again := 0.8 + 0.2/30 // a session that is drawn anew may be the same
	for age, alpha := range p.ByAge {
		share := reached * (1 - again)
		if age == len(p.ByAge)-1 {
			share = reached
		}
		mean += share * alpha
		reached *= again
	}
	if len(p.ByAge) < exposure.Ages/2 || math.Abs(mean-p.Measured) > 0.02 {
		t.Errorf("by age α is %.3f, with a mean of %.3f, and the headline is %.3f", p.ByAge, mean, p.Measured)
	}
}

func TestTheAttackerFollowsAPriorThatIsNotListed(t *testing.T) {
	for name, network := range map[string]string{
		"loss": `rate: 400
deadline: 40ms
links: {A: [B, C, D], B: [A, E], C: [A], D: [A, E, G], E: [D, F, B], F: [E], G: [D]}
sessions: {pairs: 2, listed: false, demands: {F: {D: 1.9}, B: {E: 0.27, A: 0.36}, E: {D: 1.4, C: 0.22, A: 6.3}, A: {D: 0.22, F: 8.5}, C: {E: 0.87}, G: {F: 2.3}}}
schedule: {erlang: 4}
link: {delay: 5ms, loss: 0.1}`,
		"a mix": `rate: 400
deadline: 20ms
links: {A: [B, C, D, F], B: [A, E, G], C: [A, F], D: [A], E: [B], F: [C, G, A], G: [F, B]}
sessions: {pairs: 3, listed: false, demands: {E: {F: 8.2, G: 3}, G: {E: 0.77}, B: {C: 0.41}, A: {C: 8.1}}}
cover: all
schedule: {erlang: 4}
mix: {exponential: 2ms}
nodes: {A: {rate: 800}, B: {rate: 800}}
allocation: fair`,
		"unequal rates": `rate: 400
deadline: 5ms
links: {A: [B, D], B: [A, C], C: [B, D], D: [A, E, C], E: [D]}
sessions: {pairs: 2, listed: false, demands: {D: {C: 0.19, A: 0.36}, C: {A: 6.1, D: 4.7}, A: {C: 0.55, E: 0.64}, B: {D: 0.66, A: 0.84}, E: {D: 3.8}}}
cover: all
nodes: {D: {rate: 280}, E: {rate: 800}}`,
		"ticks": `rate: 500
deadline: 10ms
links: {n0: [n1, n2, n3, n5, n7], n1: [n0, n2], n2: [n0, n1, n6], n3: [n0, n4, n6, n7], n4: [n3, n7], n5: [n0, n7], n6: [n2, n3], n7: [n0, n3, n4, n5]}
sessions: {pairs: 2, listed: false}
tick: 2ms
allocation: fair`,
	} {
		if a, _ := quick(t, network+"\ncovert: []", 20, 3*time.Second).judge(t, summary.NoLeak); math.Abs(a.Measured-a.Planned) > 0.03 {
			t.Errorf("%s: measured %.3f for %.3f", name, a.Measured, a.Planned)
		}
	}
}

// Which source goes with which second relay is the secret, and only two flows together can change it.
func TestAPooledRelayGivesAwayItsPairings(t *testing.T) {
	const network = `rate: 2000
deadline: 1ms
links: {S1: [M], S2: [M], S3: [M], M: [R1, R2, R3], R1: [D1], R2: [D2], R3: [D3]}
sessions: {pairs: 2, listed: false, demands: {S1: &all {D1: 1, D2: 1, D3: 1}, S2: *all, S3: *all}}
covert: [M]
nodes: {M: {rate: 4000}}
`
	quick(t, network, 40, time.Second).judge(t, summary.NoLeak)
	if _, v := quick(t, network+"epochs: pooled", 60, 2*time.Second).judge(t, summary.Leak); v.P > 0.001 {
		t.Errorf("got %+v", v)
	}
}

// The lateness of a channel with two periodic lanes is hard to read. That must not outweigh a window that holds every cell.
func TestPeriodicLanesThatShareAVisibleRelayAreFollowed(t *testing.T) {
	r := quick(t, `two_way: true
links: {n0: [n1, n2, n3], n1: [n3], n3: [n4]}
sessions: {pairs: 2, demands: {n0: {n2: 5, n4: 1}, n2: {n1: 1, n4: 1}, n3: {n4: 5, n2: 2}, n4: {n2: 2, n0: 5}}}
rate: 500
deadline: 20ms
covert: []
cover: [n0, n1]
schedule: periodic
link: {delay: 3ms}
nodes: {n0: {rate: 150}, n2: {tick: 1ms}}
allocation: fair`, 30, 2*time.Second)
	if a, _ := r.judge(t, summary.NoLeak); a.Measured > a.Planned+0.1 {
		t.Errorf("got %+v", a.Estimate)
	}
}
