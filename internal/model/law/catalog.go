package law

import (
	"slices"
	"sync"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/subset"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Catalog finds the sessions behind a look, for a prior whose entries are single flows, each with any replies.
// It remembers its results, which hold for any strategy. It is safe for concurrent use.
//
// A session shows the union of its flows' fragments. So the sessions behind a look are the sets of entries that
// show nothing else, and together show all of it: a weighted set cover. What corrupt nodes tell puts the
// entries into groups, and fixes how many a session has of each.
type Catalog struct {
	network  *spec.Network
	observer *adversary.Observer
	// logTotal is that of the products of weights, over all sessions.
	logTotal float64
	cuts     sync.Map // by topology.Set of covert relays, a func() *Cut
	totals   sync.Map // by weighed, a float64
}

type weighed struct {
	choice topology.Choice
	look   string
	// pairs is empty unless only the sessions with those count.
	pairs string
}

// NewCatalog takes a network whose prior is not listed.
func NewCatalog(network *spec.Network) *Catalog {
	c := &Catalog{network: network, observer: network.Observer()}
	first := make([]int, network.Prior.Size())
	for i := range first {
		first[i] = i
	}
	c.logTotal = c.logWeight(first) - network.Prior.LogProbability(first)
	return c
}

// A Cut is every flow of the prior, cut before the same covert relays.
type Cut struct {
	// Fragments begins with each node alone.
	Fragments []topology.Path
	// Of holds, by entry, the indexes into Fragments of all its flows, each once.
	Of    [][]int32
	index map[string]int32
}

// Cut returns the one for some covert relays.
func (c *Catalog) Cut(covert topology.Set) *Cut {
	once, _ := c.cuts.LoadOrStore(covert, sync.OnceValue(func() *Cut { return c.cut(covert) }))
	return once.(func() *Cut)()
}

func (c *Catalog) cut(covert topology.Set) *Cut {
	entries := c.network.Prior.Entries()
	cut := &Cut{Of: make([][]int32, len(entries)), index: map[string]int32{}}
	for id := range c.network.Nodes {
		cut.Fragments = append(cut.Fragments, topology.Path{topology.ID(id)})
	}
	for e := range entries {
		for _, fragment := range entries[e].Observe(covert) {
			index, known := cut.find(fragment)
			if !known {
				index = int32(len(cut.Fragments))
				cut.index[topology.Observation{fragment}.Key()] = index
				cut.Fragments = append(cut.Fragments, fragment)
			}
			cut.Of[e] = append(cut.Of[e], index)
		}
	}
	return cut
}

func (cut *Cut) find(fragment topology.Path) (index int32, known bool) {
	if len(fragment) == 1 {
		return int32(fragment[0]), true
	}
	index, known = cut.index[topology.Observation{fragment}.Key()]
	return index, known
}

// logTotalBehind returns the logarithm of the weight of the sessions that show a look under a choice.
func (c *Catalog) logTotalBehind(look *adversary.Look, key string, choice topology.Choice) float64 {
	return c.logTotalAmong(look, weighed{choice: choice, look: key}, anyEntry)
}

// logTotalAmong counts only the sessions whose entries are all allowed. The key must say which those are.
func (c *Catalog) logTotalAmong(look *adversary.Look, key weighed, allowed func(entry int) bool) float64 {
	if known, ok := c.totals.Load(key); ok {
		return known.(float64)
	}
	total := c.behindAmong(look, key.choice, allowed).LogTotal()
	c.totals.Store(key, total)
	return total
}

func anyEntry(int) bool { return true }

// What a look says of a fragment. A value from zero on is the number of a feature that the flows must cover.
const (
	forbidden = -2
	optional  = -1
)

// behind returns the sessions that show a look under a choice. It may return nil if there are none.
func (c *Catalog) behind(look *adversary.Look, choice topology.Choice) *subset.Cover {
	return c.behindAmong(look, choice, anyEntry)
}

func (c *Catalog) behindAmong(look *adversary.Look, choice topology.Choice, allowed func(entry int) bool) *subset.Cover {
	cut := c.Cut(choice.Covert)
	status, features, possible := c.classify(look, choice, cut)
	if !possible {
		return nil
	}
	groups := c.groupsOf(look)
	var items []subset.Item
	for e, entry := range c.network.Prior.Entries() {
		if !allowed(e) || slices.ContainsFunc(cut.Of[e], func(f int32) bool { return status[f] == forbidden }) {
			continue
		}
		item := subset.Item{ID: e, Weight: entry.Probability, Class: c.network.Prior.Class(e)}
		item.Group, possible = groups.of(&entry, choice.Covert)
		if !possible {
			continue
		}
		for _, f := range cut.Of[e] {
			if status[f] >= 0 {
				item.Features = append(item.Features, status[f])
			}
		}
		items = append(items, item)
	}
	return subset.NewCover(items, groups.quotas, features)
}

// classify says what a look demands of each fragment of a cut.
func (c *Catalog) classify(look *adversary.Look, choice topology.Choice, cut *Cut) (status []int32, features int, possible bool) {
	if !look.Silent.Intersect(choice.Cover).Empty() {
		return nil, 0, false
	}
	status = slices.Repeat([]int32{forbidden}, len(cut.Fragments))
	if !c.observer.HearsAll() {
		exposed := c.observer.Exposed(look)
		for f, fragment := range cut.Fragments {
			if !slices.ContainsFunc(fragment, exposed.Has) {
				status[f] = optional
			}
		}
	}
	require := func(f int32) {
		status[f] = int32(features)
		features++
	}
	for _, fragment := range look.Fragments {
		f, known := cut.find(fragment)
		if !known {
			return nil, 0, false
		}
		require(f)
	}
	// The other nodes that send do so alone. If they give no cover, a flow must need them.
	alone := c.observer.Cover().Without(look.Silent).Without(look.Fragments.Nodes())
	for _, id := range alone.Members() {
		if choice.Cover.Has(id) {
			status[id] = optional
		} else {
			require(int32(id))
		}
	}
	return status, features, true
}

// groups sort entries by what corrupt nodes would tell of them. Group 0 is for those that stay hidden.
type groups struct {
	observer *adversary.Observer
	watched  topology.Observation
	byKey    map[string]int
	quotas   []int
}

func (c *Catalog) groupsOf(look *adversary.Look) groups {
	g := groups{observer: c.observer, byKey: map[string]int{}, quotas: []int{c.network.Prior.Size() - len(look.Told)}}
	for _, told := range look.Told {
		key := told.Key()
		if g.byKey[key] == 0 {
			g.byKey[key] = len(g.quotas)
			g.quotas = append(g.quotas, 0)
			g.watched = append(g.watched, told.Lanes()...)
		}
		g.quotas[g.byKey[key]]++
	}
	return g
}

// of returns an entry's group, unless the look would have told of the entry and does not.
func (g *groups) of(entry *topology.Session, covert topology.Set) (group int, possible bool) {
	if g.observer.Corrupt.Empty() {
		return 0, true
	}
	told := g.observer.ToldOf(entry, covert, g.watched)
	if len(told) == 0 {
		return 0, true
	}
	group, possible = g.byKey[told[0].Key()]
	return group, possible
}
