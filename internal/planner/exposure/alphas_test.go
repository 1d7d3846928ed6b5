package exposure_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/test/networks"
)

// Only A talks to X or B to Y, each through one of 16 relays that all give cover. That hides four bits of five, and not the pair.
func TestRandomRoutesHideNothingOfAPairThatIsPlainToSee(t *testing.T) {
	const network = `{rate: 200, deadline: 20ms, covert: all, secret: %s,
		cover: &all [a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p],
		links: {A: *all, B: *all, a: &out [X, Y], b: *out, c: *out, d: *out, e: *out, f: *out, g: *out, h: *out,
			i: *out, j: *out, k: *out, l: *out, m: *out, n: *out, o: *out, p: *out},
		sessions: {pairs: 1, routes: {among: 16}, demands: {A: {X: 1}, B: {Y: 1}}}}`
	for secret, want := range map[string]struct{ identified, patient float64 }{"routes": {0, 0.8}, "ends": {1, 0}} {
		listing := lawOf(t, fmt.Sprintf(network, secret)).(*law.Listing)
		alphas, e := exposure.AlphasOf(listing, 0, 0), exposure.Of(listing)
		near(t, "α of the routes", alphas.Routes.Mean, 0.8, 1e-9)
		near(t, "α of the ends", alphas.Ends.Mean, 0, 1e-9)
		near(t, "the identified ends", *e.EndsIdentified, 1, 1e-9)
		near(t, "the identified "+secret, e.Identified, want.identified, 1e-9)
		near(t, "a patient attacker's α of the "+secret, exposure.Patient(listing, false).Anonymity, want.patient, 1e-9)
	}
}

func TestEndsThatNeverChangeHaveNothingToLose(t *testing.T) {
	for _, listed := range []string{"true", "false"} {
		l := lawOf(t, networks.Ring(5, "covert: []", "sessions: {pairs: 2, routes: {among: 2}, demands: {N00: {N02: 1}, N01: {N03: 3}}, listed: "+listed+"}"))
		alphas := exposure.AlphasOf(l, 20, 1)
		if alphas.Ends != (exposure.Alpha{Mean: 1}) || alphas.Routes.Mean != 0 {
			t.Errorf("listed: %s: got %+v", listed, alphas)
		}
	}
}

// A source of a ring goes either way round to each of four destinations, which are two bits. Without covert relays, only the
// two direct routes of its eight look alike, which leaves a quarter of a bit.
func TestASourceHasOneTargetByAnyRoute(t *testing.T) {
	for lines, want := range map[string]float64{"covert: all\ncover: all": 1, "covert: []": 0.125} {
		e := exposure.Of(lawOf(t, networks.Ring(5, lines, "sessions: {pairs: 1, routes: {among: 2}}")).(*law.Listing))
		near(t, lines, e.Sources["N00"], want, 1e-9)
	}
}

func TestPairsWithSeveralRoutesAreAsExposedListedOrNot(t *testing.T) {
	for _, replies := range []string{"false", "true"} {
		source := networks.Ring(4, "covert: all", "sessions: {pairs: 2, among: [N00, N01, N02], routes: {among: 2}, replies: "+replies+", listed: %v}")
		listed, unlisted := lawOf(t, fmt.Sprintf(source, true)), lawOf(t, fmt.Sprintf(source, false))
		exact, sampled := exposure.AlphasOf(listed, 0, 0), exposure.AlphasOf(unlisted, 1000, 1)
		near(t, "α of the ends", sampled.Ends.Mean, exact.Ends.Mean, 3*sampled.Ends.Error)
		near(t, "α of the routes", sampled.Routes.Mean, exact.Routes.Mean, 3*sampled.Routes.Error)
		want, got := exposure.Of(listed.(*law.Listing)).Flows, estimate(unlisted, 1000).Flows
		if len(got) != len(want) || len(want) == 0 {
			t.Fatalf("got %+v, and %+v if listed", got, want)
		}
		for _, w := range want {
			i := slices.IndexFunc(got, func(g exposure.Ends) bool { return g.From == w.From && g.To == w.To })
			near(t, w.From+" to "+w.To, got[i].Anonymity, w.Anonymity, 0.01)
		}
	}
}
