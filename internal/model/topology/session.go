package topology

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/veilhop/veilhop/internal/model/workload"
)

// A Path lists nodes in the order in which a cell passes them.
type Path []ID

// Relays returns the nodes between the source and the destination.
func (p Path) Relays() Path { return p[1 : len(p)-1] }

// Destination returns the last node.
func (p Path) Destination() ID { return p[len(p)-1] }

// Reverses reports whether p leads from the destination of q to its source.
func (p Path) Reverses(q Path) bool { return p[0] == q.Destination() && p.Destination() == q[0] }

// Reversed returns the nodes of p from its destination to its source.
func (p Path) Reversed() Path {
	back := slices.Clone(p)
	slices.Reverse(back)
	return back
}

// Joins reports whether p passes from and later to.
func (p Path) Joins(from, to ID) bool {
	i := slices.Index(p, from)
	return i >= 0 && slices.Contains(p[i+1:], to)
}

// Crosses reports whether p goes straight from one node to the other.
func (p Path) Crosses(link [2]ID) bool {
	i := slices.Index(p, link[1])
	return i > 0 && p[i-1] == link[0]
}

// Senders returns the nodes that transmit the path's cells: all but the destination.
func (p Path) Senders() Path { return p[:len(p)-1] }

// Fragments removes the destination and cuts the path before each covert relay.
func (p Path) Fragments(covert Set) []Path {
	fragments := make([]Path, 0, len(p)-1)
	start, end := 0, len(p)-1
	for i := 1; i < end; i++ {
		if covert.Has(p[i]) {
			fragments, start = append(fragments, p[start:i]), i
		}
	}
	return append(fragments, p[start:end])
}

// Repair is what a user wishes of a flow's forward error correction.
type Repair struct {
	// ResidualLoss is the fraction of cells that may stay lost. Zero turns
	// repair off.
	ResidualLoss float64
	// Latency is how long a datagram may wait for the repair of an earlier one.
	Latency time.Duration
	// LinkLoss is the fraction of cells that each link is expected to lose.
	LinkLoss float64
	// Data and Parity, if set, are the cells of a block, and take the place of ResidualLoss.
	Data, Parity int
}

// On reports whether the flow is repaired.
func (r Repair) On() bool { return r.ResidualLoss > 0 || r.Parity > 0 }

// Written returns the value of fec in a network file.
func (r Repair) Written() string {
	switch {
	case !r.On():
		return "off"
	case r.Parity > 0:
		return fmt.Sprintf("{data: %d, parity: %d, latency: %v}", r.Data, r.Parity, r.Latency)
	case r.LinkLoss > 0:
		return fmt.Sprintf("{residual_loss: %g, latency: %v, link_loss: %g}", r.ResidualLoss, r.Latency, r.LinkLoss)
	}
	return fmt.Sprintf("{residual_loss: %g, latency: %v}", r.ResidualLoss, r.Latency)
}

// A Flow is the data that travels on one path. It is synthetic unless it is a
// tunnel or carries a tunnel's replies.
type Flow struct {
	Path Path
	// Traffic is nil if the source always has data. For a tunnel it is what to expect.
	Traffic *workload.Traffic
	// Partner is how many places later in its session the flow with its replies comes. It is negative
	// in that flow, and zero in one that talks only one way.
	Partner int
	// Listen and Deliver are the two ends of a tunnel, which carries UDP unless TCP is set.
	Listen, Deliver string
	TCP             bool
	// Answers is the Listen address of the tunnel whose replies this flow carries.
	Answers string
	Repair  Repair
}

// Synthetic reports whether the source makes up the flow's data.
func (f *Flow) Synthetic() bool { return f.Listen == "" && f.Answers == "" }

// HasMessages reports whether an application, real or made up, decides when the flow has data.
func (f *Flow) HasMessages() bool { return !f.Synthetic() || f.Traffic != nil }

// IsStream reports whether the flow carries datagrams: an application's, or synthetic ones with repair.
func (f *Flow) IsStream() bool { return f.HasMessages() || f.Repair.On() }

// Direction says which side of its traffic the flow carries.
func (f *Flow) Direction() workload.Direction {
	if f.Partner < 0 {
		return workload.Back
	}
	return workload.Forth
}

// A Session (S) is the set of paths in use: the secret.
type Session struct {
	Probability float64
	Flows       []Flow
}

// Relays returns the nodes that are inside one of the session's paths.
func (s *Session) Relays() Set {
	var relays Set
	for i := range s.Flows {
		relays.Add(s.Flows[i].Path.Relays()...)
	}
	return relays
}

