package public

import (
	"cmp"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// Inside is what the eavesdropper knows of one session beyond the air. It is in inside.json.
type Inside struct {
	// Nodes is present with known: false.
	Nodes *Nodes `json:"adversary,omitempty"`
	// Keys holds the pattern of each marked link.
	Keys []uint64 `json:"mark_keys,omitempty"`
	// Sights holds one for each flow at each corrupt node.
	Sights []Sight `json:"corrupt,omitempty"`
}

// Insides is indexed like Facts.Windows.
type Insides struct {
	Format   int      `json:"format"`
	Sessions []Inside `json:"sessions"`
}

// MostTold bounds the times that one node tells of one session, and MostToldInRun those of all nodes in all sessions.
const (
	MostTold      = 1 << 16
	MostToldInRun = 20_000_000
)

// A Place is what a node knows of a flow's path: the nodes on either side, and at an end the other end and who called.
type Place struct {
	Node string `json:"node"`
	From string `json:"from,omitempty"`
	Next string `json:"next,omitempty"`
	Peer string `json:"peer,omitempty"`
	// Reply is set at the ends of a flow that answers another.
	Reply bool `json:"reply,omitempty"`
}

// Key returns a string that only equal places share.
func (p Place) Key() string {
	key := p.Node + "\t" + p.From + "\t" + p.Next + "\t" + p.Peer
	if p.Reply {
		key += "\treply"
	}
	return key + "\n"
}

// PlaceOn returns that of a flow's i-th node.
func PlaceOn(network *spec.Network, flow *topology.Flow, i int) Place {
	names, last := network.Names(flow.Path), len(flow.Path)-1
	reply := flow.Direction() == workload.Back
	switch i {
	case 0:
		return Place{Node: names[0], Next: names[1], Peer: names[last], Reply: reply}
	case last:
		return Place{Node: names[i], From: names[i-1], Peer: names[0], Reply: reply}
	}
	return Place{Node: names[i], From: names[i-1], Next: names[i+1]}
}

// A Sight is a place, and when data cells reached it, from the start of the session and before the link's own delay.
type Sight struct {
	Place
	Data []time.Duration `json:"data_ns"`
}

// See notes the places of the corrupt nodes. Data returns the times at the i-th node of a flow.
func (in *Inside) See(network *spec.Network, session *topology.Session, data func(flow, i int) []time.Duration) {
	corrupt := in.Adversary(network).Corrupt
	for f, flow := range session.Flows {
		for i, id := range flow.Path {
			if corrupt.Has(id) {
				in.Sights = append(in.Sights, Sight{PlaceOn(network, &flow, i), slices.Sorted(slices.Values(data(f, i)))})
			}
		}
	}
	// The order of the flows is no part of what they know.
	slices.SortFunc(in.Sights, func(a, b Sight) int { return cmp.Or(cmp.Compare(a.Key(), b.Key()), slices.Compare(a.Data, b.Data)) })
}

// Mark returns the one on a link, or the zero value.
func (in *Inside) Mark(network *spec.Network, from, to topology.ID) (mark topology.Mark) {
	marks := &network.Adversary.Marks
	if i := slices.Index(marks.Links, [2]topology.ID{from, to}); i >= 0 && i < len(in.Keys) {
		mark = marks.Mark
		mark.Key = in.Keys[i]
	}
	return mark
}
