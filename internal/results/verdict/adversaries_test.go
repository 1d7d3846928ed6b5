package verdict_test

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
)

// byHand returns α of one flow. It lists what is heard of each fragment, and what the corrupt nodes give away.
func byHand(n *spec.Network, strategy law.Strategy) float64 {
	e, joint, seen := &n.Adversary, map[string]float64{}, map[string]float64{}
	for s, options := range strategy {
		for _, o := range options {
			path, fragments, idle := n.Prior.Entries()[s].Flows[0].Path, [][]topology.ID{nil}, o.Cover
			var told []topology.ID
			for i, id := range path[:len(path)-1] {
				if idle.Remove(id); i > 0 && o.Covert.Has(id) {
					fragments = append(fragments, nil)
				}
				if !e.Unheard.Has(id) {
					fragments[len(fragments)-1] = append(fragments[len(fragments)-1], id)
				}
				if e.Corrupt.Has(id) {
					told = append(slices.DeleteFunc(slices.Clone(path[:i+1]), e.Unheard.Has), path[i+1])
				}
			}
			if e.Corrupt.Has(path[0]) || e.Corrupt.Has(path[len(path)-1]) {
				told = append(slices.Clone(path), 999)
			}
			for _, id := range idle.Without(e.Unheard).Members() {
				fragments = append(fragments, []topology.ID{id})
			}
			fragments = slices.DeleteFunc(fragments, func(f []topology.ID) bool { return f == nil })
			slices.SortFunc(fragments, slices.Compare)
			look := fmt.Sprint(fragments, told)
			joint[fmt.Sprint(s, look)] += n.Prior.Entries()[s].Probability * o.Probability
			seen[look] += n.Prior.Entries()[s].Probability * o.Probability
		}
	}
	return (theory.Entropy(slices.Collect(maps.Values(joint))) - theory.Entropy(slices.Collect(maps.Values(seen)))) / theory.Entropy(prior.Weights(n.Prior))
}

func against(t *testing.T, eavesdropper string, lines string) *experiment.Planned {
	return planned(t, strings.Replace(networks.TenNodes, "cover: all\nanonymity: 1", lines+"\neavesdropper: "+eavesdropper, 1))
}

func TestSlowPlansForOtherAdversariesAgreeWithACountByHand(t *testing.T) {
	for _, eavesdropper := range []string{"{hears: [n0, n2, n7, n8]}", "{hears: 7, seed: 4}", "{corrupt: [n2]}", "{corrupt: [n4], hears: [n5, n9]}"} {
		for _, lines := range []string{"covert: []", "covert: all", "covert: [n1]\ncover: all", "cover: auto\nanonymity: 0.3", "cover: all\nanonymity: 0.35"} {
			p := against(t, eavesdropper, lines)
			if want := byHand(p.Network, p.Plan.Strategy); math.Abs(p.Plan.Anonymity-want) > 1e-6 {
				t.Errorf("%s, %q: α is %.5f, and %.5f by hand", eavesdropper, lines, p.Plan.Anonymity, want)
			}
		}
	}
}

func TestNothingIsSpentOnWhatIsNotHeard(t *testing.T) {
	p := against(t, "{hears: [n2, n5, n7]}", "cover: auto\nanonymity: 1")
	for _, options := range p.Plan.Strategy {
		for _, o := range options {
			if names := p.List(o.Cover.Members()); names != "[n2, n5, n7]" {
				t.Fatalf("%s give cover", names)
			}
		}
	}
	if n1, _ := p.Lookup("n1"); p.Details.Relays[n1].Covert() > 0 {
		t.Errorf("n1 is covert for %.2f of its time", p.Details.Relays[n1].Covert())
	}
}

func TestSlowOtherAdversariesReachTheirPlans(t *testing.T) {
	for _, c := range [][2]string{
		{"{hears: [n0, n2, n7, n8]}", "covert: []"}, {"{hears: [n0, n2, n7, n8]}", "covert: all"}, {"{hears: 6}", "cover: auto\nanonymity: 0.8"},
		{"{corrupt: [n2]}", "cover: all\ncovert: all"}, {"{corrupt: [n5], hears: [n1, n3]}", "cover: all\ncovert: [n1]"},
	} {
		r := simulate(t, against(t, c[0], c[1]), 50, 4*time.Second, 1)
		if a, _ := r.judge(t, summary.NoLeak); math.Abs(a.Measured-a.Planned) > 0.05 || a.High < a.Planned {
			t.Errorf("%q: got %+v for %.3f", c, a.Estimate, a.Planned)
		}
	}
}

