package optimize_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/optimize"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/progress"
	"github.com/veilhop/veilhop/test/networks"
)

// exactly returns the figures of a sampled solution's strategy, from the same network with its prior listed.
func exactly(t *testing.T, source string, solution *optimize.Solution) (alpha float64, figures predict.Figures) {
	t.Helper()
	n := networks.Parse(t, strings.Replace(source, "listed: false", "listed: true", 1)).Network
	predictor := quick(n)
	for s, session := range n.Prior.Entries() {
		for _, option := range solution.Strategy[0] {
			o, err := predictor.Evaluate(topology.Draw{Entries: []int{s}, Choice: option.Choice})
			if err != nil {
				t.Fatal(err)
			}
			figures.Add(o.Figures(), session.Probability*option.Probability)
		}
	}
	return law.NewListing(n, solution.Strategy).Anonymity(), figures
}

// within allows twice the interval, which chance passes once in ten thousand times.
func within(t *testing.T, what string, exact float64, i optimize.Interval) {
	t.Helper()
	near(t, what, (i.Low+i.High)/2, exact, i.High-i.Low+1e-9)
}

const demands = "demands: {n0: {n5: 9, n8: 1, n6: 2}, n3: {n7: 4, n1: 1, n9: 3}, n6: {n0: 2, n4: 1}, n8: {n3: 5}}"

func TestASampleGivesTheFiguresOfTheList(t *testing.T) {
	for _, lines := range []string{
		"covert: all", "covert: []", "covert: [n1, n5]\ncover: [n2, n4, n9]", "cover: auto\nanonymity: 0.8",
		"covert: [n1, n2]\ncover: auto\nanonymity: 0.3", "covert: all\neavesdropper: {hears: [n0, n2, n4, n6, n8]}",
		"covert: all\ncover: all\neavesdropper: {corrupt: [n5]}",
	} {
		source := tenNodes("sessions: {pairs: 2, listed: false, "+demands+"}", lines)
		p := solved(t, source)
		alpha, figures := exactly(t, source, p)
		within(t, lines+": α", alpha, p.Sample.Anonymity)
		within(t, lines+": the sum-rate", figures.Delivered, p.Sample.SumRate)
		within(t, lines+": the price", figures.Price(), p.Sample.Price)
		if p.Sample.Anonymity.Low < networks.Parse(t, source).Anonymity {
			t.Errorf("%s: α is %+v", lines, p.Sample.Anonymity)
		}
	}
}

// The one flow that makes a fragment of its own talks in one session of 20,000, so no draw has it.
func TestAnIntervalHasNoWidthOnlyIfItIsExact(t *testing.T) {
	const sessions = "sessions: {pairs: 2, listed: false, demands: {N00: {N01: 1, N04: 1}, N01: {N00: 1, N02: 1, N03: 0.0001}}}"
	for lines, exact := range map[string]bool{"covert: []": false, "covert: all": true} {
		source := networks.Ring(5, sessions, "cover: all", lines)
		p := solved(t, source)
		alpha, figures := exactly(t, source, p)
		for value, i := range map[float64]optimize.Interval{alpha: p.Sample.Anonymity, figures.Delivered: p.Sample.SumRate, figures.Price(): p.Sample.Price} {
			if value < i.Low || value > i.High {
				t.Errorf("%s: %+v misses %v", lines, i, value)
			}
		}
		if (p.Sample.Anonymity.Low == 1) != exact {
			t.Errorf("%s: α is %+v", lines, p.Sample.Anonymity)
		}
	}
}

func TestTheTruePriceKeepsItsBound(t *testing.T) {
	for bound, source := range map[float64]string{
		5: `{two_way: true, rate: 300, deadline: 20ms, links: {a: [b], b: [c], c: [d], d: [e], e: [f], f: [g], g: [h], h: [a]},
			sessions: {pairs: 2, listed: false}, cover: auto, max_price: 5}`,
		4.3452: `{rate: 200, deadline: 20ms, links: {A: [B, C], B: [A, D, E], C: [A], D: [B], E: [B, F], F: [E]}, cover: auto, allocation: fair, max_price: 4.3452,
			sessions: {pairs: 3, listed: false, demands: {D: {E: 1}, B: {C: 1}, E: {A: 1}, A: {F: 1, B: 1}, C: {F: 1, E: 1, D: 1}, F: {A: 1}}}}`,
	} {
		p := solved(t, source)
		_, figures := exactly(t, source, p)
		if p.Sample.Price.High > bound || figures.Price() > bound || figures.Price() < 0.96*bound {
			t.Errorf("max_price %g: the plan says %+v, and the price is %g", bound, p.Sample.Price, figures.Price())
		}
	}
}

