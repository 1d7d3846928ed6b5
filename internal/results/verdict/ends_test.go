package verdict_test

import (
	"math"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// In these, each of two pairs has two routes, and all relays give cover. So the air shows at most who sends.
const (
	twoRoutes = `rate: 400
deadline: 4ms
links: {A: [R1, R2], B: [R1, R2], R1: [X, Y], R2: [X, Y]}
sessions: [{paths: [[A, R1, X]]}, {paths: [[A, R2, X]]}, {paths: [[B, R1, Y]]}, {paths: [[B, R2, Y]]}]
covert: all
`
	plainEnds  = twoRoutes + "cover: [R1, R2]\n"
	hiddenEnds = twoRoutes + "cover: all\n"
)

func near(got, want float64) bool { return math.Abs(got-want) < 0.01 }

func TestARouteAtRandomDoesNotHideTheEnds(t *testing.T) {
	routes, _ := quick(t, plainEnds, 24, 400*time.Millisecond).judge(t, summary.NoLeak)
	ends, _ := quick(t, plainEnds+"secret: ends", 24, 400*time.Millisecond).judge(t, summary.NoLeak)
	for _, a := range []*summary.Anonymity{routes, ends} {
		if a.Ends.Planned != 0 || !near(a.Ends.Measured, 0) || a.Routes.Planned != 0.5 || !near(a.Routes.Measured, 0.5) || *a.Exposure.EndsIdentified != 1 {
			t.Errorf("%s: the ends have %+v, and the routes %+v", a.Secret, a.Ends, a.Routes)
		}
	}
	if routes.Estimate != routes.Routes.Estimate || routes.Planned != 0.5 || routes.ErrorRate != 0.5 || routes.Exposure.Identified != 0 || routes.Fano == 0 {
		t.Errorf("the routes: got %+v", routes)
	}
	if ends.Estimate != ends.Ends.Estimate || ends.Planned != 0 || ends.ErrorRate != 0 || ends.Exposure.Identified != 1 || ends.PlannedExposure.Identified != 1 || ends.Fano > 1e-6 {
		t.Errorf("the ends: got %+v", ends)
	}
	if half := ends.Timeline[len(ends.Timeline)-2]; !near(half.Measured, 0) {
		t.Errorf("half a session leaves %+v of the ends", half)
	}
}

func TestALeakOfTheEndsLowersTheirAnonymity(t *testing.T) {
	r := quick(t, hiddenEnds+"secret: ends", 40, 400*time.Millisecond)
	if a, _ := r.judge(t, summary.NoLeak); a.Planned != 1 || !near(a.Measured, 1) {
		t.Errorf("without a leak: got %+v", a)
	}
	a, _ := r.atRelays(t, trials.Move(0.2, 50*time.Microsecond)).judge(t, summary.Leak)
	if a.Measured > 0.1 || a.Ends.Measured != a.Measured || !near(a.Model.Measured, 1) || a.ErrorRate > 0.1 {
		t.Errorf("got %+v", a)
	}
}

// The relay follows the source, which is the same for all. That gives the route away, and not where it ends.
func TestALeakOfTheRouteAloneLeavesTheEnds(t *testing.T) {
	const network = `rate: 400
deadline: 4ms
links: {S: [R1, R2], R1: [X, Y], R2: [X, Y]}
sessions: [{paths: [[S, R1, X]]}, {paths: [[S, R2, X]]}, {paths: [[S, R1, Y]]}, {paths: [[S, R2, Y]]}]
covert: all
cover: all
secret: ends`
	a, _ := quick(t, network, 40, 400*time.Millisecond).atRelays(t, trials.Move(0.2, 50*time.Microsecond)).judge(t, summary.Leak)
	if a.High < 1 || a.Measured < 0.95 || math.Abs(a.Routes.Measured-0.5) > 0.05 {
		t.Errorf("the ends have %+v, and the routes %+v", a.Ends, a.Routes)
	}
}

func TestThePatientAttackerIsScoredOnTheEnds(t *testing.T) {
	a, _ := quick(t, plainEnds+"secret: ends\nstay: 0.5", 20, 300*time.Millisecond).score(t)
	if a.Patient.Planned.Anonymity != 0 || !near(a.Patient.Measured, 0) {
		t.Errorf("got %+v", a.Patient)
	}
}

func drawnRoutes(lines ...string) string {
	return networks.Ring(6, append([]string{"sessions: {pairs: 2, routes: {among: 2}, listed: false}", "secret: ends"}, lines...)...)
}

func TestSlowTheEndsOfAPriorThatIsNotListed(t *testing.T) {
	for _, covert := range []string{"covert: all", "covert: [N00, N03]"} {
		a, _ := quick(t, drawnRoutes(covert), 24, time.Second).score(t)
		for _, hidden := range []*summary.Hidden{a.Ends, a.Routes} {
			if hidden.Low > hidden.Planned || hidden.High < hidden.Planned {
				t.Errorf("%s: the ends have %+v, and the routes %+v", covert, a.Ends, a.Routes)
			}
		}
	}
}

// A belief must be a law, of the routes and of the ends alike, or a log-loss bounds nothing.
func TestABeliefAboutDrawnRoutesAddsUpToOne(t *testing.T) {
	run := quick(t, networks.Ring(4, "sessions: {pairs: 2, routes: {among: 2}, listed: false}", "covert: [N00]"), 2, time.Second).Analyze(t)
	ends := run.Network().Prior.Ends()
	for _, halvings := range []int{0, 6} {
		belief := run.Result.Believe(0, halvings)
		ofRoutes, byEnds, summed := 0.0, map[[2]int]float64{}, map[[2]int]float64{}
		for b := range ends {
			for a := range b {
				if ends[a] == ends[b] {
					continue
				}
				pairs, p := [2]int{min(ends[a], ends[b]), max(ends[a], ends[b])}, math.Exp(belief.LogProbability([]int{a, b}))
				ofRoutes += p
				summed[pairs] += p
				byEnds[pairs] = math.Exp(belief.LogEndsProbability([]int{a, b}))
			}
		}
		if math.Abs(ofRoutes-1) > 1e-6 {
			t.Errorf("halved %d times, the routes add up to %g", halvings, ofRoutes)
		}
		for pairs, p := range byEnds {
			if math.Abs(p-summed[pairs]) > 1e-6 {
				t.Errorf("halved %d times, the ends %v have %g, and their routes %g", halvings, pairs, p, summed[pairs])
			}
		}
	}
}

func TestSlowALeakOfTheEndsOfAPriorThatIsNotListed(t *testing.T) {
	r := quick(t, drawnRoutes("covert: all", "cover: all"), 60, time.Second)
	a, _ := r.atRelays(t, trials.Move(0.2, 50*time.Microsecond)).judge(t, summary.Leak)
	t.Logf("the ends have %+v, and the routes %+v", a.Ends, a.Routes)
	if a.Planned != 1 || a.High > 0.9 {
		t.Errorf("got %+v", a)
	}
}
