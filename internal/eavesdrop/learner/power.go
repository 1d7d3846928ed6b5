package learner

import (
	"math/rand/v2"
	"slices"

	"github.com/veilhop/veilhop/internal/model/schedule"
)

// A PowerStudy plants a leak in the scores: it raises a pooled statistic's cue wherever the role is truly held,
// under each of some truths that it has drawn.
type PowerStudy struct {
	scan      *Scan
	statistic Statistic
	// values are by choice set and by candidate.
	values [][]float64
	trials []trial
}

// A trial has a true candidate for each choice set. Overlaps counts, by set and by candidate, the holders
// of the role that the candidate shares with the true one.
type trial struct {
	truth    []int
	overlaps [][]int32
}

// PowerStudy prepares one.
func (s *Scan) PowerStudy(statistic Statistic) *PowerStudy {
	const trials = 40
	p := &PowerStudy{scan: s, statistic: statistic, values: make([][]float64, len(s.sets)), trials: make([]trial, trials)}
	holders := make([][][]int32, len(s.sets))
	for i := range s.sets {
		set := &s.sets[i]
		for k, made := range set.made {
			value, _ := set.value(statistic, k)
			p.values[i] = append(p.values[i], value)
			holders[i] = append(holders[i], slices.DeleteFunc(slices.Clone(made), func(t int32) bool { return !statistic.includes(set.terms[t].Assignment) }))
		}
	}
	rng := rand.New(rand.NewPCG(1, 1))
	for t := range p.trials {
		for i := range s.sets {
			truth := schedule.Draw(s.sets[i].weights, rng)
			p.trials[t].truth = append(p.trials[t].truth, truth)
			p.trials[t].overlaps = append(p.trials[t].overlaps, s.sets[i].overlaps(holders[i], truth))
		}
	}
	return p
}

func (s *choiceSet) overlaps(holders [][]int32, truth int) []int32 {
	held := make([]bool, len(s.terms))
	for _, t := range holders[truth] {
		held[t] = true
	}
	overlaps := make([]int32, len(holders))
	for k := range holders {
		for _, t := range holders[k] {
			if held[t] {
				overlaps[k] += s.terms[t].rows
			}
		}
	}
	return overlaps
}

// Power returns the share of the truths under which a leak of the given size stands out by more than nats.
func (p *PowerStudy) Power(shift, nats float64) float64 {
	penalty := float64(p.scan.penalties[p.scan.numberOf(p.statistic)])
	var planted []float64
	caught := 0
	for _, trial := range p.trials {
		var m moments
		total := 0.0
		for i, values := range p.values {
			planted = planted[:0]
			for k, value := range values {
				planted = append(planted, value+shift*float64(trial.overlaps[i][k]))
			}
			m.add(planted, p.scan.sets[i].weights)
			total += planted[trial.truth[i]]
		}
		if m.surprise(total, true)-penalty > nats {
			caught++
		}
	}
	return float64(caught) / float64(len(p.trials))
}
