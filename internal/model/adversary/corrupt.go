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
type Told struct {
	// Path is the part that corrupt nodes on the flow give away, and Whole is set if that ends at the
	// destination. It is empty for a flow that only shares a lane.
	Path  topology.Path
	Whole bool
	// Lanes are the flow's first fragments, in the order of the path, as far as the data depend on them.
	Lanes topology.Observation
	// Rates are those of the lanes, where the look does not imply them.
	Rates []float64
}

// Key returns a string that only equal ones share.
func (t *Told) Key() string {
	kind := byte('p')
	if t.Whole {
		kind = 'w'
	}
	key := append([]byte{kind}, topology.Observation{t.Path}.Key()...)
	key = append(key, t.Lanes.Key()...)
	key = append(key, 0)
	for _, rate := range t.Rates {
		key = binary.BigEndian.AppendUint64(key, math.Float64bits(rate))
	}
	return string(key)
}

// Empty reports whether nothing of the flow is given away.
func (t *Told) Empty() bool { return len(t.Path) == 0 && len(t.Lanes) == 0 }

// told returns what is given away of the flows of a session, leaving out those that stay hidden.
func (o *Observer) told(session *topology.Session, covert topology.Set) []Told {
	if o.Corrupt.Empty() {
		return nil
	}
	fragments := make([][]topology.Path, len(session.Flows))
	for f, flow := range session.Flows {
		fragments[f] = flow.Path.Fragments(covert)
	}
	all := make([]Told, len(session.Flows))
	var watched topology.Observation
	for grew := true; grew; {
		grew = false
		for f, flow := range session.Flows {
			known := len(all[f].Lanes)
			all[f] = o.ToldOf(flow.Path, fragments[f], watched)
			for _, lane := range all[f].Lanes[known:] {
				watched = append(watched, lane)
				grew = true
			}
		}
	}
	return slices.DeleteFunc(all, func(t Told) bool { return t.Empty() })
}

// ToldOf returns what is given away of a path with the given fragments, if the data of corrupt nodes
// depend on the watched lanes.
func (o *Observer) ToldOf(path topology.Path, fragments []topology.Path, watched topology.Observation) (told Told) {
	last := len(path) - 1
	for last >= 0 && !o.Corrupt.Has(path[last]) {
		last--
	}
	if o.Corrupt.Has(path[0]) || last == len(path)-1 {
		told.Path, told.Whole = path, true
	} else if last > 0 {
		told.Path = path[:last+2]
	}
	start := 0
	for i, fragment := range fragments {
		if start < last || o.watches(watched, fragment) {
			told.Lanes = fragments[:i+1]
		}
		start += len(fragment)
	}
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

// toldTooMuch reports whether an attacker would have to guess at some of what was told: a flow that it
// notices only by the epochs that it takes, or a node that it does not hear.
func (o *Observer) toldTooMuch(all []Told) bool {
	return slices.ContainsFunc(all, func(t Told) bool {
		onlyShares := len(t.Path) == 0 || !t.Whole && len(t.Lanes) > 0 && !slices.Contains(t.Path[:len(t.Path)-2], t.Lanes[len(t.Lanes)-1][0])
		unheard := len(t.Path) > 0 && slices.ContainsFunc(t.Path.Senders(), o.Unheard.Has)
		return onlyShares || unheard
	})
}
