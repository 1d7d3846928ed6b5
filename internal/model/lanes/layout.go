// Package lanes turns a session and its covert relays into lanes: the one
// description of who transmits what, from which the planner, the simulator and
// the controller all work.
package lanes

import (
	"slices"
	"sync"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Layout is a session laid out for one set of covert relays.
type Layout struct {
	Fragments []Fragment // in the order of the observation, and then those of cover
	Lanes     []Lane
	Flows     []Flow // in the order of the session
}

// A Fragment is a piece of a path that the eavesdropper can follow.
type Fragment struct {
	Nodes topology.Path
	Rate  float64
	// Flow is one of the flows that travel it. Dummies take that flow's route.
	// It is NoFlow for cover.
	Flow int
}

// NoFlow is the flow of a fragment that only gives cover.
const NoFlow = -1

// A Lane is a schedule and a queue at the first node of a fragment.
type Lane struct {
	Node     topology.ID
	Rate     float64
	Schedule schedule.Kind
	Tick     time.Duration
	// OwnShare is the fraction of epochs at which the node's own flows go ahead of
	// the cells that it relays.
	OwnShare float64
	// Fragments has one entry, unless epochs are pooled. Dummies are shared
	// among them in proportion to Shares.
	Fragments []int
	Shares    []float64
	Policy    match.Policy
	// MeanDelay, if set, is the constraint from which the planner must still
	// find the policy's deadline.
	MeanDelay time.Duration
}

// A Flow is a session's flow with the lanes that it passes.
type Flow struct {
	topology.Flow
	// Legs starts at the source. Each later leg starts at a covert relay.
	Legs []Leg
}

// A Leg is a flow's passage along one fragment.
type Leg struct {
	Fragment, Lane, Class int
	// Hops lead from the lane to the node behind the fragment.
	Hops Hops
}

// A Builder lays out the sessions of one network, and remembers lane rates. It is safe for concurrent use.
type Builder struct {
	network *topology.Graph

	mutex sync.Mutex
	rates map[string][]float64
}

const maxRemembered = 100_000 // observations

// NewBuilder returns a Builder for network.
func NewBuilder(network *topology.Graph) *Builder {
	return &Builder{network: network, rates: map[string][]float64{}}
}

// Rates is like the function of that name. The caller must not change the result.
func (b *Builder) Rates(seen topology.Observation) ([]float64, error) {
	key := seen.Key()
	b.mutex.Lock()
	rates, known := b.rates[key]
	b.mutex.Unlock()
	if known {
		return rates, nil
	}
	rates, err := Rates(b.network, seen)
	if err != nil {
		return nil, err
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if len(b.rates) > maxRemembered {
		clear(b.rates)
	}
	b.rates[key] = rates
	return rates, nil
}

// Build lays out a session.
func (b *Builder) Build(session *topology.Session, covert topology.Set) (*Layout, error) {
	seen := session.Observe(covert)
	rates, err := b.Rates(seen)
	if err != nil {
		return nil, err
	}
	l := &Layout{Fragments: make([]Fragment, len(seen)), Flows: make([]Flow, len(session.Flows))}
	laneOf := make([]int, len(seen))
	for f, nodes := range seen {
		id, rate := nodes[0], rates[f]
		// The observation is sorted, so one node's fragments are adjacent.
		if !b.network.Pooled || !covert.Has(id) || f == 0 || seen[f-1][0] != id {
			node := &b.network.Nodes[id]
			l.Lanes = append(l.Lanes, Lane{Node: id, Schedule: node.Schedule, Tick: node.Tick, MeanDelay: node.MeanDelay})
		}
		laneOf[f] = len(l.Lanes) - 1
		lane := &l.Lanes[laneOf[f]]
		lane.Rate += rate
		lane.Fragments, lane.Shares = append(lane.Fragments, f), append(lane.Shares, rate)
		l.Fragments[f] = Fragment{Nodes: nodes, Rate: rate}
	}
	classes := make([][]class, len(l.Lanes))
	relayed := make([]int, len(l.Lanes)) // flows
	for i, flow := range session.Flows {
		l.Flows[i].Flow = flow
		passed := 0
		for _, nodes := range flow.Path.Fragments(covert) {
			leg := Leg{Fragment: seen.Index(nodes), Hops: HopsAlong(b.network, flow.Path[passed:passed+len(nodes)+1])}
			leg.Lane = laneOf[leg.Fragment]
			if passed > 0 {
				relayed[leg.Lane]++
				leg.Class = classify(&classes[leg.Lane], &b.network.Nodes[nodes[0]], flow.Path[:passed])
			}
			l.Fragments[leg.Fragment].Flow = i
			l.Flows[i].Legs = append(l.Flows[i].Legs, leg)
			passed += len(nodes)
		}
	}
	for i, own := range l.Origins() {
		lane := &l.Lanes[i]
		if b.network.Fair && relayed[i] > 0 {
			lane.OwnShare = float64(len(own)) / float64(len(own)+relayed[i])
		}
		lane.Policy = policy(&b.network.Nodes[lane.Node], classes[i])
		if len(classes[i]) == 0 {
			lane.MeanDelay = 0 // nothing waits in a source's lane
		}
	}
	return l, nil
}

// idle returns the nodes of cover that no fragment needs.
func (l *Layout) idle(cover topology.Set) []topology.ID {
	seen := make(topology.Observation, len(l.Fragments))
	for i := range seen {
		seen[i] = l.Fragments[i].Nodes
	}
	return seen.Idle(cover).Members()
}

// AddCover gives a lane of dummies to each node of cover that no fragment needs. Such
// a node shares its cap with nobody, so it changes no other rate.
func (l *Layout) AddCover(network *topology.Graph, cover topology.Set) {
	for _, id := range l.idle(cover) {
		node := &network.Nodes[id]
		l.Lanes = append(l.Lanes, Lane{
			Node: id, Rate: node.Rate, Schedule: node.Schedule, Tick: node.Tick,
			Fragments: []int{len(l.Fragments)}, Shares: []float64{node.Rate}, Policy: match.Strict(match.NoDeadline),
		})
		l.Fragments = append(l.Fragments, Fragment{Nodes: topology.Path{id}, Rate: node.Rate, Flow: NoFlow})
	}
}

// Sending calls each with the cells per second that a fragment puts on the air at each
// of its nodes. A visible relay cannot forward what the link before it has lost.
func Sending(network *topology.Graph, fragment topology.Path, rate float64, each func(topology.ID, float64)) {
	for i, id := range fragment {
		if i > 0 {
			rate *= 1 - network.Link(fragment[i-1], id).Loss
		}
		each(id, rate)
	}
}

// EachSender calls each with the cells per second that a node sends for one fragment, or as cover.
func (l *Layout) EachSender(network *topology.Graph, cover topology.Set, each func(topology.ID, float64)) {
	for _, f := range l.Fragments {
		Sending(network, f.Nodes, f.Rate, each)
	}
	for _, id := range l.idle(cover) {
		each(id, network.Nodes[id].Rate)
	}
}

// OnAir returns the cells per second that all nodes send, cover included.
func (l *Layout) OnAir(network *topology.Graph, cover topology.Set) (total float64) {
	l.EachSender(network, cover, func(_ topology.ID, rate float64) { total += rate })
	return total
}

// Origins returns, for each lane, the flows that start in it.
func (l *Layout) Origins() [][]int {
	origins := make([][]int, len(l.Lanes))
	for i := range l.Flows {
		lane := l.Flows[i].Legs[0].Lane
		origins[lane] = append(origins[lane], i)
	}
	return origins
}

// A class is a flow's rank in each of a relay's priority orders.
type class []int

// classify returns the index in known of the class of a flow that has passed
// the given nodes, adding the class if it is new.
func classify(known *[]class, relay *topology.Node, passed topology.Path) int {
	var c class
	for _, priority := range relay.Priorities {
		rank := slices.IndexFunc(priority.Order, func(id topology.ID) bool { return slices.Contains(passed, id) })
		if rank < 0 {
			rank = len(priority.Order)
		}
		c = append(c, rank)
	}
	if i := slices.IndexFunc(*known, func(k class) bool { return slices.Equal(k, c) }); i >= 0 {
		return i
	}
	*known = append(*known, c)
	return len(*known) - 1
}

// policy has a phase for each pair of a deadline and a priority order.
func policy(relay *topology.Node, classes []class) match.Policy {
	if len(classes) == 0 {
		return match.Strict(match.NoDeadline)
	}
	deadlines := relay.Deadlines
	if len(deadlines) == 0 {
		deadlines = []topology.Deadline{{Limit: match.NoDeadline, Share: 1}}
	}
	var p match.Policy
	for _, deadline := range deadlines {
		if len(classes) == 1 {
			p = append(p, match.Phase{Share: deadline.Share, Deadline: deadline.Limit, Rank: []int{0}})
			continue
		}
		for order, priority := range relay.Priorities {
			phase := match.Phase{Share: deadline.Share * priority.Share, Deadline: deadline.Limit}
			for _, c := range classes {
				phase.Rank = append(phase.Rank, c[order])
			}
			p = append(p, phase)
		}
	}
	return p
}

// Rate returns the epochs per second of all lanes together.
func (l *Layout) Rate() (total float64) {
	for i := range l.Lanes {
		total += l.Lanes[i].Rate
	}
	return total
}

// Phased reports whether l has a tick, a periodic schedule or a batch. Each keeps its phase for a
// whole session, so sessions differ however long they are.
func (l *Layout) Phased() bool {
	return slices.ContainsFunc(l.Lanes, func(lane Lane) bool { return lane.Tick > 0 || lane.Schedule == schedule.Periodic }) ||
		slices.ContainsFunc(l.Flows, func(f Flow) bool {
			return slices.ContainsFunc(f.Legs, func(leg Leg) bool { return slices.ContainsFunc(leg.Hops, func(h Hop) bool { return h.Mix.Batch > 0 }) })
		})
}
