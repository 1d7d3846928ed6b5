package plan_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/test/networks"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.7g, want %.7g ± %.2g", what, got, want, tolerance)
	}
}

const busyRelay = `rate: 100
deadline: 200ms
links: {A1: [B], A2: [B], A3: [B], B: [C, D], C: [D]}
sessions: [{paths: [[A1, B, D], [A2, B, D], [A3, B, D], [B, C, D]]}]
covert: [B, C]
`

func planOf(t *testing.T, source string) (*spec.Network, *plan.Plan, *plan.Details) {
	t.Helper()
	n := networks.Parse(t, source).Network
	planner := plan.NewPlanner(n).Roughly(100_000)
	p, err := planner.Plan(plan.Chosen)
	if err != nil {
		t.Fatal(err)
	}
	d, err := planner.Details(p)
	if err != nil {
		t.Fatal(err)
	}
	return n, p, d
}

func TestCoverCostsCellsAndNoThroughput(t *testing.T) {
	_, bare, few := planOf(t, networks.Ring(5, "sessions: {pairs: 1}", "covert: all"))
	_, covered, many := planOf(t, networks.Ring(5, "sessions: {pairs: 1}", "covert: all", "cover: all"))
	// Half the pairs are neighbours, and the others have one relay, which loses a fifth.
	near(t, "sum-rate", covered.SumRate, 180, 1e-6)
	near(t, "sum-rate without cover", bare.SumRate, 180, 1e-6)
	near(t, "cells on the air", many.OnAir, 1000, 1e-6)
	near(t, "cells on the air without cover", few.OnAir, 300, 1e-6)
	// Without cover, two sessions share each look.
	near(t, "α without cover", bare.Anonymity, 1/math.Log2(20), 1e-9)
	if covered.Anonymity != 1 || many.Exposure.Sources["N00"] != 1 {
		t.Errorf("α %v, %+v", covered.Anonymity, many.Exposure)
	}
	near(t, "a source's anonymity without cover", few.Exposure.Sources["N00"], 0.25, 1e-9)
}

func TestWarnings(t *testing.T) {
	for source, want := range map[string]string{
		networks.Switch("covert: [M1, M3]", "epochs: pooled"): "can leak at [M1, M3]",
		networks.Switch("covert: [M2, M4]", "epochs: pooled"): "",
		`{rate: 500, deadline: 4ms, covert: [], links: {A: [P], B: [P], C: [Q], P: [Q, X], Q: [Y, Z]},
		  sessions: [{paths: [[A, P, Q, Y], [B, P, X], [C, Q, Z]]}]}`: "path [A, P, Q, Y] is starved",
		busyRelay:                      "B fills its epochs with the cells that it relays",
		busyRelay + "allocation: fair": "",
		networks.TwoSources(3000, 100, "rate: 1000, deadline: 20ms, priority: [S1]") + "allocation: fair": "the flows with priority at B",
	} {
		n := networks.Parse(t, source)
		d, err := plan.NewPlanner(n.Network).Roughly(100_000).Details(&plan.Plan{Strategy: slices.Repeat(law.Strategy{{{Choice: networks.Draw(n.Network, 0).Choice, Probability: 1}}}, len(n.Prior.Entries()))})
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Join(d.Warnings, "\n"); !strings.Contains(got, want) || (want == "") != (got == "") {
			t.Errorf("warned %q, want %q", got, want)
		}
	}
}

// exactPatience enumerates every history of the given length, and returns the entropy
// of its last session given all its looks.
func exactPatience(c *law.Listing, keep bool, length int) float64 {
	joint := map[string]map[int]float64{}
	var walk func(looks string, last law.Case, p float64, left int)
	walk = func(looks string, last law.Case, p float64, left int) {
		if left == 0 {
			if joint[looks] == nil {
				joint[looks] = map[int]float64{}
			}
			joint[looks][last.Session] += p
			return
		}
		for _, next := range c.Cases {
			step := next.Probability
			if looks != "" {
				step *= 1 - c.Network().Stay
				if keep && next == last {
					step += c.Network().Stay
				} else if !keep && next.Session == last.Session {
					step += c.Network().Stay * c.Strategy()[next.Session][next.Option].Probability
				}
			}
			walk(looks+fmt.Sprint(next.Look, " "), next, p*step, left-1)
		}
	}
	walk("", law.Case{}, 1, length)
	bits := 0.0
	for _, sessions := range joint {
		for _, p := range sessions {
			bits -= p * math.Log2(p/(sessions[0]+sessions[1]))
		}
	}
	return bits
}

func TestThePatientAttackerAgreesWithAnExactCalculation(t *testing.T) {
	n, p, d := planOf(t, "{rate: 100, deadline: 40ms, links: {A: [R], B: [R], R: [D]}, sessions: [{paths: [[A, R, D]]}, {paths: [[B, R, D]]}], cover: all, anonymity: 0.7, stay: 0.7}")
	cases := law.NewListing(n, p.Strategy)
	for _, keep := range []bool{false, true} {
		near(t, fmt.Sprint("α with keep ", keep), exposure.Patient(cases, keep).Anonymity, exactPatience(cases, keep, 9), 0.01)
	}
	if len(d.Warnings) != 1 || d.Patience.ByAge[5] > 0.55 {
		t.Errorf("got %+v, %q", d.Patience, d.Warnings)
	}
}