func TestLatencyNeedsNoList(t *testing.T) {
	const network = `{rate: 100, deadline: 50ms, objective: latency, max_loss: 0.1, anonymity: 0.6, cover: %s,
		links: {S1: [A], S2: [A], S3: [B], A: [D1, D2], B: [D1, D2]}, nodes: {A: {rate: 400}, B: {rate: 400}},
		sessions: {pairs: 2, listed: %v, demands: {S1: &both {D1: 1, D2: 1}, S2: *both, S3: *both}}}`
	for _, cover := range []string{"all", "auto"} {
		source := fmt.Sprintf(network, cover, false)
		p, best := solved(t, source), solved(t, fmt.Sprintf(network, cover, true))
		alpha, figures := exactly(t, source, p)
		safest := best.Curves.Randomized[len(best.Curves.Randomized)-1]
		if alpha < 0.6-0.002 || figures.Loss() > 0.1 || p.MeanDelay < 0.97*best.MeanDelay || p.MeanDelay > 0.8*safest.MeanDelay {
			t.Errorf("cover: %s gives %+v with α = %g, and %+v when listed", cover, p.Point, alpha, best.Point)
		}
	}
}

func TestTheCurvesAgreeWithPlans(t *testing.T) {
	source := func(cover string, alpha float64) string {
		return tenNodes("sessions: {pairs: 4}", "cover: "+cover, fmt.Sprint("anonymity: ", alpha))
	}
	n := networks.Parse(t, source("auto", 0.9)).Network
	p, err := optimize.Solve(n, quick(n), optimize.Compared, progress.Meter{})
	if err != nil {
		t.Fatal(err)
	}
	own, _ := optimize.Interpolate(p.Curves.Auto, 0.9)
	near(t, "the price on its own curve", own.Price, p.Price, 0.01*p.Price)
	near(t, "α", p.Anonymity, 0.902, 0.001)
	for _, alpha := range []float64{0.6, 1} {
		onCurve, _ := optimize.Interpolate(p.Curves.Randomized, alpha)
		near(t, fmt.Sprint("the price of cover: all at ", alpha), onCurve.Price, solved(t, source("all", alpha)).Price, 0.03*onCurve.Price)
	}
}

func TestSlowFiftyFlowsHideEachOther(t *testing.T) {
	p := solved(t, strings.Replace(networks.Mesh(24, 200, "20ms", "covert: all"), "pairs: 1", "pairs: 50", 1))
	if p.Anonymity < 0.97 {
		t.Errorf("got %+v", p.Point)
	}
}

const sevenNodes = `rate: 300
deadline: 20ms
links: {a: [b], b: [a, c, f], c: [b, d], d: [c, e, f], e: [d], f: [b, d, g], g: [f]}
nodes: {b: {rate: 500}, f: {rate: 200}}
sessions: {pairs: 3, listed: false, demands: {a: {e: 5, g: 1, c: 0.2}, e: {a: 2, g: 1}, g: {a: 1, c: 1, e: 0.05}, c: {g: 1}}}
cover: auto
`

// With every relay covert, this network has an α of 0.023.
func TestACorruptRelayMayStayVisible(t *testing.T) {
	if p := solved(t, sevenNodes+"anonymity: 0.04\neavesdropper: {corrupt: [c]}"); p.Anonymity < 0.04 {
		t.Errorf("got %+v", p.Point)
	}
}

func TestABudgetIsNotSpentOnNothing(t *testing.T) {
	p := solved(t, sevenNodes+"max_price: 4\neavesdropper: {hears: [a, b, d, g], corrupt: [c]}")
	if p.Anonymity < optimize.ProvenWithin && p.Price > 3.6 {
		t.Errorf("got %+v", p.Point)
	}
}

func TestCoverThatSavesNoDelayIsLeftOut(t *testing.T) {
	p := solved(t, `rate: 300
deadline: 20ms
links: {A: [B, E], B: [A, C, D], C: [B, D], D: [B, C, E], E: [A, D]}
sessions: {pairs: 2, listed: false, demands: {A: {C: 3, D: 1}, C: {A: 2, E: 1}, E: {B: 1.5, C: 0.5}, B: {E: 1, D: 2}}}
cover: auto
anonymity: 0.7
objective: latency
max_loss: 0.501`)
	if p.Anonymity > 0.72 || p.Price > 4.1 {
		t.Errorf("got %+v", p.Point)
	}
}
