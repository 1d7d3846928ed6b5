package lasting_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/combin"

	"github.com/veilhop/veilhop/internal/model/lasting"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/test/networks"
)

const length = 3

// line has two flows among six uneven pairs.
func line(t *testing.T, lines ...string) *spec.Network {
	source := "rate: 100\ndeadline: 10ms\ntwo_way: true\nlinks: {A: [B], B: [C], C: [D], D: [E]}\ncovert: all\ncover: auto\nanonymity: 0.1\n" +
		"sessions: {pairs: 2, lasting: 3, demands: {A: {C: 4, E: 1}, C: {A: 2, D: 1}, D: {B: 1}, E: {C: 3}}}\n"
	for _, l := range lines {
		source += l + "\n"
	}
	return networks.Parse(t, source).Network
}

func fixed(covert topology.Set, cover ...topology.ID) law.Strategy {
	return law.Strategy{{{Choice: topology.Choice{Covert: covert, Cover: topology.SetOf(cover...)}, Probability: 1}}}
}

// own gives each flow no cover, or else that of one node.
func own(n *spec.Network) (rows law.Strategy) {
	for e := range n.Prior.Entries() {
		covered := topology.Choice{Covert: n.Relays(), Cover: topology.SetOf(topology.ID(e * 2 % len(n.Nodes)))}
		rows = append(rows, []law.Option{{Choice: topology.Choice{Covert: n.Relays()}, Probability: 0.3}, {Choice: covered, Probability: 0.7}})
	}
	return rows
}

// looksGiven returns, for each entry and option that can last, its probability and the law of a session's look. It goes through every session.
func looksGiven(l law.Law) (chances map[[2]int]float64, looks map[[2]int]map[string]float64) {
	p, strategy := l.Network().Prior, l.Strategy()
	chances, looks = map[[2]int]float64{}, map[[2]int]map[string]float64{}
	options := []int{len(strategy[0]), len(strategy[0])}
	for _, entries := range combin.Combinations(len(p.Entries()), 2) {
		for _, chosen := range combin.Cartesian(options) {
			d, chance := topology.Draw{Entries: entries, Choice: strategy[0][0].Choice}, math.Exp(p.LogProbability(entries))
			if strategy.IsOwnCover(p) {
				d.Choice = strategy.Together(entries, chosen)
				chance *= strategy[entries[0]][chosen[0]].Probability * strategy[entries[1]][chosen[1]].Probability
			}
			for i, entry := range entries {
				suspect := [2]int{entry, chosen[i]}
				if looks[suspect] == nil {
					looks[suspect] = map[string]float64{}
				}
				chances[suspect] += chance / 2
				looks[suspect][l.Look(d).Key()] += chance / 2
			}
		}
	}
	return chances, looks
}

// exactAlpha goes through every series of looks.
func exactAlpha(l law.Law, age int) float64 {
	chances, looks := looksGiven(l)
	joint, byPair := map[string]map[int]float64{}, map[int]float64{}
	for suspect, chance := range chances {
		byPair[suspect[0]] += chance
		series := map[string]float64{"": chance}
		for range age {
			longer := map[string]float64{}
			for before, p := range series {
				for look, q := range looks[suspect] {
					longer[fmt.Sprintf("%s%q", before, look)] = p * q / chance
				}
			}
			series = longer
		}
		for seen, p := range series {
			if joint[seen] == nil {
				joint[seen] = map[int]float64{}
			}
			joint[seen][suspect[0]] += p
		}
	}
	entropy := func(weights map[int]float64) (bits float64) {
		total := 0.0
		for _, w := range weights {
			total += w
		}
		for _, w := range weights {
			bits -= w * math.Log2(w/total)
		}
		return bits
	}
	left := 0.0
	for _, pairs := range joint {
		left += entropy(pairs)
	}
	return left / entropy(byPair)
}

func TestTheCurveAgreesWithEverySeriesOfLooks(t *testing.T) {
	n, partly, corrupt := line(t), line(t, "eavesdropper: {hears: [A, B, D]}"), line(t, "eavesdropper: {corrupt: [E]}")
	for name, l := range map[string]law.Law{
		"all covert": law.New(n, fixed(n.Relays())), "all visible": law.New(n, fixed(topology.Set{})), "fixed cover": law.New(n, fixed(n.Relays(), 1, 2, 3)),
		"own cover": law.New(n, own(n)), "own cover, partly heard": law.New(partly, own(partly)), "a corrupt node": law.New(corrupt, fixed(n.Relays(), 0, 1, 2)),
	} {
		for _, age := range lasting.Plan(l, length, 2, 0).ByAge {
			if want := exactAlpha(l, age.Sessions); math.Abs(age.Alpha-want) > 0.012 {
				t.Errorf("%s: %+v, want %.4f", name, age, want)
			}
		}
	}
}

func TestOwnCoverWeighsItsLooksExactly(t *testing.T) {
	n := line(t)
	l, rng := law.New(n, own(n)), rand.New(rand.NewPCG(1, 1))
	_, looks := looksGiven(l)
	for range 50 {
		d := l.Strategy().DrawFor(n.Prior.Draw(rng), rng)
		want := 0.0
		for _, given := range looks {
			want += given[l.Look(d).Key()]
		}
		joint := 0.0
		for _, entries := range combin.Combinations(len(n.Prior.Entries()), 2) {
			joint += math.Exp(l.LogJoint(entries, l.Look(d)))
		}
		if mass := math.Exp(l.LogMass(l.Look(d))); math.Abs(mass-want) > 1e-9 || math.Abs(joint-want) > 1e-9 {
			t.Fatalf("%+v: a mass of %g, and its sessions add up to %g, for %g", d.Entries, mass, joint, want)
		}
	}
}

func TestALifeKeepsItsFlowAndEachSessionFollowsThePrior(t *testing.T) {
	const sessions = 60_000
	n, rng := line(t), rand.New(rand.NewPCG(1, 1))
	strategy, seen := own(n), make([]float64, len(n.Prior.Entries()))
	var d topology.Draw
	for i := range sessions {
		before := d
		d = lasting.Next(n.Prior, strategy, length, before, rng)
		goesOn := i%length == 0 || d.Lasting.Entry == before.Lasting.Entry && lasting.OptionOf(d) == lasting.OptionOf(before)
		if d.Lasting.Age != 1+i%length || !goesOn || d.Choice != strategy.Together(d.Entries, d.Own) {
			t.Fatalf("session %d is %+v %v, after %+v %v", i, d.Lasting, d.Own, before.Lasting, before.Own)
		}
		for _, entry := range d.Entries {
			seen[entry] += 1.0 / sessions
		}
	}
	for entry, share := range n.Prior.Shares() {
		if math.Abs(seen[entry]-share) > 0.01 {
			t.Errorf("entry %d is in %.3f of the sessions, for %.3f", entry, seen[entry], share)
		}
	}
}

func TestAgesAndHalfLife(t *testing.T) {
	if got := lasting.Ages(30); !slices.Equal(got, []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30}) || !slices.Equal(lasting.Ages(1), []int{1}) {
		t.Errorf("got %v", got)
	}
	if half := lasting.HalfLife([]int{1, 100}, []float64{0.9, 0.1}); *half != 10 || lasting.HalfLife([]int{1}, []float64{0.6}) != nil {
		t.Errorf("got %d", *half)
	}
}
