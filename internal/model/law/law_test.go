package law_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/combin"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/test/networks"
)

func fixed(n *spec.Network) law.Strategy {
	return law.Strategy{{{Choice: topology.Choice{Covert: n.Covert, Cover: n.Cover}, Probability: 1}}}
}

// The values are the paper's, but for its misprint of the third.
func TestTheSwitch(t *testing.T) {
	for covert, want := range map[string]float64{"[]": 0.436, "[M1]": 0.582, "[M1, M3]": 0.727, "[M2, M4]": 1} {
		n := networks.Parse(t, networks.Switch("covert: "+covert)).Network
		if got := law.NewListing(n, fixed(n)).Anonymity(); math.Abs(got-want) > 5e-4 {
			t.Errorf("%s: α is %.4f, want %g", covert, got, want)
		}
	}
}

func TestADrawThatTheStrategyNeverMakes(t *testing.T) {
	n := networks.Parse(t, networks.Switch("covert: [M1]")).Network
	l, visible := law.New(n, fixed(n)), topology.Draw{Entries: []int{0}}
	if _, possible := law.Equivocation(l, visible); possible || len(l.Alike(visible, 5, nil)) != 1 {
		t.Error("it has a place in the law")
	}
}

// exhaustive holds every session of a prior that is not listed, under every option, grouped by a key.
type exhaustive struct {
	draws []topology.Draw
	keys  []string
	// mass is by key, joint by session and key, and shares by key and entry.
	mass, joint map[string]float64
	shares      map[string][]float64
	chances     []float64
	// ends is by draw, and endsJoint by those and key.
	ends      []string
	endsJoint map[string]float64
}

func exhaust(n *spec.Network, options []law.Option, keyOf func(topology.Draw) string) *exhaustive {
	x := &exhaustive{mass: map[string]float64{}, joint: map[string]float64{}, shares: map[string][]float64{}, endsJoint: map[string]float64{}}
	entries := len(n.Prior.Entries())
	for _, session := range combin.Combinations(entries, n.Prior.Size()) {
		ends := endsByHand(n.Session(session))
		if len(ends) < len(session) {
			continue
		}
		for _, option := range options {
			d := topology.Draw{Entries: session, Choice: option.Choice}
			key, p := keyOf(d), option.Probability*math.Exp(n.Prior.LogProbability(session))
			x.draws, x.keys, x.chances = append(x.draws, d), append(x.keys, key), append(x.chances, p)
			x.mass[key] += p
			x.ends = append(x.ends, fmt.Sprint(ends))
			x.endsJoint[fmt.Sprint(ends)+key] += p
			x.joint[fmt.Sprint(session, key)] += p
			if x.shares[key] == nil {
				x.shares[key] = make([]float64, entries)
			}
			for _, e := range session {
				x.shares[key][e] += p
			}
		}
	}
	return x
}

func (x *exhaustive) bits() (bits float64) {
	for i, d := range x.draws {
		bits += x.chances[i] * math.Log2(x.mass[x.keys[i]]/x.joint[fmt.Sprint(d.Entries, x.keys[i])])
	}
	return bits
}

// endsByHand returns the distinct pairs of a session.
func endsByHand(session *topology.Session) (pairs []string) {
	for _, flow := range session.Flows {
		if flow.Partner >= 0 {
			pairs = append(pairs, fmt.Sprint(flow.Path[0], ">", flow.Path.Destination()))
		}
	}
	slices.Sort(pairs)
	return slices.Compact(pairs)
}

// endsBits returns what a draw leaves of its ends.
func (x *exhaustive) endsBits(i int) float64 {
	return math.Log2(x.mass[x.keys[i]] / x.endsJoint[x.ends[i]+x.keys[i]])
}

func (x *exhaustive) endsAnonymity() float64 {
	byEnds := map[string]float64{}
	for i, p := range x.chances {
		byEnds[x.ends[i]] += p
	}
	var left, entropy float64
	for i, p := range x.chances {
		left += p * x.endsBits(i)
		entropy -= p * math.Log2(byEnds[x.ends[i]])
	}
	if len(byEnds) == 1 {
		return 1
	}
	return left / entropy
}

