package subset_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/combin"

	"github.com/veilhop/veilhop/internal/model/subset"
)

// Two of four items must have the features 0 and 1: {A, B} weighs 2, {A, C} 3, {B, C} 6 and {C, D} 12.
func TestASmallCoverByHand(t *testing.T) {
	cover := subset.NewCover([]subset.Item{
		{ID: 0, Weight: 1, Features: []int32{0}}, {ID: 1, Weight: 2, Features: []int32{1}}, {ID: 2, Weight: 3, Features: []int32{0, 1}}, {ID: 3, Weight: 4},
	}, []int{2}, 2)
	shares := make([]float64, 4)
	cover.Shares([]int{0, 1}, shares, nil)
	if total := math.Exp(cover.LogTotal()); math.Abs(total-23) > 1e-9 || !floats.EqualApprox(shares, []float64{5.0 / 23, 8.0 / 23, 21.0 / 23, 12.0 / 23}, 1e-9) {
		t.Errorf("got a total of %g, and the shares %.3f", total, shares)
	}
}

func TestACoverThatCannotBeMet(t *testing.T) {
	items := []subset.Item{{ID: 0, Weight: 1, Features: []int32{0}}, {ID: 1, Weight: 1, Features: []int32{1}}}
	for name, cover := range map[string]*subset.Cover{
		"a feature that none has": subset.NewCover(slices.Clone(items), []int{2}, 3),
		"too few items":           subset.NewCover(slices.Clone(items), []int{3}, 2),
		"too small a set":         subset.NewCover(slices.Clone(items), []int{1}, 2),
	} {
		if !math.IsInf(cover.LogTotal(), -1) || len(cover.Samples(5, rand.New(rand.NewPCG(1, 1)))) > 0 {
			t.Errorf("%s: got a total of e^%g", name, cover.LogTotal())
		}
	}
}

// problem is a cover that is too large for the package to list, and its sets.
type problem struct {
	cover   *subset.Cover
	sets    [][]int
	weights []float64
}

const items = 16

// randomProblem puts the items into so many classes, or into none.
func randomProblem(features, classes int, rng *rand.Rand) (p problem) {
	quotas := [][]int{{4}, {3, 1}, {2, 1, 1}}[rng.IntN(3)]
	var all []subset.Item
	for id := range items {
		item := subset.Item{ID: id, Weight: math.Exp(rng.NormFloat64()), Group: id % len(quotas)}
		for _, feature := range rng.Perm(features)[:min(rng.IntN(3), features)] {
			item.Features = append(item.Features, int32(feature))
		}
		if classes > 0 {
			item.Class = rng.IntN(classes + 1)
		}
		all = append(all, item)
	}
	for _, set := range combin.Combinations(items, 4) {
		weight, taken, covered := 1.0, make([]int, len(quotas)), map[int32]bool{}
		for _, id := range set {
			weight *= all[id].Weight
			taken[all[id].Group]++
			for _, feature := range all[id].Features {
				covered[feature] = true
			}
		}
		if len(covered) == features && !sharesAClass(set, func(id int) int { return all[id].Class }) && slices.Equal(taken, quotas) {
			p.sets, p.weights = append(p.sets, set), append(p.weights, weight)
		}
	}
	p.cover = subset.NewCover(all, quotas, features)
	return p
}

func sharesAClass(set []int, classOf func(id int) int) bool {
	seen := map[int]bool{}
	for _, id := range set {
		if classOf(id) != subset.NoClass && seen[classOf(id)] {
			return true
		}
		seen[classOf(id)] = true
	}
	return false
}

func (p problem) has(set []int) bool {
	return slices.ContainsFunc(p.sets, func(other []int) bool { return slices.Equal(set, other) })
}

func (p problem) draw(rng *rand.Rand) []int {
	left := rng.Float64() * floats.Sum(p.weights)
	for i, weight := range p.weights {
		left -= weight
		if left < 0 {
			return p.sets[i]
		}
	}
	return p.sets[0]
}

