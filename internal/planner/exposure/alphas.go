package exposure

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// An Alpha is an anonymity, with its standard error if it is a mean over draws.
type Alpha struct{ Mean, Error float64 }

// Alphas are what one session leaves hidden of each secret.
type Alphas struct {
	Routes, Ends Alpha
	// LowerBound is set if a look holds more than an attacker may be able to get.
	LowerBound bool
}

// Of returns the one for a secret.
func (a Alphas) Of(secret spec.Secret) Alpha {
	if secret == spec.Ends {
		return a.Ends
	}
	return a.Routes
}

// AlphasOf is exact for a listing. For any other law it takes so many draws, which the seed decides.
func AlphasOf(l law.Law, draws int, seed uint64) Alphas {
	if listing, ok := l.(*law.Listing); ok {
		routes := Alpha{Mean: listing.Anonymity()}
		return Alphas{Routes: routes, Ends: routes, LowerBound: listing.Generous}
	}
	prior := l.Network().Prior
	surprisals, left, generous := make([]float64, draws), make([]float64, draws), make([]bool, draws)
	parallel.For(draws, func(i int) {
		rng := rand.New(rand.NewPCG(seed, uint64(i)))
		d := topology.Draw{Entries: prior.Draw(rng)}
		d.Choice = l.Strategy().Draw(d.Entries, rng)
		surprisals[i] = -prior.LogProbability(d.Entries) / math.Ln2
		left[i], _ = law.Equivocation(l, d)
		generous[i] = l.Look(d).Generous
	})
	routes := shareOf(left, surprisals, prior.Entropy())
	return Alphas{Routes: routes, Ends: routes, LowerBound: slices.Contains(generous, true)}
}

// shareOf is a ratio estimator: the surprisals, whose mean is the entropy, take out most of the luck of the draw.
func shareOf(left, surprisals []float64, entropy float64) Alpha {
	share := law.Share(stat.Mean(left, nil), stat.Mean(surprisals, nil))
	residuals := floats.AddScaledTo(make([]float64, len(left)), left, -share, surprisals)
	return Alpha{Mean: share, Error: stat.StdErr(stat.StdDev(residuals, nil), float64(len(left))) / entropy}
}
