package law

import (
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/subset"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// OwnCover is the law of cover that belongs to each flow. Every relay is covert, each flow draws its cover from its own
// row of the strategy, and a node sends if any flow wants it to. No node may be corrupt.
//
// A look is then only which nodes send. The sessions behind it are the sets of variants whose nodes make up just those.
type OwnCover struct {
	*Sampler
	// Variants are in the order of the entries, and then of their options.
	Variants []Variant

	rows   Strategy
	first  []int    // by entry, its first variant
	totals sync.Map // by the topology.Set of silent nodes, a float64
}

// A Variant is an entry of the prior with one of its options.
type Variant struct {
	Entry, Option int
	// Chance is that of the option.
	Chance float64
	// nodes are the heard ones that send for it.
	nodes topology.Set
}

// NewOwnCover takes a network whose prior is not listed, and a strategy with a row for each entry.
func NewOwnCover(network *spec.Network, rows Strategy) *OwnCover {
	allCovert := Strategy{{{Choice: topology.Choice{Covert: network.Relays()}, Probability: 1}}}
	o := &OwnCover{Sampler: NewCatalog(network).Sampler(allCovert), rows: rows}
	for e, entry := range network.Prior.Entries() {
		o.first = append(o.first, len(o.Variants))
		for i, option := range rows[e] {
			nodes := entry.Senders().Union(option.Cover).Intersect(o.observer.Cover())
			o.Variants = append(o.Variants, Variant{Entry: e, Option: i, Chance: option.Probability, nodes: nodes})
		}
	}
	return o
}

// Strategy is part of Law.
func (o *OwnCover) Strategy() Strategy { return o.rows }

// VariantOf returns the index of an entry's option among Variants.
func (o *OwnCover) VariantOf(entry, option int) int { return o.first[entry] + option }

// Hearing returns the look in which just the given nodes are heard to send.
func (o *OwnCover) Hearing(sending topology.Set) *adversary.Look {
	return &adversary.Look{Silent: o.observer.Cover().Without(sending)}
}

// cover returns the sets of variants that show a look. GroupOf says which group an entry is in, or -1 to leave it out.
func (o *OwnCover) cover(look *adversary.Look, quotas []int, groupOf func(entry int) int) *subset.Cover {
	sending := o.observer.Cover().Without(look.Silent).Members()
	entries, ends := o.network.Prior.Entries(), o.network.Prior.Ends()
	var items []subset.Item
	for v := range o.Variants {
		variant := &o.Variants[v]
		group := groupOf(variant.Entry)
		if group < 0 || !variant.nodes.Intersect(look.Silent).Empty() {
			continue
		}
		item := subset.Item{ID: v, Weight: entries[variant.Entry].Probability * variant.Chance, Group: group, Class: 1 + ends[variant.Entry]}
		for feature, id := range sending {
			if variant.nodes.Has(id) {
				item.Features = append(item.Features, int32(feature))
			}
		}
		items = append(items, item)
	}
	return subset.NewCover(items, quotas, len(sending))
}

func (o *OwnCover) behindLook(look *adversary.Look) *subset.Cover {
	return o.cover(look, []int{o.network.Prior.Size()}, func(int) int { return 0 })
}

// LogMass is part of Law.
func (o *OwnCover) LogMass(look *adversary.Look) float64 {
	total, known := o.totals.Load(look.Silent)
	if !known {
		total = o.behindLook(look).LogTotal()
		o.totals.Store(look.Silent, total)
	}
	return total.(float64) - o.logTotal
}

// LogJoint is part of Law.
func (o *OwnCover) LogJoint(entries []int, look *adversary.Look) float64 {
	oneEach := slices.Repeat([]int{1}, len(entries))
	return o.cover(look, oneEach, func(entry int) int { return slices.Index(entries, entry) }).LogTotal() - o.logTotal
}

// LogEndsJoint is part of Law.
func (o *OwnCover) LogEndsJoint(entries []int, look *adversary.Look) float64 {
	own := o.LogJoint(entries, look)
	if o.network.Prior.EndsTellAll() {
		return own
	}
	ends := o.network.Prior.Ends()
	samePair := func(entry int) int {
		return slices.IndexFunc(entries, func(given int) bool { return ends[given] == ends[entry] })
	}
	total := o.cover(look, slices.Repeat([]int{1}, len(entries)), samePair).LogTotal()
	return max(total-o.logTotal, own) // an estimate may miss the session itself
}

// VariantsOf returns those of a draw that has its options.
func (o *OwnCover) VariantsOf(d topology.Draw) (variants []int) {
	for i, entry := range d.Entries {
		variants = append(variants, o.VariantOf(entry, d.Own[i]))
	}
	return variants
}

// AlikeVariants is Alike for the variants of a draw that has its options. It returns only the others.
func (o *OwnCover) AlikeVariants(d topology.Draw, others int, rng *rand.Rand) [][]int {
	return o.behindLook(o.Look(d)).Alike(o.VariantsOf(d), others, rng)
}

// EntriesOf returns the session that some variants make.
func (o *OwnCover) EntriesOf(variants []int) (entries []int) {
	for _, v := range variants {
		entries = append(entries, o.Variants[v].Entry)
	}
	return entries
}

// Alike is part of Law. The draw must have its options.
func (o *OwnCover) Alike(d topology.Draw, others int, rng *rand.Rand) []Candidate {
	each := 1 / float64(1+others)
	all := []Candidate{{d.Entries, each}}
	for _, variants := range o.AlikeVariants(d, others, rng) {
		all = append(all, Candidate{o.EntriesOf(variants), each})
	}
	return all
}

// VariantShares returns, for each variant, the probability that a session with a look has it. It knows nothing
// but the look, and returns nil if it finds no session that shows it.
func (o *OwnCover) VariantShares(look *adversary.Look, rng *rand.Rand) []float64 {
	const tries = 64
	cover := o.behindLook(look)
	found := cover.Samples(tries, rng)
	if len(found) == 0 {
		return nil
	}
	shares := make([]float64, len(o.Variants))
	cover.Shares(cover.Alike(found[0].IDs, 1, rng)[0], shares, rng)
	return shares
}

// SharesFrom is VariantShares for a caller that has variants which show the look. It adds to shares.
func (o *OwnCover) SharesFrom(look *adversary.Look, variants []int, shares []float64, rng *rand.Rand) {
	o.behindLook(look).Shares(variants, shares, rng)
}

// ByEntry adds up something that is by variant.
func (o *OwnCover) ByEntry(byVariant []float64) []float64 {
	sums := make([]float64, len(o.first))
	for v, x := range byVariant {
		sums[o.Variants[v].Entry] += x
	}
	return sums
}

// Shares is part of Law.
func (o *OwnCover) Shares(d topology.Draw, rng *rand.Rand) []float64 {
	return o.SplitShares(d, nil, rng)
}

// SplitShares is part of Law. Twins take a sample of whole sessions.
func (o *OwnCover) SplitShares(d topology.Draw, twins subset.Twins, rng *rand.Rand) []float64 {
	const sampled = 100
	if twins == nil {
		shares := make([]float64, len(o.Variants))
		o.SharesFrom(o.Look(d), o.VariantsOf(d), shares, rng)
		return o.ByEntry(shares)
	}
	shares := make([]float64, len(o.first))
	for _, c := range o.Alike(d, sampled, rng) {
		for _, entry := range c.Entries {
			credit := c.Probability
			if slices.ContainsFunc(c.Entries, func(other int) bool { return twins.Are(entry, other) }) {
				credit /= 2
			}
			shares[entry] += credit
		}
	}
	return shares
}
