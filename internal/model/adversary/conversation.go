package adversary

import (
	"encoding/binary"
	"slices"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Conversation is what corrupt nodes give away of a flow and of its replies, leaving out either if it stays hidden.
// The two are told together, since replies follow what they answer.
type Conversation []Told

// Key returns a string that only equal ones share, whatever the order of their flows.
func (c Conversation) Key() string {
	keys := make([]string, len(c))
	for i := range c {
		keys[i] = c[i].Key()
	}
	slices.Sort(keys)
	whole := []byte{'c', byte(len(c))}
	for _, key := range keys {
		whole = binary.AppendUvarint(whole, uint64(len(key)))
		whole = append(whole, key...)
	}
	return string(whole)
}

// Lanes returns those of all its flows.
func (c Conversation) Lanes() (lanes topology.Observation) {
	for i := range c {
		lanes = append(lanes, c[i].Lanes...)
	}
	return lanes
}

// told returns what is given away of a session.
func (o *Observer) told(session *topology.Session, covert topology.Set) []Conversation {
	if o.Corrupt.Empty() {
		return nil
	}
	var watched topology.Observation
	for {
		all, before := o.ToldOf(session, covert, watched), len(watched)
		for _, conversation := range all {
			for _, lane := range conversation.Lanes() {
				if !slices.ContainsFunc(watched, func(known topology.Path) bool { return slices.Equal(known, lane) }) {
					watched = append(watched, lane)
				}
			}
		}
		if len(watched) == before {
			return all
		}
	}
}

// ToldOf returns what is given away of some flows, if the data of corrupt nodes depend on the watched
// lanes. It leaves out the conversations that stay hidden.
func (o *Observer) ToldOf(session *topology.Session, covert topology.Set, watched topology.Observation) (all []Conversation) {
	for f := range session.Flows {
		if isReply(&session.Flows[f]) {
			continue
		}
		flows := []*topology.Flow{&session.Flows[f]}
		if flows[0].Partner > 0 {
			flows = append(flows, &session.Flows[f+flows[0].Partner])
		}
		conversation := o.conversation(flows, covert, watched)
		if len(conversation) > 0 {
			all = append(all, conversation)
		}
	}
	return all
}

func (o *Observer) conversation(flows []*topology.Flow, covert topology.Set, watched topology.Observation) (c Conversation) {
	for _, flow := range flows {
		told := o.toldOfFlow(flow, covert, watched)
		if !told.Empty() {
			c = append(c, told)
		}
	}
	if len(c) == 0 || !waitsForPartner(flows[0]) {
		return c
	}
	// Each side waits for the other, so the data in any of the lanes depend on them all.
	c = c[:0]
	for _, flow := range flows {
		c = append(c, o.toldOfFlow(flow, covert, flow.Path.Fragments(covert)))
	}
	return c
}

// pairedByGuess reports whether two conversations pass a corrupt relay between the same neighbours. An attacker
// would then have to guess which replies answer which flow.
func pairedByGuess(all []Conversation) bool {
	var places [][3]topology.ID
	for _, conversation := range all {
		for _, told := range conversation {
			if len(conversation) == 1 || told.Whole || len(told.Path) < 3 {
				continue
			}
			place := [3]topology.ID(told.Path[len(told.Path)-3:])
			if slices.Contains(places, place) {
				return true
			}
			places = append(places, place)
		}
	}
	return false
}
