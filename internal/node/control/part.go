// Package control is the protocol between the controller and the nodes. At each
// change of session every node gets one message of the same size, which holds
// its own part and nothing else.
package control

import (
	"net/netip"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/pkg/wire"
)

// A Part is what one node does in a session. It holds until another replaces it.
// A part without lanes and routes keeps the node silent.
type Part struct {
	Session uint32    `json:"session"`
	Start   time.Time `json:"start"`
	// Tap, if valid, gets a copy of every cell before the neighbours do.
	Tap netip.AddrPort `json:"tap"`
	// HeardRate is the sum of the caps of the nodes that this one hears.
	HeardRate float64 `json:"heard_rate"`
	// Tick is the node's own. Segmented is set if any node of the network has one, and
	// lets cells that leave together share a send.
	Tick      time.Duration `json:"tick"`
	Segmented bool          `json:"segmented"`
	// Streams is set if a stream ends at the node in any session of the prior.
	Streams bool `json:"streams"`
	// Poll is set if messages start or end at the node in any session of the prior. It is the time between two
	// ticks of the gateway, and with Streams the longest between two reads of the socket.
	Poll time.Duration `json:"poll,omitzero"`
	// Feeds lets the paced thread play the node's made-up traffic before each epoch, so that Poll can be SlowPoll.
	// It follows from the prior and from what the plan shows.
	Feeds bool `json:"feeds,omitzero"`
	// Tells, for a corrupt node, is how many data cells it is to note the arrival of.
	Tells int `json:"tells,omitzero"`
	// Mix holds back the cells that are forwarded. Deadline counts from their release.
	Mix           match.Mix     `json:"mix"`
	Deadline      time.Duration `json:"deadline"`
	PredictedLoss float64       `json:"predicted_loss"`
	// Air and Relaying say which cells count for the figures: of all that are sent, and of those that are relayed.
	Air      steady.Window `json:"air"`
	Relaying steady.Window `json:"relaying"`
	Lanes    []Lane        `json:"lanes"`
	// Routes is indexed by the label in a cell's header.
	Routes []Route `json:"routes"`
	Ends   []End   `json:"ends"`
	// Carry is set in every session of a network in which a flow lasts.
	Carry *Carry `json:"carry,omitempty"`
}

// Forwards reports whether the node is a visible relay.
func (p *Part) Forwards() bool {
	return slices.ContainsFunc(p.Routes, func(r Route) bool { return r.Action == Forward })
}

// LeastPoll is the shortest Poll, and the gateway's own for a stream that needs none.
const LeastPoll = time.Millisecond

// SlowPoll is the Poll of a part with Feeds. No message waits for it. It keeps the counts fresh, and the rings from filling.
const SlowPoll = 40 * time.Millisecond

// A Hop is a neighbour, and the label of a route there. The zero value is for cover: no neighbour can
// open its cells, so none learns that the node is on no path.
type Hop struct {
	To    string `json:"to"`
	Label uint16 `json:"label"`
}

// A Lane is a schedule and its queue.
type Lane struct {
	Rate     float64       `json:"rate"`
	Schedule schedule.Kind `json:"schedule"`
	Policy   match.Policy  `json:"policy"`
	// OwnShare is the fraction of epochs at which the node's own flows go first.
	OwnShare float64 `json:"own_share"`
	// A dummy takes one of Dummies, in proportion to Shares.
	Dummies []Hop     `json:"dummies"`
	Shares  []float64 `json:"shares"`
}

// An Action is what a node does with the cells of a route.
type Action string

// The actions of a visible relay, a covert relay and a destination.
const (
	Forward Action = "forward"
	Queue   Action = "queue"
	Deliver Action = "deliver"
)

// A Route is one flow's passage through a node.
type Route struct {
	From   string `json:"from"`
	Action Action `json:"action"`
	// Mark and then Link are applied to each cell as it arrives.
	Mark  topology.Mark `json:"mark,omitzero"`
	Link  topology.Link `json:"link,omitzero"`
	Next  Hop           `json:"next,omitzero"`
	Lane  int           `json:"lane,omitzero"`
	Class int           `json:"class,omitzero"`
	End   int           `json:"end,omitzero"`
}

// An End is the source or the destination of a flow.
type End struct {
	Source bool     `json:"source"`
	Key    wire.Key `json:"key"`
	// Lane and Next apply at a source.
	Lane int `json:"lane"`
	Next Hop `json:"next"`
	// Window says which cells count for the flow's figures, by the time at which they are sent.
	Window steady.Window `json:"window"`
	// Stream is nil for a synthetic flow without repair.
	Stream *Stream `json:"stream"`
}

// A Stream describes a flow that carries messages, or is repaired.
type Stream struct {
	// Peer is the node at the other end.
	Peer string `json:"peer"`
	// Listen, Deliver and Answers are those of topology.Flow.
	Listen  netip.AddrPort `json:"listen"`
	Deliver netip.AddrPort `json:"deliver"`
	Answers netip.AddrPort `json:"answers"`
	// TCP is set for both flows of a tunnel that carries connections.
	TCP  bool        `json:"tcp,omitzero"`
	Code repair.Code `json:"code"`
	// Wait is how long a message may wait at the source.
	Wait     time.Duration  `json:"wait,omitzero"`
	Counting tally.Counting `json:"counting,omitzero"`
	Script   `json:"script,omitzero"`
}

// IsTunnel reports whether the flow carries the datagrams of real programs, or the replies to them.
func (s *Stream) IsTunnel() bool { return s.Listen.IsValid() || s.Answers.IsValid() }

// A Script is the made-up traffic of a flow. It is zero for a tunnel, and for a source that always has data.
type Script struct {
	Traffic *workload.Traffic `json:"traffic"`
	// Library is the name of the traffic's, which came with a Setup.
	Library   string             `json:"library,omitzero"`
	Direction workload.Direction `json:"direction"`
	// Seed is fresh for each session. The two flows of a conversation share it, and know each other by it.
	Seed uint64 `json:"seed"`
}

// A Port is a tunnel's listen address. A UDP tunnel also takes the TCP port, for files.
type Port struct {
	Address netip.AddrPort `json:"address"`
	TCP     bool           `json:"tcp,omitzero"`
}
