package law

import (
	"math/rand/v2"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// An Option is a choice and the probability that a session uses it.
type Option struct {
	topology.Choice
	Probability float64
}

// A Strategy is q(B|S), which the eavesdropper knows. It has a row of options for each session of a listed
// prior, or one row that holds for every session.
type Strategy [][]Option

// Options returns the row of a session.
func (s Strategy) Options(entries []int) []Option {
	if len(s) == 1 {
		return s[0]
	}
	return s[entries[0]]
}

// Draw returns the choice for a session.
func (s Strategy) Draw(entries []int, rng *rand.Rand) topology.Choice {
	options := s.Options(entries)
	return options[DrawOption(options, rng)].Choice
}

// DrawOption returns an index into options.
func DrawOption(options []Option, rng *rand.Rand) int {
	weights := make([]float64, len(options))
	for i, option := range options {
		weights[i] = option.Probability
	}
	return schedule.Draw(weights, rng)
}