// Senders returns the nodes that transmit a flow of the session.
func (s *Session) Senders() (senders Set) {
	for i := range s.Flows {
		senders.Add(s.Flows[i].Path.Senders()...)
	}
	return senders
}

// A Choice is what a strategy draws for a session. Nodes of Cover that the session needs give none.
type Choice struct{ Covert, Cover Set }

// A Draw is a session and the choice for it.
type Draw struct {
	// Entries name the session within its prior, in ascending order.
	Entries []int
	Choice
	// Own is nil unless cover belongs to each flow. It then holds each entry's place in its row of the strategy.
	Own []int
	// Lasting is the zero value unless one flow lasts.
	Lasting Lasting
}

// Equal reports whether two draws are the same in every respect.
func (d Draw) Equal(other Draw) bool {
	return slices.Equal(d.Entries, other.Entries) && d.Choice == other.Choice && slices.Equal(d.Own, other.Own) && d.Lasting == other.Lasting
}

// Lasting says which flow of a session goes on from session to session.
type Lasting struct {
	// Entry is one of the session's.
	Entry int
	// Age counts the flow's sessions, from 1 in its first.
	Age int
}

// AddReply adds a flow for the replies of the last one, along the same nodes.
func (s *Session) AddReply() {
	forth := &s.Flows[len(s.Flows)-1]
	forth.Partner = 1
	s.Flows = append(s.Flows, Flow{Path: forth.Path.Reversed(), Partner: -1})
}

// PairReplies gives each tunnel a path back, if the session has one that answers
// no other tunnel. A path that is no tunnel itself is preferred.
func (s *Session) PairReplies() {
	for _, tunnel := range s.Flows {
		var back *Flow
		for i := range s.Flows {
			f := &s.Flows[i]
			if tunnel.Listen != "" && f.Answers == "" && f.Path.Reverses(tunnel.Path) && (back == nil || back.Listen != "" && f.Listen == "") {
				back = f
			}
		}
		if back != nil {
			back.Answers = tunnel.Listen
			back.TCP = back.TCP || tunnel.TCP && back.Listen == ""
		}
	}
}

// Key returns a string that two sessions share if they have the same paths, with the same traffic and the same sides calling.
func (s *Session) Key() string {
	var flows []string
	for _, flow := range s.Flows {
		flows = append(flows, fmt.Sprint(flow.Path, flow.Direction(), flow.Traffic))
	}
	slices.Sort(flows)
	return strings.Join(slices.Compact(flows), "\n")
}

// An Observation (Ŝ) is a sorted set of fragments.
type Observation []Path

// Observe returns the paper's T(S, B): what an eavesdropper sees of s, cover aside.
func (s *Session) Observe(covert Set) Observation {
	fragments := s.Flows[0].Path.Fragments(covert)
	for i := range s.Flows[1:] {
		fragments = append(fragments, s.Flows[i+1].Path.Fragments(covert)...)
	}
	return distinct(fragments)
}

// Idle returns the nodes of cover that are in no fragment of o. Each of them adds
// the fragment of itself alone.
func (o Observation) Idle(cover Set) Set {
	for _, fragment := range o {
		cover.Remove(fragment...)
	}
	return cover
}

// Beyond returns o without the fragments that cover would put there anyway. Two
// sessions look the same on the air exactly if this is the same for both. It reuses o.
func (o Observation) Beyond(cover Set) Observation {
	for _, fragment := range o {
		if len(fragment) > 1 {
			cover.Remove(fragment...)
		}
	}
	return slices.DeleteFunc(o, func(fragment Path) bool { return len(fragment) == 1 && cover.Has(fragment[0]) })
}

func distinct(paths []Path) Observation {
	slices.SortFunc(paths, slices.Compare)
	return slices.CompactFunc(paths, slices.Equal)
}

// Index returns the position of a fragment of o.
func (o Observation) Index(fragment Path) int {
	i, _ := slices.BinarySearchFunc(o, fragment, slices.Compare)
	return i
}

// Key returns a string that only equal observations share.
func (o Observation) Key() string {
	key := make([]byte, 0, 64)
	for _, fragment := range o {
		for _, id := range fragment {
			key = append(key, byte(id>>8)+1, byte(id))
		}
		key = append(key, 0)
	}
	return string(key)
}

// Joins reports whether a fragment of o passes from and later to.
func (o Observation) Joins(from, to ID) bool {
	return slices.ContainsFunc(o, func(fragment Path) bool { return fragment.Joins(from, to) })
}

// Nodes returns those that are in a fragment of o.
func (o Observation) Nodes() (nodes Set) {
	for _, fragment := range o {
		nodes.Add(fragment...)
	}
	return nodes
}
