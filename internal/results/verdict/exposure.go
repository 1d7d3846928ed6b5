package verdict

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// An exposure adds up the measured side of plan.Exposure.
type exposure struct {
	senders       []plan.Sender
	bits, weights []float64 // by sender
	identified    float64
}

func newExposure(network *topology.Network) *exposure {
	senders := plan.Senders(network)
	return &exposure{senders: senders, bits: make([]float64, len(senders)), weights: make([]float64, len(senders))}
}

func (e *exposure) add(posterior []float64, actual int, weight float64) {
	if posterior[actual] >= plan.Identifying {
		e.identified += weight
	}
	for k, sender := range e.senders {
		at, sends := slices.BinarySearch(sender.Sessions, actual)
		if !sends {
			continue
		}
		var right, all float64
		for i, s := range sender.Sessions {
			if all += posterior[s]; sender.Targets[i] == sender.Targets[at] {
				right += posterior[s]
			}
		}
		e.bits[k] += weight * math.Log2(all/right)
		e.weights[k] += weight
	}
}

// result leaves out the sources that never sent.
func (e *exposure) result() plan.Exposure {
	result := plan.Exposure{Identified: min(e.identified, 1), Sources: map[string]float64{}}
	for k, sender := range e.senders {
		if e.weights[k] > 0 {
			result.Note(sender.Name, min(e.bits[k]/e.weights[k]/sender.Entropy, 1))
		}
	}
	return result
}

// patient returns nil unless sessions stay.
func (s *scorer) patient() *summary.Patient {
	if s.repeats == 1 {
		return nil
	}
	p := &summary.Patient{Planned: s.Result.Cases().Patience(s.Network.KeepCovert)}
	var losses []float64
	var bits, counts [plan.Ages]float64
	age := 0
	s.Result.Patiently(func(i int, belief []float64) {
		if age++; i == 0 || s.actual(i) != s.actual(i-1) {
			age = 0
		}
		losses, p.Sessions = append(losses, -math.Log2(belief[s.actual(i)])), append(p.Sessions, s.alpha(theory.Entropy(belief)))
		bits[min(age, plan.Ages-1)] += losses[i]
		counts[min(age, plan.Ages-1)]++
	})
	for age := 0; age < plan.Ages && counts[age] > 0; age++ {
		p.ByAge = append(p.ByAge, s.alpha(bits[age]/counts[age]))
	}
	p.Estimate = s.plainEstimate(losses)
	return p
}
