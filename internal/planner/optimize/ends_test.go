package optimize_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/optimize"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/test/networks"
)

// drawnRing has pairs of unequal demands, each of which goes either way round.
func drawnRing(nodes int, lines ...string) string {
	const sessions = "sessions: {pairs: 1, routes: {among: 2}, demands: {N00: {N02: 5, N03: 1}, N01: {N03: 2, N04: 1}, N03: {N01: 3, N02: 1}}}"
	return networks.Ring(nodes, append(lines, sessions)...)
}

func endsAnonymity(t *testing.T, source string, strategy law.Strategy) float64 {
	t.Helper()
	return law.NewListing(networks.Parse(t, source).Network, strategy).EndsAnonymity()
}

// mirrorDescent minimizes I(E;Ŝ) - utility over all strategies of some choices, by the update
// q(B|S) ∝ q(B|S)·q(Ŝ)/q(Ŝ|E)·exp(utility). It shares nothing with the solvers, and returns α and the other figures.
func mirrorDescent(t *testing.T, n *spec.Network, choices []topology.Choice, utility func(predict.Figures) float64) (alpha float64, mean predict.Figures) {
	t.Helper()
	type option struct {
		look    int
		q, gain float64
		figures predict.Figures
	}
	sessions, ends, predictor, looks := n.Prior.Entries(), n.Prior.Ends(), quick(n), map[string]int{}
	rows := make([][]option, len(sessions))
	for s := range sessions {
		for _, choice := range choices {
			key := new(n.Observer().Look(&sessions[s], choice)).Key()
			if _, known := looks[key]; !known {
				looks[key] = len(looks)
			}
			o, err := predictor.Evaluate(topology.Draw{Entries: []int{s}, Choice: choice})
			if err != nil {
				t.Fatal(err)
			}
			rows[s] = append(rows[s], option{looks[key], 1 / float64(len(choices)), math.Exp(utility(o.Figures())), o.Figures()})
		}
	}
	for range 2000 {
		mass, joint := make([]float64, len(looks)), make([]float64, len(looks)*len(sessions))
		for s, row := range rows {
			for _, o := range row {
				mass[o.look] += sessions[s].Probability * o.q
				joint[ends[s]*len(looks)+o.look] += sessions[s].Probability * o.q
			}
		}
		for s, row := range rows {
			total := 0.0
			for i, o := range row {
				row[i].q *= mass[o.look] / joint[ends[s]*len(looks)+o.look] * o.gain
				total += row[i].q
			}
			for i := range row {
				row[i].q = max(row[i].q/total, 1e-100)
			}
		}
	}
	strategy := make(law.Strategy, len(rows))
	for s, row := range rows {
		for i, o := range row {
			strategy[s] = append(strategy[s], law.Option{Choice: choices[i], Probability: o.q})
			mean.Add(o.figures, sessions[s].Probability*o.q)
		}
	}
	return law.NewListing(n, strategy).EndsAnonymity(), mean
}

// checkEnds solves a network for an α of the ends, and holds the solution to the law.
func checkEnds(t *testing.T, source string, alpha float64) *optimize.Solution {
	t.Helper()
	source += fmt.Sprintf("secret: ends\nanonymity: %g\n", alpha)
	p := solved(t, source)
	if p.Sample == nil {
		near(t, "α by the law", endsAnonymity(t, source, p.Strategy), p.Anonymity, 1e-9)
	}
	if p.Anonymity < alpha {
		t.Errorf("α is %g:\n%s", p.Anonymity, source)
	}
	return p
}

func TestTheSumRateForTheEndsIsThatOfAnExhaustiveSolution(t *testing.T) {
	source := drawnRing(5, "cover: all")
	n := networks.Parse(t, source+"covert: all").Network
	var choices []topology.Choice
	for _, covert := range n.Relays().Subsets() {
		choices = append(choices, topology.Choice{Covert: covert, Cover: n.Cover})
	}
	for _, slope := range []float64{0.018, 0.025} {
		alpha, best := mirrorDescent(t, n, choices, func(f predict.Figures) float64 { return slope * f.Delivered })
		p := checkEnds(t, source, alpha)
		near(t, "the sum-rate", p.SumRate, best.Delivered, optimize.ProvenWithin*best.Delivered)
		if !p.Proven {
			t.Errorf("α = %.3f is not proven", alpha)
		}
	}
}

func TestCoverForTheEndsIsThatOfAnExhaustiveSolution(t *testing.T) {
	source := drawnRing(6, "covert: all", "cover: auto")
	n := networks.Parse(t, source+"anonymity: 0.5").Network
	var choices []topology.Choice
	for _, cover := range n.Cover.Subsets() {
		choices = append(choices, topology.Choice{Covert: n.Covert, Cover: cover})
	}
	for _, slope := range []float64{0.002, 0.004} {
		alpha, best := mirrorDescent(t, n, choices, func(f predict.Figures) float64 { return -slope * f.Price() * f.Delivered })
		p := checkEnds(t, source, alpha)
		near(t, "the price", p.Price, best.Price(), optimize.ProvenWithin*best.Price())
		if !p.Proven {
			t.Errorf("α = %.3f is not proven", alpha)
		}
	}
}