func TestASecretOfNextToNoBitsIsPlanned(t *testing.T) {
	_, p, _ := planOf(t, `{rate: 200, deadline: 20ms, links: {A: [B, C], B: [A, D, E], C: [A], D: [B, F], E: [B], F: [D]}, cover: auto, anonymity: 0.7,
		sessions: {pairs: 1, demands: {A: {F: 1e7, B: 1e-7}, F: {A: 1e-7, C: 1e-7}}}}`)
	// The session that nearly always runs costs 3 with no defence, and α = 1 costs 5.75.
	if p.Anonymity < 0.7 || p.Anonymity > 0.7001 || p.Price < 3 || p.Price > 3.6 {
		t.Errorf("got %+v", p.Point)
	}
}

func TestASessionThatKeepsItsLookTeachesNothingByStaying(t *testing.T) {
	lines := []string{"covert: all", "stay: 0.8"}
	_, _, listed := planOf(t, networks.Ring(4, append(lines, "sessions: {pairs: 2}")...))
	_, p, unlisted := planOf(t, networks.Ring(4, append(lines, "sessions: {pairs: 2, listed: false}")...))
	near(t, "the patient attacker's α", unlisted.Patience.Anonymity, listed.Patience.Anonymity, 0.01)
	if !slices.Equal(unlisted.Patience.ByAge, slices.Repeat([]float64{p.Anonymity}, exposure.Ages)) {
		t.Errorf("α is %g, and by age %v", p.Anonymity, unlisted.Patience.ByAge)
	}
}

func TestALowerBoundIsMarked(t *testing.T) {
	const hears = "eavesdropper: {hears: [N00, N02]}\n"
	for lines, want := range map[string]bool{
		"sessions: {pairs: 2, listed: false}\ncovert: []":              false,
		hears + "sessions: {pairs: 2, listed: false}\ncovert: all":     false,
		hears + "sessions: {pairs: 2, listed: false}\ncovert: []":      true,
		hears + "sessions: {pairs: 1}\ncovert: []":                     false,
		hears + "sessions: {pairs: 1}\ncovert: []\nlink: {delay: 5ms}": true,
	} {
		_, p, _ := planOf(t, networks.Ring(5, lines))
		text, err := json.Marshal(p.Point)
		if err != nil || strings.Contains(string(text), `"alpha_is_lower_bound":true`) != want || strings.Contains(string(text), "false") {
			t.Errorf("%s: got %s, %v", lines, text, err)
		}
	}
}

// Sizing a code for each drawn session would simulate some hundred million epochs.
func TestEachPathOfASampleGetsItsCodeFromOneShortTrace(t *testing.T) {
	_, _, d := planOf(t, `{rate: 400, deadline: 10ms, links: {A: [B, C], B: [A], C: [A, D, E], D: [C, E, F], E: [D, C], F: [D]},
		sessions: {pairs: 2, among: [A, B, C, E], listed: false}, cover: auto, anonymity: 1, nodes: {D: {schedule: {erlang: 8}}}, fec: on, allocation: fair}`)
	for _, flow := range d.Flows {
		if flow.Code == nil || len(flow.Code.Parity) == 0 || flow.Code.Goodput() > flow.Delivered {
			t.Errorf("%v delivers %g, and has the code %+v", flow.Path, flow.Delivered, flow.Code)
		}
	}
	if len(d.Flows) != 12 || len(d.Warnings) > 0 {
		t.Errorf("got %d flows and %q", len(d.Flows), d.Warnings)
	}
}

func TestProgressIsOneStageThatRises(t *testing.T) {
	for _, sessions := range []string{"sessions: {pairs: 1}", "sessions: {pairs: 2, listed: false}"} {
		n := networks.Parse(t, networks.Ring(6, sessions, "cover: auto", "anonymity: 0.8")).Network
		var shares []float64
		planner := plan.NewPlanner(n).Roughly(100_000).Watch(t.Context(), func(stage string, done, total int) {
			shares = append(shares, float64(done)/float64(total))
			if stage != "planning" {
				t.Errorf("there is a stage %q", stage)
			}
		})
		p, err := planner.Plan(plan.Compared)
		if err == nil {
			_, err = planner.Details(p)
		}
		if err != nil || len(shares) < 10 || !slices.IsSorted(shares) || shares[len(shares)-1] < 0.9 {
			t.Errorf("got %v, %v", shares, err)
		}
		ctx, stop := context.WithCancel(t.Context())
		_, err = plan.NewPlanner(n).Watch(ctx, func(string, int, int) { stop() }).Plan(plan.Compared)
		if !errors.Is(err, context.Canceled) {
			t.Errorf("a stopped plan gives %v", err)
		}
	}
}
