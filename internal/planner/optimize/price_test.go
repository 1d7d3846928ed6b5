package optimize_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/optimize"
	"github.com/veilhop/veilhop/test/networks"
)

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
		all := solved(t, tenNodes("sessions: {pairs: 1}", "covert: all"))
		alpha, transmitters := leastCover(networks.Parse(t, networks.TenNodes).Network, slope)
		p := solved(t, tenNodes("sessions: {pairs: 1}", "cover: auto", fmt.Sprint("anonymity: ", alpha)))
		if least := transmitters * 600 / all.SumRate; p.Price > 1.003*least || p.Price < 0.95*least || !p.Proven {
			t.Errorf("α = %.3f: the price is %.4f, and %.4f with every relay covert; proven: %v", alpha, p.Price, least, p.Proven)
		}
	}
}

func TestMaxPrice(t *testing.T) {
	with := func(lines ...string) *optimize.Solution {
		return solved(t, networks.Ring(7, append(lines, "sessions: {pairs: 1}")...))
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
}

func TestFixedRelaysGetTheLeastCover(t *testing.T) {
	alpha, transmitters := leastCover(networks.Parse(t, networks.TenNodes).Network, 0.7)
	p := solved(t, tenNodes("sessions: {pairs: 1}", "covert: all", "cover: auto", fmt.Sprint("anonymity: ", alpha)))
	near(t, "transmitters", p.Price*p.SumRate/600, transmitters, optimize.ProvenWithin*transmitters)
	if p.Anonymity < alpha || !p.Proven {
		t.Errorf("got %+v, proven %v", p.Point, p.Proven)
	}
}

// Column generation numbers its looks by itself, and never asks the adversary about them.
func TestChosenCoverHasTheLooksOfTheLaw(t *testing.T) {
	for _, adversary := range []string{"hears: 4", "corrupt: 1", "hears: 4, corrupt: 1"} {
		for _, sessions := range []string{"{pairs: 1}", "{pairs: 2, among: [N00, N02, N03]}"} {
			for _, link := range []string{"", "link: {delay: 3ms}"} {
				source := networks.Ring(6, "sessions: "+sessions, link, "eavesdropper: {"+adversary+"}", "cover: auto", "max_price: 3.2")
				p := solved(t, source)
				listing := law.NewListing(networks.Parse(t, source).Network, p.Strategy)
				if math.Abs(listing.Anonymity()-p.Anonymity) > 1e-9 || listing.Generous != p.LowerBound {
					t.Errorf("%s\nthe law has α = %g, and is generous: %v; got %+v", source, listing.Anonymity(), listing.Generous, p.Point)
				}
			}
		}
	}
}

func TestLatencyTradesDelayForPrice(t *testing.T) {
	with := func(lines ...string) *optimize.Solution {
		return solved(t, networks.Ring(5, append(lines, "sessions: {pairs: 1}", "objective: latency", "max_loss: 0.25")...))
	}
	covered, auto := with("cover: all", "anonymity: 0.7"), with("cover: auto", "anonymity: 0.7")
	near(t, "the delay with cover: auto", auto.MeanDelay, covered.MeanDelay, 0.003*covered.MeanDelay)
	bounded := with("cover: auto", "anonymity: 0.7", fmt.Sprint("max_price: ", 0.9*auto.Price))
	if auto.Price > covered.Price || bounded.Price > 0.9*auto.Price || bounded.Anonymity < 0.7 || bounded.MeanDelay <= auto.MeanDelay {
		t.Errorf("got %+v, %+v and %+v", covered.Point, auto.Point, bounded.Point)
	}
	// Cover alone reaches a low α, and then only as much of it is used as that takes.
	covered, auto = with("cover: all", "anonymity: 0.25"), with("cover: auto", "anonymity: 0.25")
	if auto.MeanDelay > 1e-6 || auto.Price > 0.7*covered.Price {
		t.Errorf("got %+v beside %+v", auto.Point, covered.Point)
	}
	near(t, "the price of the highest α", with("cover: auto", "max_price: 3").Price, 3, 1e-4)
}
