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
	prior := l.Network().Prior
	if listing, ok := l.(*law.Listing); ok {
		routes := Alpha{Mean: listing.Anonymity()}
		alphas := Alphas{Routes: routes, Ends: routes, LowerBound: listing.Generous}
		if !prior.EndsTellAll() {
			alphas.Ends.Mean = listing.EndsAnonymity()
		}
		return alphas
	}
	routes, ends, generous := newWeighings(draws), newWeighings(draws), make([]bool, draws)
	parallel.For(draws, func(i int) {
		rng := rand.New(rand.NewPCG(seed, uint64(i)))
		d := topology.Draw{Entries: prior.Draw(rng)}
		d.Choice = l.Strategy().Draw(d.Entries, rng)
		generous[i] = l.Look(d).Generous
		routes.surprisals[i] = -prior.LogProbability(d.Entries) / math.Ln2
		routes.left[i], _ = law.Equivocation(l, d)
		if !prior.EndsTellAll() {
			ends.surprisals[i] = -prior.EndsLogProbability(d.Entries) / math.Ln2
			ends.left[i], _ = law.EndsEquivocation(l, d)
		}
	})
	alphas := Alphas{Routes: shareOf(routes.left, routes.surprisals, prior.Entropy()), LowerBound: slices.Contains(generous, true)}
	alphas.Ends = alphas.Routes
	if !prior.EndsTellAll() {
		alphas.Ends = shareOf(ends.left, ends.surprisals, prior.EndsEntropy())
	}
	return alphas
}

// weighings hold the bits of one secret in each draw: before the look, and after.
type weighings struct{ surprisals, left []float64 }

func newWeighings(draws int) weighings {
	return weighings{make([]float64, draws), make([]float64, draws)}
}

// shareOf is a ratio estimator: the surprisals, whose mean is the entropy, take out most of the luck of the draw.
func shareOf(left, surprisals []float64, entropy float64) Alpha {
	if entropy <= 0 {
		return Alpha{Mean: 1}
	}
	share := law.Share(stat.Mean(left, nil), stat.Mean(surprisals, nil))
	residuals := floats.AddScaledTo(make([]float64, len(left)), left, -share, surprisals)
	return Alpha{Mean: share, Error: stat.StdErr(stat.StdDev(residuals, nil), float64(len(left))) / entropy}
}
