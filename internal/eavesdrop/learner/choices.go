package learner

import (
	"slices"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A ChoiceSet is one draw of a session, with the alternatives that could have been drawn.
type ChoiceSet struct {
	// Rows are the sessions of the run that the draw decided: one, unless it stayed.
	Rows []int
	// Examples is indexed like Rows, and has a draw with that row's look.
	Examples   []topology.Draw
	Candidates []law.Candidate
}

// A term is an assignment, with its cues added up over the rows in which it is made.
type term struct {
	Assignment
	cues []float32
	rows int32
}

type choiceSet struct {
	ChoiceSet
	// weights are the candidates' probabilities.
	weights []float64
	terms   []term
	// made holds each candidate's indexes into terms.
	made [][]int32
}

// Choices are the choice sets of a run with their features. A guess picks one candidate of each.
type Choices struct {
	*Features
	sets []choiceSet
}

// Choices works out the terms of some sets.
func (f *Features) Choices(sets []ChoiceSet) *Choices {
	c := &Choices{f, make([]choiceSet, len(sets))}
	parallel.For(len(sets), func(i int) { c.sets[i] = f.withTerms(sets[i]) })
	return c
}

func (f *Features) withTerms(given ChoiceSet) choiceSet {
	set := choiceSet{ChoiceSet: given, made: make([][]int32, len(given.Candidates))}
	for _, candidate := range set.Candidates {
		set.weights = append(set.weights, candidate.Probability)
	}
	numbers := map[Assignment]int32{}
	var lastRow []int // by term, the latest row that it has
	for i, row := range set.Rows {
		visible := f.VisibleIn(set.Examples[i])
		for k, candidate := range set.Candidates {
			for _, a := range f.Assignments(candidate.Entries, visible) {
				cues := f.block(a).cues(row, a.Subject)
				t, known := numbers[a]
				switch {
				case !known:
					t = int32(len(set.terms))
					numbers[a] = t
					set.terms = append(set.terms, term{a, cues, 1})
					lastRow = append(lastRow, row)
				case lastRow[t] != row:
					sum := slices.Clone(cues)
					add(sum, set.terms[t].cues)
					set.terms[t] = term{a, sum, set.terms[t].rows + 1}
					lastRow[t] = row
				}
				if i == 0 || !slices.Contains(set.made[k], t) {
					set.made[k] = append(set.made[k], t)
				}
			}
		}
	}
	return set
}

func add(sum, more []float32) {
	sum = sum[:len(more)]
	for i, x := range more {
		sum[i] += x
	}
}

// chances returns the probability of each term, if the candidates have the given ones.
func (s *choiceSet) chances(weights []float64) []float64 {
	chances := make([]float64, len(s.terms))
	for k, made := range s.made {
		for _, t := range made {
			chances[t] += weights[k]
		}
	}
	return chances
}

// Shared returns the hidden pairs that all candidates of a set have.
func (c *Choices) Shared(set int) (shared []int32) {
	const certain = 1 - 1e-9
	s := &c.sets[set]
	for t, chance := range s.chances(s.weights) {
		if s.terms[t].Role == Hidden && s.terms[t].Kind == AnyFlow && chance > certain {
			shared = append(shared, s.terms[t].Subject)
		}
	}
	return shared
}

// value returns a candidate's part in a statistic, and how many cues that adds up.
func (s *choiceSet) value(statistic Statistic, candidate int) (sum, count float64) {
	for _, number := range s.made[candidate] {
		t := &s.terms[number]
		if statistic.includes(t.Assignment) {
			sum += float64(t.cues[statistic.Cue])
			count += float64(t.rows)
		}
	}
	return sum, count
}

// accumulate adds a candidate's part to each statistic, as far as totals reaches.
func (c *Choices) accumulate(totals []float32, set *choiceSet, candidate int) {
	for _, number := range set.made[candidate] {
		t := &set.terms[number]
		b := c.block(t.Assignment)
		if b.pooled >= 0 {
			add(totals[b.pooled:], t.cues)
		}
		if b.single >= 0 && len(totals) > c.pooled {
			add(totals[b.single+int(t.Subject)*b.width:], t.cues)
		}
	}
}
