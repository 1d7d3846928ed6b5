package law

import (
	"math/rand/v2"

	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// An Option is a choice and the probability that a session uses it.
type Option struct {
	topology.Choice
	Probability float64
}

// A Strategy is q(B|S), which the eavesdropper knows. It has a row of options for each session of a listed
// prior, or one row that holds for every session. For cover that belongs to each flow, it has a row for each entry of a
// prior that is not listed, and a session has the choices of all its entries together.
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
	return s.DrawFor(entries, rng).Choice
}

// DrawFor returns a session with its choice.
func (s Strategy) DrawFor(entries []int, rng *rand.Rand) topology.Draw {
	d := topology.Draw{Entries: entries}
	if len(s) == 1 || len(entries) == 1 {
		options := s.Options(entries)
		d.Choice = options[DrawOption(options, rng)].Choice
		return d
	}
	for _, entry := range entries {
		d.Own = append(d.Own, DrawOption(s[entry], rng))
	}
	d.Choice = s.Together(entries, d.Own)
	return d
}

// IsOwnCover reports whether cover belongs to each flow of a prior.
func (s Strategy) IsOwnCover(p prior.Prior) bool { return len(s) > 1 && !p.Listed() }

// Together returns the choice of a session whose entries have the given options.
func (s Strategy) Together(entries, options []int) (choice topology.Choice) {
	for i, entry := range entries {
		own := &s[entry][options[i]]
		choice = topology.Choice{Covert: choice.Covert.Union(own.Covert), Cover: choice.Cover.Union(own.Cover)}
	}
	return choice
}

// DrawOption returns an index into options.
func DrawOption(options []Option, rng *rand.Rand) int {
	weights := make([]float64, len(options))
	for i, option := range options {
		weights[i] = option.Probability
	}
	return schedule.Draw(weights, rng)
}
