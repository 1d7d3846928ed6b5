package exposure

import (
	"math"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/subset"
	"github.com/veilhop/veilhop/internal/model/theory"
)

// A tally adds up posteriors.
type tally struct {
	network                            *spec.Network
	weight, identified, endsIdentified float64

	pairs   []pairTally
	senders []senderTally
	// pairsOf and targetsOf are by entry of the prior.
	pairsOf   [][]int
	targetsOf [][]target
	// twins is nil unless a session can have two entries with the same pair. The shares of a posterior are split between them.
	twins subset.Twins

	// talks is by pair, sends by sender, and chosen by target. They are for the posterior in hand.
	talks, sends sparse[int]
	chosen       sparse[target]
}

type pairTally struct {
	Pair
	// prior is the probability that they talk. Talks and bits are weighted sums: of that given a look, and of its entropy.
	prior, talks, bits float64
}

type senderTally struct {
	Sender
	// sends and bits are weighted sums: of the probability that it sends, and of that times the entropy of its target.
	sends, bits float64
}

// A target is a sender's index with one of its Targets.
type target struct{ sender, number int }

func newTally(n *spec.Network) *tally {
	entries := n.Prior.Entries()
	t := &tally{network: n, pairsOf: make([][]int, len(entries)), targetsOf: make([][]target, len(entries))}
	if hasSeveralFlows(n.Prior) {
		t.findPairs()
	}
	if n.Prior.Size() > 1 {
		return t
	}
	for i, sender := range Senders(n) {
		t.senders = append(t.senders, senderTally{Sender: sender})
		for k, entry := range sender.Sessions {
			t.targetsOf[entry] = append(t.targetsOf[entry], target{i, sender.Targets[k]})
		}
	}
	return t
}

func (t *tally) findPairs() {
	p := t.network.Prior
	pairs, shares := PairsOf(p), p.Shares()
	t.pairsOf = pairs.Of
	if !p.Listed() {
		t.twins = pairs.twins(p)
	}
	if t.twins != nil {
		shares = subset.SplitShares(prior.Weights(p), prior.Classes(p), p.Size(), t.twins)
	}
	for _, pair := range pairs.All {
		t.pairs = append(t.pairs, pairTally{Pair: pair})
	}
	for entry, share := range shares {
		for _, pair := range pairs.Of[entry] {
			t.pairs[pair].prior += share
		}
	}
}

func (t *tally) add(p posterior) {
	t.weight += p.weight
	t.identified += p.weight * p.identified
	t.endsIdentified += p.weight * p.endsIdentified
	for _, s := range p.shares {
		for _, pair := range t.pairsOf[s.entry] {
			t.talks.add(pair, s.probability)
		}
		for _, target := range t.targetsOf[s.entry] {
			t.sends.add(target.sender, s.probability)
			t.chosen.add(target, s.probability)
		}
	}
	for i, pair := range t.talks.keys {
		talks := min(t.talks.weights[i], 1)
		t.pairs[pair].talks += p.weight * talks
		t.pairs[pair].bits += p.weight * theory.BinaryEntropy(talks)
	}
	for i, target := range t.chosen.keys {
		chosen, sender := t.chosen.weights[i], &t.senders[target.sender]
		if chosen > 0 {
			sender.sends += p.weight * chosen
			sender.bits += p.weight * chosen * math.Log2(t.sends.weight(target.sender)/chosen)
		}
	}
	t.talks.clear()
	t.sends.clear()
	t.chosen.clear()
}

// exposure leaves out the pairs that talk, or are silent, with less than the given probability.
func (t *tally) exposure(rarest float64) Exposure {
	const certain = 1 - 1e-6 // a pair that always talks has no secret, whatever the rounding
	e := Exposure{Identified: math.Round(t.identified/t.weight*1e9) / 1e9, Sources: map[string]float64{}}
	if !t.network.Prior.EndsTellAll() {
		e.EndsIdentified = new(math.Round(t.endsIdentified/t.weight*1e9) / 1e9)
	}
	if law.HidesOnlyEnds(t.network) {
		e.Identified = *e.EndsIdentified
	}
	for _, sender := range t.senders {
		if sender.sends > 0 {
			e.Note(sender.Name, law.Share(sender.bits/sender.sends, sender.Entropy))
		}
	}
	for _, pair := range t.pairs {
		if pair.prior >= certain || min(pair.prior, 1-pair.prior) < rarest {
			continue
		}
		// The cross-entropy with the prior has the prior's entropy as its mean, and in a sample it errs as the bits do.
		before := -pair.talks*math.Log2(pair.prior) - (t.weight-pair.talks)*math.Log2(1-pair.prior)
		names := t.network.Names(pair.Ends[:])
		e.Flows = append(e.Flows, Ends{From: names[0], To: names[1], TwoWay: pair.TwoWay, Anonymity: law.Share(pair.bits, before)})
	}
	WorstFirst(e.Flows)
	return e
}

// A sparse adds up weights by key, and keeps the keys in the order in which they came.
type sparse[K comparable] struct {
	keys    []K
	weights []float64
	index   map[K]int
}

func (s *sparse[K]) add(key K, weight float64) {
	if s.index == nil {
		s.index = map[K]int{}
	}
	i, known := s.index[key]
	if !known {
		i = len(s.keys)
		s.index[key] = i
		s.keys = append(s.keys, key)
		s.weights = append(s.weights, 0)
	}
	s.weights[i] += weight
}

func (s *sparse[K]) weight(key K) float64 { return s.weights[s.index[key]] }

// clear takes time for the keys that there are, and not for the most that there ever were.
func (s *sparse[K]) clear() {
	for _, key := range s.keys {
		delete(s.index, key)
	}
	s.keys, s.weights = s.keys[:0], s.weights[:0]
}
