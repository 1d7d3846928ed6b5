package adversary

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// Told is what corrupt nodes give away of one flow.
//
// A corrupt node can tell data from dummies, and the times of the data follow every lane before it. So a
// relay gives away the path up to itself and the next node, and an end the whole path. The data also lose
// epochs to every other flow in those lanes, so that flow is given away up to there, and so on upstream.
//
// The data also show which traffic a flow has. An idle flow has none to follow, so a relay gives away only its neighbours.
type Told struct {
	// Path is the part that corrupt nodes on the flow give away, and Whole is set if that ends at the
	// destination. It is empty for a flow that only shares a lane.
	Path  topology.Path
	Whole bool
	// Reply is set if a corrupt end knows that the flow answers another. A relay cannot tell who called.
	Reply bool
	// Traffic is the result of TrafficOf.
	Traffic string
	// Lanes are the flow's first fragments, in the order of the path, as far as the data depend on them.
	Lanes topology.Observation
	// Rates are those of the lanes, where the look does not imply them.
	Rates []float64

	// guessed is set if the flow's traffic keeps an attacker from being sure of all this.
	guessed bool
}

// Key returns a string that only equal ones share.
func (t *Told) Key() string {
	kind := byte('p')
	switch {
	case t.Reply:
		kind = 'r'
	case t.Whole:
		kind = 'w'
	}
	key := append([]byte{kind}, t.Traffic...)
	key = append(key, 0)
	key = append(key, topology.Observation{t.Path}.Key()...)
	key = append(key, t.Lanes.Key()...)
	key = append(key, 0)
	for _, rate := range t.Rates {
		key = binary.BigEndian.AppendUint64(key, math.Float64bits(rate))
	}
	return string(key)
}

// Empty reports whether nothing of the flow is given away.
func (t *Told) Empty() bool { return len(t.Path) == 0 && len(t.Lanes) == 0 }

// toldOfFlow returns what is given away of a flow, if the data of corrupt nodes depend on the watched lanes.
func (o *Observer) toldOfFlow(flow *topology.Flow, covert topology.Set, watched topology.Observation) (told Told) {
	path, idle := flow.Path, IsIdle(flow)
	first, last := slices.IndexFunc(path, o.Corrupt.Has), len(path)-1
	for last >= 0 && !o.Corrupt.Has(path[last]) {
		last--
	}
	switch {
	case first == 0 || last == len(path)-1:
		told.Path, told.Whole, told.Reply = path, true, isReply(flow)
	case last > 0 && idle:
		told.Path = path[first-1 : last+2]
	case last > 0:
		told.Path = path[:last+2]
	}
	fragments, start := path.Fragments(covert), 0
	for i, fragment := range fragments {
		if start < last && !idle || o.watches(watched, fragment) {
			told.Lanes = fragments[:i+1]
		}
		start += len(fragment)
	}
	if told.Empty() {
		return told
	}
	if showsItsCode(flow) {
		told.Path, told.Whole = path, true
	}
	const place = 3 // nodes: a corrupt one and its neighbours
	told.Traffic = TrafficOf(flow)
	told.guessed = flow.HasMessages() && (!idle || len(told.Path) > place || len(told.Lanes) > 0)
	return told
}

// watches reports whether a fragment's lane is among the watched ones. With pooled epochs, a node may have
// one lane for all that start at it.
func (o *Observer) watches(watched topology.Observation, fragment topology.Path) bool {
	return slices.ContainsFunc(watched, func(lane topology.Path) bool {
		return lane[0] == fragment[0] && (o.graph.Pooled || slices.Equal(lane, fragment))
	})
}

func (t *Told) addRates(seen topology.Observation, rates []float64) {
	for _, lane := range t.Lanes {
		t.Rates = append(t.Rates, Roughly(rates[seen.Index(lane)]))
	}
}

// forgetUnheardTail is for a flow that shares no lane. Of its last lane, the adversary learns no unheard
// node beyond those that were told.
func (o *Observer) forgetUnheardTail(told *Told) {
	if len(told.Lanes) == 0 {
		return
	}
	last := len(told.Lanes) - 1
	told.Lanes[last] = slices.DeleteFunc(slices.Clone(told.Lanes[last]), func(id topology.ID) bool {
		return !o.Hears(id) && !slices.Contains(told.Path, id)
	})
}

// toldTooMuch reports whether an attacker would have to guess at some of what was told.
func (o *Observer) toldTooMuch(all []Conversation) bool {
	return pairedByGuess(all) || slices.ContainsFunc(all, func(c Conversation) bool { return slices.ContainsFunc(c, o.needsGuess) })
}

// needsGuess holds for the details of a flow's traffic, for a flow that an attacker notices only by the epochs that it
// takes, and for a node that it does not hear.
func (o *Observer) needsGuess(t Told) bool {
	onlyShares := len(t.Path) == 0 || !t.Whole && len(t.Lanes) > 0 && !slices.Contains(t.Path[:len(t.Path)-2], t.Lanes[len(t.Lanes)-1][0])
	unheard := len(t.Path) > 0 && slices.ContainsFunc(t.Path.Senders(), o.Unheard.Has)
	return t.guessed || onlyShares || unheard
}