// byHand writes down what an adversary that hears everything gets, straight from the manual's words.
func byHand(n *spec.Network, d topology.Draw) string {
	type place struct{ flow, lane int }
	var lanes [][]string // by flow
	var onAir, told []string
	var watched []place
	flows, idle := n.Session(d.Entries).Flows, d.Cover
	for f, flow := range flows {
		lanes = append(lanes, nil)
		known := topology.Path{}
		for i, id := range flow.Path {
			if n.Adversary.Corrupt.Has(id) && i > 0 {
				watched = append(watched, place{f, len(lanes[f]) - 1})
				known = flow.Path[:min(i+2, len(flow.Path))]
			}
			if i < len(flow.Path)-1 && (i == 0 || d.Covert.Has(id)) {
				lanes[f] = append(lanes[f], "")
			}
			if i < len(flow.Path)-1 {
				lanes[f][len(lanes[f])-1] += fmt.Sprint(id, " ")
				idle.Remove(id)
			}
		}
		whole := n.Adversary.Corrupt.Has(flow.Path[0]) || n.Adversary.Corrupt.Has(flow.Path.Destination())
		if whole {
			known = flow.Path
		}
		told, onAir = append(told, fmt.Sprint(known, whole, whole && flow.Partner < 0)), append(onAir, lanes[f]...)
	}
	depth := make([]int, len(flows))
	for ; len(watched) > 0; watched = watched[1:] {
		for _, lane := range lanes[watched[0].flow][:watched[0].lane+1] {
			for f := range flows {
				if at := slices.Index(lanes[f], lane); at >= depth[f] {
					depth[f], watched = at+1, append(watched, place{f, at})
				}
			}
		}
	}
	var conversations []string
	for f, flow := range flows {
		told[f] += fmt.Sprintf("%q", lanes[f][:depth[f]])
		if flow.Partner < 0 { // the two are told together, and in no order
			conversations[len(conversations)-1] = min(told[f-1], told[f]) + max(told[f-1], told[f])
		} else {
			conversations = append(conversations, told[f])
		}
	}
	for _, id := range idle.Members() {
		onAir = append(onAir, fmt.Sprint(id, " "))
	}
	slices.Sort(onAir)
	slices.Sort(conversations)
	return fmt.Sprintf("%q %q", slices.Compact(onAir), conversations)
}

var randoms = flag.Int("networks", 60, "the number of random networks")

func randomMesh(seed uint64) string {
	adversary := networks.Adversaries[int(seed)%len(networks.Adversaries)]
	return networks.RandomMesh(seed, networks.Options{Adversary: adversary, Fewest: 2, Most: 4, Demands: 12})
}

func withReplies(mesh string) string {
	return strings.Replace(mesh, "listed: true", "listed: true\n  replies: true", 1)
}

func TestListingSamplingAndExhaustionAgree(t *testing.T) {
	for seed := range uint64(*randoms) {
		checkAgreement(t, randomMesh(seed), seed)
	}
}

func TestTheyAgreeWithReplies(t *testing.T) {
	for seed := range uint64(*randoms / 3) {
		checkAgreement(t, withReplies(randomMesh(seed)), seed)
	}
}

func TestTheyAgreeWithSeveralRoutes(t *testing.T) {
	for seed := range uint64(*randoms / 3) {
		adversary := networks.Adversaries[int(seed)%len(networks.Adversaries)]
		mesh := networks.RandomMesh(seed, networks.Options{Adversary: adversary, Fewest: 2, Most: 3, Demands: 6})
		mesh = strings.Replace(mesh, "listed: true", fmt.Sprintf("listed: true\n  routes: {among: %d}", 2+seed%2), 1)
		if seed%3 == 0 {
			mesh = withReplies(mesh)
		}
		checkAgreement(t, mesh, seed)
	}
}

