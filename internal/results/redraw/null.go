// Package redraw is the exact test for a leak: a conditional randomization test. It holds the capture fixed, and
// draws every session anew from the plan's law given its look. Without a leak, the true draw is like any other,
// whatever the statistic and whatever the host has done to the capture.
package redraw

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// mostCandidates are weighed for one draw. Where more sessions look alike, the true one goes
// among others that are drawn as it was. Each is then as likely as the next to be the true one.
const mostCandidates = 64

// A Drawn is a session that ran.
type Drawn struct {
	// Row is its place among the features, and Index that in the run.
	Row, Index int
	topology.Draw
}

// A Null says what else could have been drawn.
type Null struct {
	Sets []learner.ChoiceSet
	// Truth holds each set's true candidate.
	Truth []int
	// decks holds the sets of a census that share their candidates, each of which ran once.
	decks   [][]int
	weights [][]float64
}

// NewNull returns the law of a run's sessions, given their looks. It leaves out those that the strategy cannot
// have drawn. Any seed that does not depend on the truth will do.
func NewNull(l law.Law, drawn []Drawn, census bool, seed uint64) *Null {
	drawn = slices.DeleteFunc(slices.Clone(drawn), func(d Drawn) bool { return math.IsInf(l.LogJoint(d.Entries, l.Look(d.Draw)), -1) })
	n := &Null{}
	switch {
	case census:
		n.dealDecks(l, drawn)
	case l.Network().Lasting > 0 && !l.Network().Prior.Listed():
		n.redrawOthers(l, drawn, seed)
	default:
		stretches := stretchesOf(l, drawn, rand.New(rand.NewPCG(seed, 1)))
		n.Sets, n.Truth = make([]learner.ChoiceSet, len(stretches)), make([]int, len(stretches))
		others := Sampled(l, len(stretches))
		parallel.For(len(stretches), func(i int) {
			n.Sets[i], n.Truth[i] = choiceSet(l, stretches[i], others, rand.New(rand.NewPCG(seed, uint64(2+i))))
		})
	}
	for _, set := range n.Sets {
		n.weights = append(n.weights, probabilities(set.Candidates))
	}
	return n
}

// Join returns the null of independent parts of a run.
func Join(parts ...*Null) *Null {
	whole := &Null{}
	for _, part := range parts {
		for _, deck := range part.decks {
			shifted := slices.Clone(deck)
			for i := range shifted {
				shifted[i] += len(whole.Sets)
			}
			whole.decks = append(whole.decks, shifted)
		}
		whole.Sets = append(whole.Sets, part.Sets...)
		whole.Truth = append(whole.Truth, part.Truth...)
		whole.weights = append(whole.weights, part.weights...)
	}
	return whole
}

// Sampled returns how many other sessions to take for each of some draws, from a law that cannot list them.
func Sampled(l law.Law, draws int) int {
	const most, mostFlows = mostCandidates/2 - 1, 2_000_000
	return max(1, min(most, mostFlows/l.Network().MostFlows()/max(draws, 1)))
}

func probabilities(candidates []law.Candidate) []float64 {
	p := make([]float64, len(candidates))
	for k, candidate := range candidates {
		p[k] = candidate.Probability
	}
	return p
}

// dealDecks takes as given which sessions of a census showed each look. Their order is then uniform.
func (n *Null) dealDecks(l law.Law, drawn []Drawn) {
	var byLook [][]Drawn
	places := map[string]int{}
	for _, d := range drawn {
		key := l.Look(d.Draw).Key()
		if _, known := places[key]; !known {
			places[key] = len(byLook)
			byLook = append(byLook, nil)
		}
		byLook[places[key]] = append(byLook[places[key]], d)
	}
	for _, alike := range byLook {
		decks := (len(alike) + mostCandidates - 1) / mostCandidates
		for i := range decks {
			n.addDeck(alike[i*len(alike)/decks : (i+1)*len(alike)/decks])
		}
	}
}

func (n *Null) addDeck(deck []Drawn) {
	var candidates []law.Candidate
	for _, d := range deck {
		candidates = append(candidates, law.Candidate{Entries: d.Entries, Probability: 1 / float64(len(deck))})
	}
	var sets []int
	for k, d := range deck {
		sets = append(sets, len(n.Sets))
		n.Truth = append(n.Truth, k)
		n.Sets = append(n.Sets, learner.ChoiceSet{Rows: []int{d.Row}, Examples: []topology.Draw{d.Draw}, Candidates: candidates})
	}
	n.decks = append(n.decks, sets)
}

// stretchesOf cuts a run where a session was drawn anew. Given those cuts, the stretches are independent.
func stretchesOf(l law.Law, drawn []Drawn, rng *rand.Rand) (stretches [][]Drawn) {
	start := 0
	for end := 1; end <= len(drawn); end++ {
		if end == len(drawn) || !stayed(l, drawn[end-1], drawn[end], rng) {
			stretches = append(stretches, drawn[start:end])
			start = end
		}
	}
	return stretches
}

