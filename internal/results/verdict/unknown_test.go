package verdict_test

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// The means over all sets of nodes were computed independently, for one flow on Abilene with every relay covert.
var unknownOnAbilene = []struct {
	lines string
	alpha float64
}{
	{"eavesdropper: {hears: 3, known: false}", 0.699},
	{"eavesdropper: {corrupt: 1, known: false}\ncover: all", 0.658},
	{"eavesdropper: {hears: 6, known: false}", 0.4567},
	{"eavesdropper: {corrupt: 2, known: false}\ncover: all", 0.4211},
}

func checkUnknownOnAbilene(t *testing.T, lines string, want float64, sessions experiment.Count, length time.Duration) {
	t.Helper()
	a, _ := quick(t, networks.Abilene+"sessions: {pairs: 1}\ncovert: all\n"+lines, sessions, length).judge(t, summary.NoLeak)
	t.Logf("%q: planned %.4f, measured %+v", lines, a.Planned, a.Estimate)
	if math.Abs(a.Planned-want) > 1e-3 || a.Low > want || a.High < want {
		t.Errorf("%s: planned %.4f, measured %+v; want %.4f", lines, a.Planned, a.Estimate, want)
	}
	if len(a.PlannedExposure.Sources)+len(a.Exposure.Sources) > 0 {
		t.Errorf("%s: sources have figures, which would be for different adversaries: %+v", lines, a)
	}
}

func TestAnUnknownAdversaryGetsTheMeanOverItsSets(t *testing.T) {
	checkUnknownOnAbilene(t, unknownOnAbilene[0].lines, unknownOnAbilene[0].alpha, 60, time.Second)
}

// A corrupt node needs long sessions to follow its data through several covert relays.
func TestSlowUnknownAdversariesOnAbilene(t *testing.T) {
	for _, c := range unknownOnAbilene {
		length := time.Second
		if strings.Contains(c.lines, "corrupt") {
			length = time.Minute
		}
		checkUnknownOnAbilene(t, c.lines, c.alpha, 40, length)
	}
}

func TestEachSessionHasItsOwnCorruptNodes(t *testing.T) {
	r := quick(t, networks.Ring(5, "sessions: {pairs: 1}", "covert: all", "eavesdropper: {hears: 1, corrupt: 1, known: false}"), 40, 200*time.Millisecond)
	drawn := map[string]bool{}
	for i, inside := range r.Facts.Inside {
		must(t, inside.Check(r.Network))
		corrupt, path := inside.Nodes.Corrupt[0], r.Truth.Sessions[i].Paths[0]
		drawn[corrupt] = true
		if tells := len(inside.Sights) == 1; tells != slices.Contains(path, corrupt) || tells && corrupt != path[0] && len(inside.Sights[0].Data) == 0 {
			t.Errorf("%s is corrupt, the path is %v, and the sights are %+v", corrupt, path, inside.Sights)
		}
	}
	if len(drawn) != 5 {
		t.Errorf("only %v were ever corrupt", drawn)
	}
}

func TestALastingPairKeepsItsAdversary(t *testing.T) {
	const life = 3
	r := quick(t, networks.Ring(6, "sessions: {pairs: 1, lasting: 3}", "covert: all", "eavesdropper: {hears: 3, known: false}"), 10*life, 50*time.Millisecond)
	changes := 0
	for i := 1; i < len(r.Facts.Inside); i++ {
		if slices.Equal(r.Facts.Inside[i].Nodes.Hears, r.Facts.Inside[i-1].Nodes.Hears) {
			continue
		}
		changes++
		if i%life != 0 {
			t.Errorf("it changes in session %d", i+1)
		}
	}
	if changes < 5 {
		t.Errorf("it changes only %d times in ten lives", changes)
	}
}

// withoutUnheard takes out of the capture what each session's adversary does not hear.
func (r *trial) withoutUnheard() *trial {
	cut := *r.Trial
	cut.Heard = slices.DeleteFunc(slices.Clone(r.Heard), func(s traffic.Sighting) bool {
		i := slices.IndexFunc(r.Facts.Windows, func(w public.Window) bool { return s.UnixNano < w.End.UnixNano() })
		return !slices.ContainsFunc(r.Facts.Inside[i].Nodes.Hears, func(name string) bool { return r.Facts.Channels[name] == s.From })
	})
	return &trial{&cut}
}

func TestABeliefRestsOnNoChannelThatItsAdversaryLacks(t *testing.T) {
	for _, sessions := range []string{"sessions: {pairs: 1}", "sessions: {pairs: 2, listed: false}"} {
		r := quick(t, networks.Ring(6, sessions, "covert: [N00, N03]", "cover: all", "eavesdropper: {hears: 3, known: false}"), 8, 300*time.Millisecond)
		whole, cut := r.Analyze(t), r.withoutUnheard().Analyze(t)
		for i := range r.Facts.Windows {
			actual := whole.Actual(i).Entries
			if got, want := whole.Result.Believe(i, 0).LogProbability(actual), cut.Result.Believe(i, 0).LogProbability(actual); math.Abs(got-want) > 1e-9 {
				t.Errorf("%s: session %d has %g with all channels in the capture, and %g with its own", sessions, i+1, got, want)
			}
		}
	}
}

// The leak lies between two channels, so one who hears a single node gains nothing from it. One who
// hears three nodes of four has both channels in half of the sessions.
func TestALeakCountsOnlyWhereItIsHeard(t *testing.T) {
	const network = "rate: 400\ndeadline: 4ms\nlinks: {S1: [B], S2: [B], B: [D]}\nsessions: [{paths: [[S1, B, D]]}, {paths: [[S2, B, D]]}]\ncovert: all\ncover: all\n"
	follow := func(r *trial) *trial { return r.atRelays(t, trials.Move(0.3, 50*time.Microsecond)) }
	one, _ := follow(quick(t, network+"eavesdropper: {hears: 1, known: false}", 40, 500*time.Millisecond)).judge(t, summary.Leak)
	three, _ := follow(quick(t, network+"eavesdropper: {hears: 3, known: false}", 40, 500*time.Millisecond)).judge(t, summary.Leak)
	if one.Planned != 1 || one.Measured < 0.9 || three.Planned != 1 || three.Measured > 0.6 {
		t.Errorf("with one node α is %.3f for %.3f, and with three %.3f for %.3f", one.Measured, one.Planned, three.Measured, three.Planned)
	}
}

func TestAPlanThatHidesNothingFromOneWhoHearsAllIsNotCalledClean(t *testing.T) {
	a, v := quick(t, networks.TwoRelays("rate: 300", "deadline: 4ms", "covert: []", "eavesdropper: {hears: 1, known: false}"), 30, 500*time.Millisecond).judge(t, summary.Inconclusive)
	if !strings.Contains(strings.Join(v.Missing, ""), "--eavesdropper") || a.Low > a.Planned || a.High < a.Planned {
		t.Errorf("got %+v and %q", a, v.Missing)
	}
}

func TestThePatientAttackerIsLeftOutIfAdversariesChange(t *testing.T) {
	a, _ := quick(t, networks.Ring(5, "sessions: {pairs: 1}", "covert: all", "stay: 0.5", "eavesdropper: {hears: 2, known: false}"), 10, 200*time.Millisecond).score(t)
	if a.Patient != nil || !strings.Contains(strings.Join(a.LeftOut, ""), "patient") {
		t.Errorf("got %+v", a)
	}
}