func TestNoSetsOnAGridBeatThoseForTheEnds(t *testing.T) {
	const source = "rate: 200\ndeadline: 20ms\ncover: all\nlinks: {A: [P, Q], B: [P, Q], P: [X], Q: [X]}\n" +
		"sessions: [{paths: [[A, P, X]], weight: 4}, {paths: [[A, Q, X]]}, {paths: [[B, P, X]], weight: 2}, {paths: [[B, Q, X]], weight: 2}]\n"
	const alpha, steps = 0.6, 20
	n := networks.Parse(t, source+"covert: all").Network
	fixed, shared := checkEnds(t, source+"strategy: deterministic\n", alpha), checkEnds(t, source+"strategy: time_shared\n", alpha)
	anonymity := func(shares ...int) float64 {
		var options []law.Option
		for i, set := range shared.Sets {
			if shares[i] > 0 {
				options = append(options, law.Option{Choice: topology.Choice{Covert: set.Covert, Cover: n.Cover}, Probability: float64(shares[i]) / steps})
			}
		}
		return law.NewListing(n, law.Strategy{options}).EndsAnonymity()
	}
	var bestFixed, bestShared float64
	for code := range (steps + 1) * (steps + 1) * (steps + 1) {
		shares := []int{code % (steps + 1), code / (steps + 1) % (steps + 1), code / (steps + 1) / (steps + 1)}
		shares = append(shares, steps-shares[0]-shares[1]-shares[2])
		if shares[3] < 0 || anonymity(shares...) < alpha {
			continue
		}
		sumRate := 0.0
		for i, set := range shared.Sets {
			sumRate += set.SumRate * float64(shares[i]) / steps
		}
		bestShared = max(bestShared, sumRate)
		if max(shares[0], shares[1], shares[2], shares[3]) == steps {
			bestFixed = max(bestFixed, sumRate)
		}
	}
	near(t, "the sum-rate of a fixed set", fixed.SumRate, bestFixed, 1e-9)
	if shared.SumRate < (1-optimize.ProvenWithin)*bestShared || !shared.Proven {
		t.Errorf("time-sharing gives %g, and the grid %g; proven: %v", shared.SumRate, bestShared, shared.Proven)
	}
}

// checkNoWorse plans for the routes, and then for the α that this gives the ends.
func checkNoWorse(t *testing.T, source string) {
	t.Helper()
	forRoutes := source + "anonymity: 0.45\n"
	routes := solved(t, forRoutes)
	ends := checkEnds(t, source, endsAnonymity(t, forRoutes, routes.Strategy))
	worse := ends.SumRate < (1-optimize.ProvenWithin)*routes.SumRate
	if strings.Contains(source, "cover: auto") {
		worse = ends.Price > (1+optimize.ProvenWithin)*routes.Price
	}
	if worse {
		t.Errorf("got %+v for the ends, and %+v for the routes:\n%s", ends.Point, routes.Point, source)
	}
}

func TestSlowAPlanForTheEndsIsNoWorseThanOneForTheRoutes(t *testing.T) {
	for _, lines := range []string{
		"cover: all", "cover: all\nstrategy: time_shared", "cover: all\nstrategy: deterministic", "cover: auto",
		"cover: auto\neavesdropper: {hears: 4}", "cover: all\neavesdropper: {corrupt: [N05]}",
	} {
		checkNoWorse(t, drawnRing(6, lines))
	}
	// So many nodes leave the columns to a local search.
	checkNoWorse(t, networks.Ring(14, "sessions: {pairs: 1, routes: {among: 2}}", "covert: all", "cover: auto"))
}

// Two sources talk through any of eight relays. The ends need cover from one source, and the routes from the relays too.
func TestRandomRoutesCostTheEndsNothing(t *testing.T) {
	const source = "rate: 200\ndeadline: 20ms\ncover: auto\ncovert: all\nsessions: {pairs: 1, routes: {among: 8}, demands: {A: {X: 1}, B: {X: 1}}}\n" +
		"links: {A: &all [a, b, c, d, e, f, g, h], B: *all, a: [X], b: [X], c: [X], d: [X], e: [X], f: [X], g: [X], h: [X]}\n"
	routes, ends := solved(t, source+"anonymity: 1"), checkEnds(t, source, 1)
	near(t, "the transmitters for the routes", routes.Price*routes.SumRate/200, 10, 1e-6)
	near(t, "the transmitters for the ends", ends.Price*ends.SumRate/200, 3, 3*optimize.ProvenWithin)
}

func TestEndsThatNeverChangeNeedNoCover(t *testing.T) {
	for _, listed := range []string{"true", "false"} {
		source := networks.Ring(5, "sessions: {pairs: 2, routes: {among: 2}, demands: {N00: {N02: 1}, N01: {N03: 3}}, listed: "+listed+"}", "cover: auto")
		near(t, "the price", checkEnds(t, source, 1).Price, solved(t, source+"anonymity: 0").Price, 0.01)
	}
}

func TestSlowASampleGivesTheEndsOfTheList(t *testing.T) {
	for _, lines := range []string{"cover: auto", "covert: all\ncover: auto\neavesdropper: {corrupt: [N05]}"} {
		source := strings.Replace(drawnRing(6, lines), "pairs: 1", "pairs: 2, listed: false", 1)
		p := checkEnds(t, source, 0.5)
		listed := strings.Replace(source, "listed: false", "listed: true", 1) + "anonymity: 0.5"
		within(t, lines+": α", endsAnonymity(t, listed, p.Strategy), p.Sample.Anonymity)
	}
}
