package exposure

import (
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A tally adds up posteriors.
type tally struct {
	network            *spec.Network
	weight, identified float64

	pairs   []pairTally
	senders []senderTally
	// pairsOf and targetsOf are by entry of the prior.
	pairsOf   [][]int
	targetsOf [][]target

	// talks is by pair, sends by sender, and chosen by target. They are for the posterior in hand.
	talks, sends sparse[int]
	chosen       sparse[target]
}

type pairTally struct {
	ends [2]topology.ID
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
	if n.MostFlows() > 1 {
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
	numbers := map[[2]topology.ID]int{}
	for entry, probability := range t.network.Prior.Shares() {
		for _, flow := range t.network.Prior.Entries()[entry].Flows {
			ends := [2]topology.ID{flow.Path[0], flow.Path.Destination()}
			number, known := numbers[ends]
			if !known {
				number = len(t.pairs)
				numbers[ends] = number
				t.pairs = append(t.pairs, pairTally{ends: ends})
			}
			if !slices.Contains(t.pairsOf[entry], number) {
				t.pairsOf[entry] = append(t.pairsOf[entry], number)
				t.pairs[number].prior += probability
			}
		}
	}
}

func (t *tally) add(p posterior) {
	t.weight += p.weight
	t.identified += p.weight * p.identified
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
		names := t.network.Names(pair.ends[:])
		e.Flows = append(e.Flows, Ends{From: names[0], To: names[1], Anonymity: law.Share(pair.bits, before)})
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
