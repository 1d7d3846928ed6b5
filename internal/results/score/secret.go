package score

import (
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/belief"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Secret is the routes or the ends of some sessions, with what the plan expects of each.
type Secret struct {
	Estimator
	prior prior.Prior
	// ends is set if it is less than the whole session.
	ends bool
}

// HasSecret reports whether the one that a network's file names can differ between sessions.
func HasSecret(network *spec.Network) bool {
	return network.HasSecret() && (network.Secret != spec.Ends || network.Prior.EndsEntropy() > 0)
}

func (s *Secret) kind() spec.Secret {
	if s.ends {
		return spec.Ends
	}
	return spec.Routes
}

// Value numbers an entry's part in the secret. For a listed prior, that is all of it.
func (s *Secret) Value(entry int) int {
	if s.ends {
		return s.prior.Ends()[entry]
	}
	return entry
}

// Same reports whether two sessions have the same secret.
func (s *Secret) Same(a, b []int) bool { return slices.Equal(s.values(a), s.values(b)) }

func (s *Secret) values(entries []int) []int {
	values := make([]int, len(entries))
	for i, entry := range entries {
		values[i] = s.Value(entry)
	}
	slices.Sort(values)
	return values
}

// ByValue adds up probabilities that are by entry.
func (s *Secret) ByValue(byEntry []float64) []float64 {
	sums := make([]float64, len(byEntry))
	for entry, p := range byEntry {
		sums[s.Value(entry)] += p
	}
	return sums
}

// LogPrior returns the logarithm of the probability of a session's secret, before anything is seen.
func (s *Secret) LogPrior(entries []int) float64 {
	if s.ends {
		return s.prior.EndsLogProbability(entries)
	}
	return s.prior.LogProbability(entries)
}

// bits returns the binary logarithm of the number of values that it can have.
func (s *Secret) bits() float64 {
	if s.ends {
		return prior.EndsBits(s.prior)
	}
	return prior.Bits(s.prior)
}

func (s *Secret) loss(b belief.Belief, entries []int) float64 {
	if s.ends {
		return Loss(b.LogEndsProbability(entries))
	}
	return Loss(b.LogProbability(entries))
}

func (s *Secret) equivocation(l law.Law, d topology.Draw) (bits float64, possible bool) {
	if s.ends {
		return law.EndsEquivocation(l, d)
	}
	return law.Equivocation(l, d)
}

func (s *Secret) exactly(listing *law.Listing) float64 {
	if s.ends {
		return listing.EndsAnonymity()
	}
	return listing.Anonymity()
}

// Both returns the figures of each secret, or nil if the truth has only one. Estimate gives a secret's.
func (t *Truth) Both(estimate func(*Secret) summary.Estimate) (ends, routes *summary.Hidden) {
	if t.Other == nil {
		return nil, nil
	}
	named := &summary.Hidden{Planned: t.Planned, Estimate: estimate(&t.Secret)}
	other := &summary.Hidden{Planned: t.Other.Planned, Estimate: estimate(t.Other)}
	if t.ends {
		return named, other
	}
	return other, named
}