func TestACorruptNodeTellsOnlyWhatItKnows(t *testing.T) {
	r := simulate(t, against(t, "{corrupt: [n2]}", "cover: all\ncovert: all"), 30, time.Second, 1)
	for i, inside := range r.Facts.Inside {
		path := r.Truth.Sessions[i].Paths[0]
		at := slices.Index(path, "n2")
		if len(inside.Sights) != min(at+1, 1) {
			t.Fatalf("%v: got %+v", path, inside.Sights)
		} else if at > 0 && at < len(path)-1 && (inside.Sights[0].Place != public.Place{Node: "n2", From: path[at-1], Next: path[at+1]} || len(inside.Sights[0].Data) < 300) {
			t.Errorf("%v: got %+v and %d times", path, inside.Sights[0].Place, len(inside.Sights[0].Data))
		}
	}
}

func TestSlowMarksPassAllButCovertRelays(t *testing.T) {
	for _, mark := range []string{"drop: 0.5", "delay: 30ms"} {
		for lines, passes := range map[string]bool{"covert: []": true, "covert: []\nmix: {exponential: 4ms}": true, "covert: []\nmix: {batch: 8ms}": true, "covert: [M1, M3]": false} {
			m := simulate(t, planned(t, networks.Switch(lines, "eavesdropper: {marks: {links: [[S1, M1]], "+mark+"}}")), 30, 8*time.Second, 1).Summarize(t).Marks
			if m.Flows != 30 || passes && m.Linked < 0.8 || !passes && m.Linked > 0.1 || m.Flagged > 0.1 || m.Others == 0 {
				t.Errorf("%s, %q: got %+v", mark, lines, m)
			}
			if loss, delay := m.Loss.Measured-m.Loss.Planned, m.MeanDelay.Measured-m.MeanDelay.Planned; passes && math.Abs(float64(loss/0.25+delay/0.015)-1) > 0.1 {
				t.Errorf("%s, %q: the mark cost a loss of %.3f and %.4f s", mark, lines, loss, delay)
			}
		}
	}
}

func TestSilenceThatIsPlannedIsNoTruncation(t *testing.T) {
	p := planned(t, networks.Ring(12, "sessions: {pairs: 1}", "covert: all", "eavesdropper: {hears: [N00]}"))
	quietEnds := 0
	for seed := range uint64(4) {
		r := simulate(t, p, 12, 500*time.Millisecond, seed)
		if j := r.Judge(t); strings.Contains(strings.Join(j.Verdict.Missing, "\n"), "truncated") {
			t.Errorf("seed %d: %q", seed, j.Verdict.Missing)
		} else if j.Result.Late > 0.5 {
			quietEnds++
		}
	}
	if quietEnds == 0 {
		t.Error("no run ended in silence")
	}
}

// In each network the two sessions have the same rate at the heard nodes.
func TestSlowTheShapeOfWhatIsHeard(t *testing.T) {
	for name, c := range map[string]struct {
		network string
		alpha   float64
	}{
		"the number of unheard relays": {"links: {A: [P, U], U: [V], V: [P], P: [X]}\nsessions: [{paths: [[A, P, X]]}, {paths: [[A, U, V, P, X]]}]\neavesdropper: {hears: [A, P]}", 0},
		"a thinned schedule": {"links: {A: [{to: P, loss: 0.5}], B: [P], P: [X]}\nnodes: {B: {rate: 150}}\nschedule: {erlang: 8}\n" +
			"sessions: [{paths: [[A, P, X]]}, {paths: [[B, P, X]]}]\neavesdropper: {hears: [P]}", 0},
		"a relay or a source": {"links: {A: [P], P: [X]}\nsessions: [{paths: [[A, P, X]]}, {paths: [[P, X]]}]\neavesdropper: {hears: [P]}", 1},
	} {
		r := simulate(t, planned(t, "rate: 300\ndeadline: 10ms\ncovert: []\n"+c.network), 40, 10*time.Second, 1)
		if a, v := r.score(t); a.Planned != c.alpha || math.Abs(a.Measured-c.alpha) > 0.05 || v.Result != summary.NoLeak {
			t.Errorf("%s: planned %.3f, measured %.3f, %+v", name, a.Planned, a.Measured, v)
		}
	}
}

// A plan counts on it that a Poisson stream does not show whether it was handed on.
func TestASimulatedRelayLeavesNoSignInItsGaps(t *testing.T) {
	r := simulate(t, planned(t, "rate: 5000\ndeadline: 10ms\ncovert: []\nlinks: {A: [P], P: [X]}\nsessions: [{paths: [[A, P, X]]}]"), 1, 20*time.Second, 1)
	const short = 2 * time.Microsecond
	var before int64
	cells, near := 0.0, 0.0
	for _, s := range r.Heard {
		if s.From != r.Facts.Channels["P"] {
			continue
		}
		if cells++; s.UnixNano-before < int64(short) {
			near++
		}
		before = s.UnixNano
	}
	if want := cells * -math.Expm1(-5000*short.Seconds()); math.Abs(near-want) > 4*math.Sqrt(want) {
		t.Errorf("%.0f gaps are under %v, and Poisson has %.0f", near, short, want)
	}
}
