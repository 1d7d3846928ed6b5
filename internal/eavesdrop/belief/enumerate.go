package belief

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/likelihood"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// An enumeration weighs every look of a listing.
type enumeration struct {
	listing *law.Listing
	// predictions and masses are by look.
	predictions []*likelihood.Prediction
	masses      []float64
}

func newEnumeration(listing *law.Listing, model *likelihood.Model) (*enumeration, error) {
	looks := len(listing.Looks)
	e := &enumeration{listing: listing, predictions: make([]*likelihood.Prediction, looks), masses: make([]float64, looks)}
	errs := make([]error, looks)
	parallel.For(looks, func(look int) {
		e.predictions[look], errs[look] = model.Predict(listing.Example(look))
		e.masses[look] = listing.Looks[look].Mass
	})
	return e, errors.Join(errs...)
}

func (e *enumeration) weigh(evidence *likelihood.Evidence, _ uint64) Belief {
	ratios := make([]float64, len(e.predictions))
	for look, prediction := range e.predictions {
		ratios[look] = likelihood.RuledOut
		if prediction != nil { // a session without rates cannot have run
			ratios[look] = evidence.LogLikelihood(prediction)
		}
	}
	highest := floats.Max(ratios)
	for look := range ratios {
		ratios[look] = math.Exp(ratios[look] - highest)
	}
	floats.Scale((1-Doubt)/floats.Dot(ratios, e.masses), ratios)
	floats.AddConst(Doubt, ratios)
	return &Listed{e.listing, ratios}
}

// Listed is the belief about a listed prior.
type Listed struct {
	Listing *law.Listing
	// Ratios holds, by look, its posterior over its prior.
	Ratios []float64
}

// LogProbability is part of Belief.
func (b *Listed) LogProbability(entries []int) float64 {
	p := 0.0
	for _, c := range b.Listing.CasesOf(entries[0]) {
		p += c.Probability * b.Ratios[c.Look]
	}
	return math.Log(p)
}

// LogEndsProbability is part of Belief.
func (b *Listed) LogEndsProbability(entries []int) float64 {
	ends, p := b.Listing.Network().Prior.Ends(), 0.0
	for _, c := range b.Listing.Cases {
		if ends[c.Session] == ends[entries[0]] {
			p += c.Probability * b.Ratios[c.Look]
		}
	}
	return math.Log(p)
}

// Shares is part of Belief. They are the posterior itself.
func (b *Listed) Shares() []float64 {
	posterior := make([]float64, len(b.Listing.Network().Prior.Entries()))
	for _, c := range b.Listing.Cases {
		posterior[c.Session] += c.Probability * b.Ratios[c.Look]
	}
	return posterior
}

// Fragments is part of Belief.
func (b *Listed) Fragments() topology.Observation {
	best := 0
	for look, class := range b.Listing.Looks {
		if b.Ratios[look]*class.Mass > b.Ratios[best]*b.Listing.Looks[best].Mass {
			best = look
		}
	}
	d := b.Listing.Example(best)
	return b.Listing.Network().Session(d.Entries).Observe(d.Covert)
}
