package score

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/belief"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// addPatient adds that attacker if sessions stay, unless the plan has no figure to hold it to.
func (m *measurement) addPatient(a *summary.Anonymity, losses []float64) {
	switch {
	case m.Repeats <= 1:
	case m.Laws.Vary():
		a.LeftOut = append(a.LeftOut, "the patient attacker is left out, since each session has another adversary; α is for one session, and one who remembers learns more")
	default:
		a.Patient = m.patient(losses)
	}
}

// patient scores an attacker who carries its belief from session to session. It takes the losses of one who does not.
func (m *measurement) patient(losses []float64) *summary.Patient {
	e := m.Estimator
	p := &summary.Patient{Planned: exposure.Patience{Anonymity: e.Planned, ByAge: slices.Repeat([]float64{e.Planned}, exposure.Ages)}}
	// Any other prior keeps its look while it stays, so there is nothing to remember.
	if listing, ok := m.listing(); ok {
		p.Planned = exposure.Patient(listing, listing.Network().KeepCovert)
		e.Planned = p.Planned.Anonymity
		losses, e.Ideal, p.Sessions = m.remember(listing, e.Planned*e.Entropy)
	} else {
		for _, loss := range losses {
			p.Sessions = append(p.Sessions, e.Alpha(loss))
		}
	}
	p.Estimate = e.Estimate(losses)
	p.ByAge = m.byAge(e, p.Planned.ByAge, losses)
	return p
}

// remember returns each session's loss, that of an ideal attacker, and the α that the belief has left.
func (m *measurement) remember(listing *law.Listing, usual float64) (losses, ideal, left []float64) {
	keep := listing.Network().KeepCovert
	memory, idealMemory := exposure.NewMemory(listing, keep), exposure.NewMemory(listing, keep)
	all := make([]int, len(listing.Cases))
	for c := range all {
		all[c] = c
	}
	for i, d := range m.Draws {
		ratios := m.attacker.Believe(i, 0).(*belief.Listed).Ratios
		factors := m.factorsOf(i)
		memory.Update(all, func(c int) float64 { return ratios[listing.Cases[c].Look] * factors.of(listing.Cases[c].Session) })
		believed, value := m.ByValue(memory.Belief()), m.Value(d.Entries[0])
		losses = append(losses, -math.Log2(believed[value]))
		left = append(left, m.Alpha(theory.Entropy(believed)))
		expected, actual := usual, listing.Find(d)
		if actual >= 0 {
			idealMemory.See(actual)
			expected = -math.Log2(m.ByValue(idealMemory.Belief())[value])
		}
		ideal = append(ideal, expected)
	}
	return losses, ideal, left
}

// byAge estimates α for the sessions of each age as the headline is estimated for all, so that the luck of the
// draw drops out of both.
func (m *measurement) byAge(all Estimator, planned, losses []float64) (alphas []float64) {
	ages := make([]int, len(losses))
	for i := 1; i < len(ages); i++ {
		if slices.Equal(m.Draws[i].Entries, m.Draws[i-1].Entries) {
			ages[i] = min(ages[i-1]+1, exposure.Ages-1)
		}
	}
	for age, alpha := range planned {
		e := Estimator{Entropy: all.Entropy, Planned: alpha, Repeats: 1}
		var own []float64
		for i := range ages {
			if ages[i] == age {
				own = append(own, losses[i])
				e.Ideal = append(e.Ideal, all.Ideal[i])
				e.Weights = append(e.Weights, all.Weights[i])
			}
		}
		if len(own) == 0 {
			break
		}
		alphas = append(alphas, e.Estimate(own).Measured)
	}
	return alphas
}
