package verdict_test

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// The value was computed independently. Little but who called is left, whatever the relays do.
func TestRepliesOnAbilene(t *testing.T) {
	const want = 0.1448
	for _, covert := range []string{"covert: all", "covert: []"} {
		a, _ := (&trial{trials.Quick(t, networks.Abilene+"sessions: {pairs: 1, replies: true}\n"+covert, experiment.All, time.Second)}).judge(t, summary.NoLeak)
		if math.Abs(a.Planned-want) > 5e-5 || math.Abs(a.Measured-want) > 0.002 {
			t.Errorf("%s: planned %.4f, measured %.4f", covert, a.Planned, a.Measured)
		}
	}
}

// meetsPlan allows the attacker to know less only where the plan is a lower bound.
func meetsPlan(t *testing.T, network string, a *summary.Anonymity) {
	t.Helper()
	const rounding = 0.01
	if a.High < a.Planned-rounding || a.Low > a.Planned+rounding && !a.LowerBound {
		t.Errorf("planned %.3f, measured %+v:\n%s", a.Planned, a.Estimate, network)
	}
	t.Logf("planned %.3f (a lower bound: %v), measured %.3f (%.3f to %.3f)", a.Planned, a.LowerBound, a.Measured, a.Low, a.High)
}

func TestSlowRepliesMeetTheirPlans(t *testing.T) {
	for _, listed := range []string{"true", "false"} {
		for _, lines := range []string{
			"covert: []",
			"covert: [N01, N03]\ncover: [N02, N04]",
			"covert: all\neavesdropper: {hears: [N00, N02, N03]}",
			"covert: all\ncover: all\neavesdropper: {corrupt: [N01]}",
		} {
			network := networks.Ring(6, "sessions: {pairs: 2, replies: true, listed: "+listed+"}", "allocation: fair", lines)
			a, _ := (&trial{trials.Quick(t, network, 30, 8*time.Second)}).judge(t, summary.NoLeak)
			meetsPlan(t, network, a)
		}
	}
}

func TestSlowALeakIsCaughtAmongReplies(t *testing.T) {
	for _, sessions := range []string{"{pairs: 1, replies: true}", "{pairs: 3, replies: true, listed: false}"} {
		honest := &trial{trials.Quick(t, networks.Ring(6, "sessions: "+sessions, "allocation: fair", "covert: all", "cover: all"), 60, time.Second)}
		honest.judge(t, summary.NoLeak)
		a, _ := honest.atRelays(t, trials.Move(0.03, 50*time.Microsecond)).judge(t, summary.Leak)
		if a.High >= 1 {
			t.Errorf("%s: got %+v", sessions, a.Estimate)
		}
	}
}

func TestACallerThatStartsFirstIsALeak(t *testing.T) {
	r := &trial{trials.Quick(t, "rate: 200\ndeadline: 20ms\ntwo_way: true\nlinks: {A: [R], R: [B]}\nsessions: {pairs: 1, among: [A, B], replies: true}\ncovert: all", 80, time.Second)}
	r.judge(t, summary.NoLeak)
	for i, window := range r.Facts.Windows {
		callee, start := r.Facts.Channels[r.Truth.Sessions[i].Paths[0][2]], window.Start.UnixNano()
		r.Heard = slices.DeleteFunc(r.Heard, func(s traffic.Sighting) bool {
			return s.From == callee && s.UnixNano >= start && s.UnixNano < start+10e6
		})
	}
	a, v := r.judge(t, summary.Leak)
	if a.High >= 1 || !strings.Contains(v.Reason, "the first packet") || !strings.Contains(v.Reason, "the caller") {
		t.Errorf("got %+v: %s", a.Estimate, v.Reason)
	}
}

// Each relay then repeats its neighbour, and is repeated by it, in the same session.
func TestSlowClocksAreAlignedOnLinksThatRunBothWays(t *testing.T) {
	for _, link := range []string{"link: {delay: 0s}", "link: {delay: 3ms}"} {
		network := networks.Ring(7, "sessions: {pairs: 1, replies: true}", "covert: []", "cover: all", link)
		r := &trial{trials.Quick(t, network, 60, time.Second)}
		r.skew(20*time.Millisecond, 30, "N01", "N04").skew(-7*time.Millisecond, 0, "N02")
		slices.SortFunc(r.Heard, func(a, b traffic.Sighting) int { return cmp.Compare(a.UnixNano, b.UnixNano) })
		a, _ := r.judge(t, summary.NoLeak)
		meetsPlan(t, network, a)
	}
}

// The replies of two pairs meet at an unheard relay, and slow a heard node that would otherwise send at its full rate.
func TestAnUnheardBottleneckDoesNotMisleadTheSearch(t *testing.T) {
	network := networks.Ring(6, "sessions: {pairs: 2, replies: true, listed: false}", "allocation: fair", "cover: all", "covert: [N01]",
		"eavesdropper: {hears: [N01, N02, N03, N05]}")
	run := trials.Quick(t, network, 12, 4*time.Second).Analyze(t)
	for i := range run.Result.Sessions {
		entries := run.Actual(i).Entries
		belief, prior := run.Result.Believe(i, 0).LogProbability(entries), run.Network().Prior.LogProbability(entries)
		if belief < prior {
			t.Errorf("the attacker gives %v a probability of %.2g, and the prior %.2g", entries, math.Exp(belief), math.Exp(prior))
		}
	}
}
