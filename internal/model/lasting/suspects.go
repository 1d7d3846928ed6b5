package lasting

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Suspects are all that the lasting flow could be: each entry of the prior, and with each option that it would keep.
// Given the suspect, the looks of a life are independent, so their likelihood ratios multiply.
type Suspects struct {
	Law law.Law
	// Entries and Priors are by suspect.
	Entries []int
	Priors  []float64
	// Entropy is that of the lasting pair, in bits.
	Entropy float64

	// pairs is by suspect, and numbers its ends.
	pairs []int
	count int
}

// SuspectsOf returns those of a law.
func SuspectsOf(l law.Law) *Suspects {
	p := l.Network().Prior
	s := &Suspects{Law: l}
	shares, ends := p.Shares(), p.Ends()
	add := func(entry int, chance float64) {
		s.Entries = append(s.Entries, entry)
		s.Priors = append(s.Priors, chance*shares[entry]/float64(p.Size()))
		s.pairs = append(s.pairs, ends[entry])
	}
	switch l := l.(type) {
	case *law.Listing:
		for _, c := range l.Cases {
			add(c.Session, l.Options(c.Session)[c.Option].Probability)
		}
	case *law.OwnCover:
		for _, variant := range l.Variants {
			add(variant.Entry, variant.Chance)
		}
	default:
		for entry := range shares {
			add(entry, 1)
		}
	}
	s.count = slices.Max(ends) + 1
	s.Entropy = theory.Entropy(s.byPair(s.Priors))
	return s
}

func (s *Suspects) byPair(probabilities []float64) []float64 {
	sums := make([]float64, s.count)
	for suspect, p := range probabilities {
		sums[s.pairs[suspect]] += p
	}
	return sums
}

// Evidence is, by suspect, the logarithm of how much likelier something is if that one lasts.
type Evidence []float64

// Weigh takes, by suspect, the probability that a session has it, given what was seen of that session.
func (s *Suspects) Weigh(shares []float64) Evidence {
	size := float64(s.Law.Network().Prior.Size())
	evidence := make(Evidence, len(s.Priors))
	for suspect, share := range shares {
		evidence[suspect] = math.Log(share / (size * s.Priors[suspect]))
	}
	return evidence
}

// WeighLook returns the evidence of a draw's look. Where that takes a Markov chain, it first leaves the draw
// behind: a hint of the true flows in each session would add up over a life.
func (s *Suspects) WeighLook(d topology.Draw, rng *rand.Rand) Evidence {
	shares := make([]float64, len(s.Priors))
	switch l := s.Law.(type) {
	case *law.Listing:
		if found := l.Find(d); found >= 0 {
			class := l.Looks[l.Cases[found].Look]
			for _, c := range class.Cases {
				shares[c] = l.Cases[c].Probability / class.Mass
			}
		}
	case *law.OwnCover:
		l.SharesFrom(l.Look(d), l.AlikeVariants(d, 1, rng)[0], shares, rng)
	default:
		d.Entries = l.Alike(d, 1, rng)[1].Entries
		shares = l.Shares(d, rng)
	}
	return s.Weigh(shares)
}

// Others returns sessions that look like a draw and have its lasting flow too. The draw comes first, and each is as likely to be the true one.
func (s *Suspects) Others(d topology.Draw, tries int, rng *rand.Rand) (all []law.Candidate) {
	if own, ok := s.Law.(*law.OwnCover); ok {
		all = append(all, law.Candidate{Entries: d.Entries})
		for _, variants := range own.AlikeVariants(d, tries, rng) {
			if slices.Contains(variants, own.VariantOf(d.Lasting.Entry, OptionOf(d))) {
				all = append(all, law.Candidate{Entries: own.EntriesOf(variants)})
			}
		}
	} else {
		all = slices.DeleteFunc(slices.Clone(s.Law.Alike(d, tries, rng)), func(c law.Candidate) bool { return !slices.Contains(c.Entries, d.Lasting.Entry) })
	}
	for i := range all {
		all[i].Probability = 1 / float64(len(all))
	}
	return all
}

// A Memory is an attacker's belief about the lasting flow of one life.
type Memory struct {
	*Suspects
	logs []float64
}

// Forget returns the memory with which a life begins.
func (s *Suspects) Forget() *Memory {
	m := &Memory{s, make([]float64, len(s.Priors))}
	for suspect, p := range s.Priors {
		m.logs[suspect] = math.Log(p)
	}
	return m
}

// Add takes the evidence of so many sessions. With some doubt, no session alone rules a suspect out.
func (m *Memory) Add(evidence Evidence, sessions int, doubt float64) {
	if doubt == 0 {
		floats.AddScaled(m.logs, float64(sessions), evidence)
		return
	}
	for suspect, log := range evidence {
		m.logs[suspect] += float64(sessions) * math.Log(doubt+(1-doubt)*math.Exp(log))
	}
}

// Posterior returns the probability of each suspect. If all have been ruled out, that is the prior.
func (m *Memory) Posterior() []float64 {
	highest := floats.Max(m.logs)
	if math.IsInf(highest, -1) {
		return slices.Clone(m.Priors)
	}
	posterior := make([]float64, len(m.logs))
	for suspect, log := range m.logs {
		if !math.IsInf(log, -1) {
			posterior[suspect] = math.Exp(log - highest)
		}
	}
	floats.Scale(1/floats.Sum(posterior), posterior)
	return posterior
}

// ByEntry is Posterior by entry of the prior.
func (m *Memory) ByEntry() []float64 {
	sums := make([]float64, len(m.Law.Network().Prior.Entries()))
	for suspect, p := range m.Posterior() {
		sums[m.Entries[suspect]] += p
	}
	return sums
}

// Left returns the entropy of the pair by this belief, in bits.
func (m *Memory) Left() float64 { return theory.Entropy(m.byPair(m.Posterior())) }

// Loss returns the log-loss for an entry's pair, in bits. Doubt is the weight that the prior keeps.
func (m *Memory) Loss(entry int, doubt float64) float64 {
	pair := m.Law.Network().Prior.Ends()[entry]
	return -math.Log2((1-doubt)*m.byPair(m.Posterior())[pair] + doubt*m.byPair(m.Priors)[pair])
}
