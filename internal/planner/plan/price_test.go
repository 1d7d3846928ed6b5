package plan_test

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/test/networks"
)

func priced(t *testing.T, source string) (*plan.Plan, *plan.Details) {
	t.Helper()
	planner := plan.NewPlanner(networks.Parse(t, source).Network).Roughly(300_000)
	p, err := planner.Plan(plan.Chosen)
	if err != nil {
		t.Fatal(err)
	}
	d, err := planner.Details(p)
	if err != nil {
		t.Fatal(err)
	}
	return p, d
}

func tenNodes(lines ...string) string {
	return strings.Replace(networks.TenNodes, "sessions: {pairs: 1}\ncover: all\nanonymity: 1", strings.Join(lines, "\n"), 1)
}

// leastCover is Blahut-Arimoto over every set of transmitters, with every relay covert. It returns α and their mean number.
func leastCover(n *spec.Network, slope float64) (alpha, transmitters float64) {
	sets := n.Transmitters().Subsets()
	marginal := slices.Repeat([]float64{1}, len(sets))
	fitting := make([][]int, len(n.Prior.Entries()))
	for s := range fitting {
		for i, set := range sets {
			if n.Prior.Entries()[s].Senders().Without(set).Empty() {
				fitting[s] = append(fitting[s], i)
			}
		}
	}
	var sizes, factors []float64
	for i, set := range sets {
		sizes = append(sizes, float64(len(set.Members())))
		factors = append(factors, math.Exp(-slope*sizes[i]))
	}
	var bits float64
	for range 2000 {
		next := make([]float64, len(sets))
		bits, transmitters = 0, 0
		for s, fit := range fitting {
			total, p := 0.0, n.Prior.Entries()[s].Probability
			for _, i := range fit {
				total += marginal[i] * factors[i]
			}
			for _, i := range fit {
				q := marginal[i] * factors[i] / total
				next[i], transmitters = max(next[i]+p*q, 1e-100), transmitters+p*q*sizes[i]
			}
			bits -= p * math.Log2(total)
		}
		marginal = next
	}
	return 1 - (bits-slope*transmitters/math.Ln2)/theory.Entropy(prior.Weights(n.Prior)), transmitters
}

func TestAutoCoverIsAsCheapAsAnExhaustiveSolution(t *testing.T) {
	for _, slope := range []float64{0.35, 0.7} {
		all, _ := priced(t, tenNodes("sessions: {pairs: 1}", "covert: all"))
		alpha, transmitters := leastCover(networks.Parse(t, networks.TenNodes).Network, slope)
		p, d := priced(t, tenNodes("sessions: {pairs: 1}", "cover: auto", fmt.Sprint("anonymity: ", alpha)))
		if least := transmitters * 600 / all.SumRate; p.Price > 1.003*least || p.Price < 0.95*least || !p.Proven || math.Abs(d.Price()/p.Price-1) > 1e-5 {
			t.Errorf("α = %.3f: the price is %.4f or %.4f, and %.4f with every relay covert; proven: %v", alpha, p.Price, d.Price(), least, p.Proven)
		}
	}
}

func TestMaxPrice(t *testing.T) {
	with := func(lines ...string) *plan.Plan {
		p, _ := priced(t, networks.Ring(7, append(lines, "sessions: {pairs: 1}")...))
		return p
	}
	cheapest, quickest := with("cover: auto", "anonymity: 0.6"), with("cover: all", "anonymity: 0.6")
	near(t, "α at that price", with("cover: auto", fmt.Sprint("max_price: ", cheapest.Price)).Anonymity, 0.6, 0.003)
	near(t, "α at any price", with("cover: auto", "max_price: 100").Anonymity, 1, 0)
	near(t, "α at the price of full cover", with("cover: all", fmt.Sprint("max_price: ", quickest.Price)).Anonymity, 0.6, 0.01)
	near(t, "the sum-rate at any price", with("cover: auto", "anonymity: 0.6", "max_price: 100").SumRate, quickest.SumRate, 0.1)
	price := (cheapest.Price + quickest.Price) / 2
	if p := with("cover: auto", "anonymity: 0.6", fmt.Sprint("max_price: ", price)); p.Price > price || p.Anonymity < 0.6 || p.SumRate <= cheapest.SumRate || p.SumRate > quickest.SumRate+0.1 {
		t.Errorf("got %+v between %+v and %+v", p.Point, cheapest.Point, quickest.Point)
	}
	_, err := plan.NewPlanner(networks.Parse(t, networks.Ring(7, "sessions: {pairs: 1}", "cover: auto", "anonymity: 0.6", "max_price: 2")).Network).Plan(plan.Chosen)
	advice := regexp.MustCompile(`max_price: [\d.]+`).FindString(fmt.Sprint(err))
	if p := with("cover: auto", "anonymity: 0.6", advice); advice == "" || p.Price > 1.01*cheapest.Price {
		t.Errorf("got %v, and then %+v", err, p.Point)
	}
}

func TestAPriorGivesTheSameListedOrNot(t *testing.T) {
	const demands = "demands: {n0: {n5: 9, n8: 1, n6: 2}, n3: {n7: 4, n1: 1, n9: 3}, n6: {n0: 2, n4: 1, n9: 1}, n8: {n5: 1, n3: 5}, n4: {n6: 1}}"
	for _, lines := range []string{"covert: all", "covert: []", "covert: [n1, n5]\ncover: [n2, n4, n9]"} {
		listed, exact := priced(t, tenNodes("sessions: {pairs: 3, "+demands+"}", lines))
		drawn, estimated := priced(t, tenNodes("sessions: {pairs: 3, listed: false, "+demands+"}", lines))
		within := func(what string, want float64, i plan.Interval) {
			near(t, lines+": "+what, (i.Low+i.High)/2, want, i.High-i.Low+0.002*want)
		}
		within("α", listed.Anonymity, drawn.Drawn.Anonymity)
		within("the sum-rate", listed.SumRate, drawn.Drawn.SumRate)
		within("the price", listed.Price, drawn.Drawn.Price)
		for _, e := range estimated.Exposure.Flows {
			want := exact.Exposure.Flows[slices.IndexFunc(exact.Exposure.Flows, func(o exposure.Ends) bool { return o.From == e.From && o.To == e.To })]
			near(t, lines+": "+e.From+e.To, e.Anonymity, want.Anonymity, 0.08)
		}
		if len(estimated.Exposure.Flows) != 12 {
			t.Errorf("got %+v", estimated.Exposure.Flows)
		}
	}
}

func TestManyFlowsReachAnAnonymity(t *testing.T) {
	for _, lines := range []string{"cover: auto\nanonymity: 0.9", "anonymity: 0.5", "cover: auto\nmax_price: 3.6"} {
		source := tenNodes("sessions: {pairs: 4}", lines)
		n := networks.Parse(t, source)
		p, _ := priced(t, source)
		if n.Prior.Size() != 4 || p.Anonymity < n.Anonymity || n.AutoCover && !n.Highest && p.Anonymity > 0.91 || n.Highest && math.Abs(p.Price-3.6) > 0.2 {
			t.Errorf("%s: got %+v", lines, p.Point)
		}
	}
	if p, _ := priced(t, strings.Replace(networks.Mesh(24, 200, "20ms", "covert: all"), "pairs: 1", "pairs: 50", 1)); p.Anonymity < 0.97 {
		t.Errorf("50 flows: got %+v", p.Point)
	}
}
