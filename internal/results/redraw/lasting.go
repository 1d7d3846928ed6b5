package redraw

import (
	"math/rand/v2"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/model/lasting"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// The sessions of a life share one flow, so they cannot be redrawn one by one. They get two tests instead:
// one redraws the other flows given the lasting one, and one redraws the lasting flow given all the looks of its life.

// redrawOthers fills in the first. A redrawn session has the lasting flow only now and then, so it tries more of them.
func (n *Null) redrawOthers(l law.Law, drawn []Drawn, seed uint64) {
	const moreTries = 3
	suspects, tries := lasting.SuspectsOf(l), moreTries*Sampled(l, moreTries*len(drawn))
	n.Sets, n.Truth = make([]learner.ChoiceSet, len(drawn)), make([]int, len(drawn))
	parallel.For(len(drawn), func(i int) {
		d := drawn[i]
		others := suspects.Others(d.Draw, tries, rand.New(rand.NewPCG(seed, uint64(2+i))))
		n.Sets[i] = learner.ChoiceSet{Rows: []int{d.Row}, Examples: []topology.Draw{d.Draw}, Candidates: others}
	})
}

// NewLifeNull returns the second, in which a candidate is one flow. It is as exact as the law's shares are.
func NewLifeNull(l law.Law, drawn []Drawn, seed uint64) *Null {
	const doubt = 1e-9 // keeps the truth among the candidates, whatever the shares' noise
	var indexes []int
	var draws []topology.Draw
	for _, d := range drawn {
		indexes, draws = append(indexes, d.Index), append(draws, d.Draw)
	}
	suspects, lives := lasting.SuspectsOf(l), lasting.Lives(indexes, draws)
	n := &Null{Sets: make([]learner.ChoiceSet, len(lives)), Truth: make([]int, len(lives)), weights: make([][]float64, len(lives))}
	parallel.For(len(lives), func(i int) {
		set, memory, rng := &n.Sets[i], suspects.Forget(), rand.New(rand.NewPCG(seed+1, uint64(i)))
		for _, session := range lives[i] {
			set.Rows, set.Examples = append(set.Rows, drawn[session].Row), append(set.Examples, draws[session])
			memory.Add(suspects.WeighLook(draws[session], rng), 1, doubt)
		}
		truth := []int{set.Examples[0].Lasting.Entry}
		var candidates []law.Candidate
		for entry, p := range memory.ByEntry() {
			if p > doubt || entry == truth[0] {
				candidates = append(candidates, law.Candidate{Entries: []int{entry}, Probability: max(p, doubt)})
			}
		}
		set.Candidates, n.Truth[i] = Narrow(candidates, truth, mostCandidates, rng)
		n.weights[i] = probabilities(set.Candidates)
	})
	return n
}