// checkAgreement gives the network a strategy of two options, which may differ in their cover.
func checkAgreement(t *testing.T, source string, seed uint64) {
	listed, n := networks.Parse(t, source).Network, networks.Parse(t, networks.Unlisted(source)).Network
	rng := rand.New(rand.NewPCG(seed, 1))
	other := topology.Choice{Covert: n.Relays(), Cover: n.Cover}
	other.Cover.Remove(topology.ID(rng.IntN(len(n.Nodes))))
	options := []law.Option{{Choice: fixed(n)[0][0].Choice, Probability: 0.7}, {Choice: other, Probability: 0.3}}
	sampler, listing := law.New(n, law.Strategy{options}), law.NewListing(listed, law.Strategy{options})

	x := exhaust(n, options, func(d topology.Draw) string { return sampler.Look(d).Key() })
	checkSampler(t, source, sampler, x, rng)
	unlisted, exact := x.bits()/n.Prior.Entropy(), listing.Anonymity()
	generous := slices.ContainsFunc(x.draws, func(d topology.Draw) bool { return sampler.Look(d).Generous })
	if unlisted > exact+1e-9 || unlisted < exact-1e-9 && (!generous || n.Adversary.HearsAll()) {
		t.Errorf("α is %.4f, and %.4f if listed:\n%s", unlisted, exact, source)
	}
	ends := listing.EndsAnonymity()
	if x.endsAnonymity() > ends+1e-9 {
		t.Errorf("α of the ends is %.4f, and only %.4f if listed:\n%s", x.endsAnonymity(), ends, source)
	}
	if !n.Prior.EndsTellAll() {
		want := exhaust(n, options, func(d topology.Draw) string { return new(n.Observer().Look(n.Session(d.Entries), d.Choice)).Key() }).endsAnonymity()
		if math.Abs(ends-want) > 1e-9 {
			t.Errorf("α of the ends is %.4f, and %.4f by exhaustion:\n%s", ends, want, source)
		}
	}
	if !n.Adversary.HearsAll() || n.HasMessages() {
		return
	}
	manual := exhaust(n, options, func(d topology.Draw) string { return byHand(n, d) })
	if math.Abs(ends-manual.endsAnonymity()) > 1e-9 {
		t.Errorf("α of the ends is %.4f, and %.4f by hand:\n%s", ends, manual.endsAnonymity(), source)
	}
	want := manual.bits() / n.Prior.Entropy()
	if math.Abs(exact-want) > 1e-9 {
		t.Errorf("α is %.4f, and %.4f by hand:\n%s", exact, want, source)
	}
}

func TestTheyAgreeWithTrafficAndCorruptNodes(t *testing.T) {
	traffics := []string{"traffic: idle", "traffic: {poisson: 50, bytes: 100}", "traffic: {every: 20ms, bytes: 100}\nfec: on"}
	for seed := range uint64(*randoms / 10) {
		adversary := []networks.Adversary{networks.Corrupt, networks.Inside}[seed%2]
		mesh := networks.RandomMesh(seed, networks.Options{Adversary: adversary, Fewest: 2, Most: 3, Demands: 10})
		checkAgreement(t, withReplies(mesh)+traffics[seed%3]+"\n", seed)
	}
}

func checkSampler(t *testing.T, source string, sampler law.Law, x *exhaustive, rng *rand.Rand) {
	t.Helper()
	for range 6 {
		i := rng.IntN(len(x.draws))
		d, key := x.draws[i], x.keys[i]
		want := math.Log2(x.mass[key] / x.joint[fmt.Sprint(d.Entries, key)])
		if bits, possible := law.Equivocation(sampler, d); !possible || math.Abs(bits-want) > 0.06 {
			t.Errorf("%v has %.3f bits left, and %.3f by exhaustion:\n%s", d.Entries, bits, want, source)
		}
		if bits, possible := law.EndsEquivocation(sampler, d); !possible || math.Abs(bits-x.endsBits(i)) > 0.06 {
			t.Errorf("%v has %.3f bits of its ends left, and %.3f by exhaustion:\n%s", d.Entries, bits, x.endsBits(i), source)
		}
		shares := floats.ScaleTo(make([]float64, len(x.shares[key])), 1/x.mass[key], x.shares[key])
		if got := sampler.Shares(d, rng); floats.Distance(got, shares, math.Inf(1)) > 0.1 {
			t.Errorf("%v has the shares %.2f, and %.2f by exhaustion:\n%s", d.Entries, got, shares, source)
		}
		for _, c := range sampler.Alike(d, 3, rng) {
			if sampler.Look(topology.Draw{Entries: c.Entries, Choice: d.Choice}).Key() != key {
				t.Errorf("%v does not look like %v:\n%s", c.Entries, d.Entries, source)
			}
		}
	}
}
