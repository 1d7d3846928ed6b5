package verdict

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// An exposure adds up the measured side of exposure.Exposure.
type exposed struct {
	*Judgement
	senders    []exposure.Sender
	estimators []estimator // by sender
	losses     [][]float64
	identified float64
}

func newExposure(j *Judgement) *exposed {
	e := &exposed{Judgement: j, senders: exposure.Senders(j.Network)}
	for _, sender := range e.senders {
		e.estimators = append(e.estimators, estimator{entropy: sender.Entropy, planned: j.Anonymity.PlannedExposure.Sources[sender.Name], repeats: j.repeats})
	}
	e.losses = make([][]float64, len(e.senders))
	return e
}

func (e *exposed) add(i int, posterior []float64) {
	actual, cases := e.Actual(i), e.Result.Cases
	if posterior[actual] >= exposure.Identifying {
		e.identified += e.weights[i]
	}
	if e.cases[i] < 0 {
		return
	}
	ideal := make([]float64, len(posterior))
	for _, c := range cases.Looks[cases.Cases[e.cases[i]].Look].Cases {
		ideal[cases.Cases[c].Session] += cases.Cases[c].Probability
	}
	for k, sender := range e.senders {
		if at, sends := slices.BinarySearch(sender.Sessions, actual); sends {
			loss := func(belief []float64) float64 {
				var right, all float64
				for i, s := range sender.Sessions {
					if all += belief[s]; sender.Targets[i] == sender.Targets[at] {
						right += belief[s]
					}
				}
				return math.Log2(all / right)
			}
			own := &e.estimators[k]
			e.losses[k], own.ideal, own.weights = append(e.losses[k], loss(posterior)), append(own.ideal, loss(ideal)), append(own.weights, e.weights[i])
		}
	}
}

// result leaves out the sources that sent in too few sessions.
func (e *exposed) result() summary.Exposure {
	result := summary.Exposure{Exposure: exposure.Exposure{Identified: min(e.identified, 1), Sources: map[string]float64{}}, Estimates: map[string]summary.Estimate{}}
	for k, sender := range e.senders {
		if own := &e.estimators[k]; len(own.weights) >= summary.FewestSessions {
			floats.Scale(1/floats.Sum(own.weights), own.weights)
			result.Estimates[sender.Name] = own.estimate(e.losses[k])
			result.Note(sender.Name, result.Estimates[sender.Name].Measured)
		}
	}
	return result
}

// patient returns nil unless sessions stay.
func (j *Judgement) patient() *summary.Patient {
	if j.repeats == 1 {
		return nil
	}
	cases, keep := j.Result.Cases, j.Network.KeepCovert
	p, memory, ideal := &summary.Patient{Planned: exposure.Patient(cases, keep)}, exposure.NewMemory(cases, keep), exposure.NewMemory(cases, keep)
	own, all := estimator{entropy: j.entropy, planned: p.Planned.Anonymity, weights: j.weights, repeats: j.repeats}, make([]int, len(cases.Cases))
	for c := range all {
		all[c] = c
	}
	var losses []float64
	var bits, counts [exposure.Ages]float64
	for i, age := 0, 0; i < len(j.cases); i++ {
		if age++; i == 0 || j.Actual(i) != j.Actual(i-1) {
			age = 0
		}
		likelihoods, expected := j.likelihoods(i, j.models), own.planned*own.entropy
		if memory.Update(all, func(c int) float64 { return likelihoods[c] }); j.cases[i] >= 0 {
			ideal.See(j.cases[i])
			expected = -math.Log2(ideal.Belief()[j.Actual(i)])
		}
		losses, own.ideal = append(losses, -math.Log2(memory.Belief()[j.Actual(i)])), append(own.ideal, expected)
		p.Sessions = append(p.Sessions, j.alpha(theory.Entropy(memory.Belief())))
		bits[min(age, exposure.Ages-1)] += losses[i]
		counts[min(age, exposure.Ages-1)]++
	}
	for age := 0; age < exposure.Ages && counts[age] > 0; age++ {
		p.ByAge = append(p.ByAge, j.alpha(bits[age]/counts[age]))
	}
	p.Estimate = own.estimate(losses)
	return p
}