// stayed draws whether a session that is the same as the one before it stayed, or came up again.
func stayed(l law.Law, before, now Drawn, rng *rand.Rand) bool {
	network := l.Network()
	if network.Lasting > 0 { // a flow that is alone, and whose lives are public
		return now.Lasting.Age-before.Lasting.Age == now.Index-before.Index
	}
	if network.Stay == 0 || !slices.Equal(before.Entries, now.Entries) {
		return false
	}
	logAgain := network.Prior.LogProbability(now.Entries)
	if network.KeepCovert {
		look := l.Look(now.Draw)
		if l.Look(before.Draw).Key() != look.Key() {
			return false
		}
		logAgain = l.LogJoint(now.Entries, look)
	}
	stay := math.Pow(network.Stay, float64(now.Index-before.Index))
	return rng.Float64()*(stay+(1-stay)*math.Exp(logAgain)) < stay
}

// choiceSet returns the sessions that could have shown all the looks of a stretch, and the place of the true one.
func choiceSet(l law.Law, stretch []Drawn, others int, rng *rand.Rand) (set learner.ChoiceSet, truth int) {
	for _, d := range stretch {
		set.Rows = append(set.Rows, d.Row)
		set.Examples = append(set.Examples, d.Draw)
	}
	candidates := l.Alike(stretch[0].Draw, others, rng)
	if len(stretch) > 1 && l.Network().Stay > 0 && !l.Network().KeepCovert {
		candidates = givenLooks(l, candidates, stretch[1:])
	}
	set.Candidates, truth = Narrow(candidates, stretch[0].Entries, mostCandidates, rng)
	return set, truth
}

// givenLooks weighs candidates by the chance that each would have shown the looks of some later sessions too.
func givenLooks(l law.Law, candidates []law.Candidate, later []Drawn) (left []law.Candidate) {
	logWeights := probabilities(candidates)
	for k := range logWeights {
		logWeights[k] = math.Log(logWeights[k])
	}
	for _, d := range later {
		look := l.Look(d.Draw)
		for k, candidate := range candidates {
			if !math.IsInf(logWeights[k], -1) {
				logWeights[k] += l.LogJoint(candidate.Entries, look) - l.Network().Prior.LogProbability(candidate.Entries)
			}
		}
	}
	logTotal := floats.LogSumExp(logWeights)
	for k, candidate := range candidates {
		if !math.IsInf(logWeights[k], -1) {
			candidate.Probability = max(math.Exp(logWeights[k]-logTotal), math.SmallestNonzeroFloat32)
			left = append(left, candidate)
		}
	}
	return left
}

// Narrow returns some of the candidates, and the place of the true one. It draws so many less one to go with that.
// If they are under twice so many, a sample would add noise and save little, and it keeps them all.
func Narrow(candidates []law.Candidate, actual []int, most int, rng *rand.Rand) (kept []law.Candidate, truth int) {
	if len(candidates) < 2*most {
		return candidates, slices.IndexFunc(candidates, func(c law.Candidate) bool { return slices.Equal(c.Entries, actual) })
	}
	cumulative := probabilities(candidates)
	floats.CumSum(cumulative, cumulative)
	each := 1 / float64(most)
	kept = []law.Candidate{{Entries: actual, Probability: each}}
	for len(kept) < most {
		k := min(sort.SearchFloat64s(cumulative, rng.Float64()), len(candidates)-1)
		kept = append(kept, law.Candidate{Entries: candidates[k].Entries, Probability: each})
	}
	return kept, 0
}

// Redraw returns another truth.
func (n *Null) Redraw(rng *rand.Rand) []int {
	guess := make([]int, len(n.Sets))
	if n.decks == nil {
		for i, weights := range n.weights {
			guess[i] = schedule.Draw(weights, rng)
		}
	}
	for _, deck := range n.decks {
		for i, k := range rng.Perm(len(deck)) {
			guess[deck[i]] = k
		}
	}
	return guess
}

// Stayed returns how many sessions were not drawn anew.
func (n *Null) Stayed() (sessions int) {
	for _, set := range n.Sets {
		sessions += len(set.Rows) - 1
	}
	return sessions
}

// Least returns the chance that a redraw is the truth itself. No attacker's p-value can be lower.
func (n *Null) Least() float64 {
	chance := 1.0
	for _, deck := range n.decks {
		for left := len(deck); left > 1; left-- {
			chance /= float64(left)
		}
	}
	if n.decks != nil {
		return chance
	}
	return n.ChanceOfTruth(slices.Equal[[]int])
}

// ChanceOfTruth returns the chance that independent redraws all have the true secret. Same compares two sessions by their entries.
func (n *Null) ChanceOfTruth(same func(a, b []int) bool) float64 {
	chance := 1.0
	for i, set := range n.Sets {
		share := 0.0
		for _, candidate := range set.Candidates {
			if same(candidate.Entries, set.Candidates[n.Truth[i]].Entries) {
				share += candidate.Probability
			}
		}
		chance *= min(share, 1)
	}
	return chance
}