func TestSamplingAgreesWithListing(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	type shape struct{ features, classes int }
	shapes := slices.Repeat([]shape{{5, 0}}, 20)
	shapes = append(shapes, slices.Repeat([]shape{{5, 7}, {3, 4}, {0, 4}}, 6)...)
	for _, shape := range shapes {
		p := randomProblem(shape.features, shape.classes, rng)
		total := floats.Sum(p.weights)
		if got := math.Exp(p.cover.LogTotal()); math.Abs(got-total) > 0.05*total {
			t.Errorf("the total is %g, and %g by listing", got, total)
		}
		if total == 0 {
			continue
		}
		want, byChain, bySamples := make([]float64, items), make([]float64, items), make([]float64, items)
		for i, set := range p.sets {
			for _, id := range set {
				want[id] += p.weights[i] / total
			}
		}
		// A chain that starts in its stationary law stays there, however it mixes.
		const draws = 1000
		for range draws {
			alike := p.cover.Alike(p.draw(rng), 1, rng)[0]
			if !p.has(alike) {
				t.Fatalf("the chain reached %v, which is no set of the cover", alike)
			}
			for _, id := range alike {
				byChain[id] += 1.0 / draws
			}
		}
		for _, sample := range p.cover.Samples(4*draws, rng) {
			if !p.has(sample.IDs) {
				t.Fatalf("the sample %v is no set of the cover", sample.IDs)
			}
			for _, id := range sample.IDs {
				bySamples[id] += math.Exp(sample.LogWeight) / total / (4 * draws)
			}
		}
		if floats.Distance(byChain, want, math.Inf(1)) > 0.07 || floats.Distance(bySamples, want, math.Inf(1)) > 0.1 {
			t.Errorf("the shares are %.2f by the chain, %.2f by sampling, and %.2f by listing", byChain, bySamples, want)
		}
		const chains = 10
		shares := make([]float64, items)
		for range chains {
			p.cover.WithTurns(2000).Shares(p.draw(rng), shares, rng)
		}
		floats.Scale(1.0/chains, shares)
		if floats.Distance(shares, want, math.Inf(1)) > 0.02 {
			t.Errorf("%v: long chains give the shares %.3f, and listing %.3f", shape, shares, want)
		}
	}
}

// Two sources and two destinations can be paired in two ways, and no single item leads from one to the other.
func TestTheChainTradesFeatures(t *testing.T) {
	var pairs []subset.Item
	for id := range 4 {
		pairs = append(pairs, subset.Item{ID: id, Weight: 1, Features: []int32{int32(id / 2), int32(2 + id%2)}})
	}
	counts := map[string]int{}
	for _, set := range subset.NewCover(pairs, []int{2}, 4).Alike([]int{0, 3}, 400, rand.New(rand.NewPCG(1, 1))) {
		counts[fmt.Sprint(set)]++
	}
	if len(counts) != 2 || counts["[0 3]"] < 160 || counts["[1 2]"] < 160 {
		t.Errorf("got %v", counts)
	}
}

// Two classes have an item in each of two groups. A set has one class in each group, and can only swap both at once.
func TestTheChainTradesClasses(t *testing.T) {
	var all []subset.Item
	for id, weight := range []float64{1, 1, 1, 3} {
		all = append(all, subset.Item{ID: id, Weight: weight, Group: id / 2, Class: 1 + id%2})
	}
	cover, rng, heavier := subset.NewCover(all, []int{1, 1}, 0), rand.New(rand.NewPCG(1, 1)), 0
	for _, set := range cover.Alike([]int{1, 2}, 400, rng) {
		if slices.Equal(set, []int{0, 3}) {
			heavier++
		}
	}
	if total := math.Exp(cover.LogTotal()); math.Abs(total-4) > 1e-9 || heavier < 270 || heavier > 330 {
		t.Errorf("got a total of %g, and the heavier set %d times in 400", total, heavier)
	}
}

// Without features, items of equal weight are all as likely, and each step says so of all but those that the set has.
func TestSharesDoNotDependOnWhichItemsTheChainKept(t *testing.T) {
	const count, size = 60, 20
	var all []subset.Item
	var start []int
	for id := range count {
		all = append(all, subset.Item{ID: id, Weight: 1})
		if id < size {
			start = append(start, id)
		}
	}
	shares := make([]float64, count)
	subset.NewCover(all, []int{size}, 0).Shares(start, shares, rand.New(rand.NewPCG(1, 1)))
	if !floats.EqualApprox(shares, slices.Repeat([]float64{float64(size) / count}, count), 1e-9) {
		t.Errorf("got %.3f", shares)
	}
}
