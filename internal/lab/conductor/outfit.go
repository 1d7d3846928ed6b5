package conductor

import (
	"net/netip"
	"time"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/control"
)

// An outfit is what a node needs in order to be ready for every session of the prior. The eavesdropper
// knows the prior, so an outfit gives nothing away.
type outfit struct {
	// streams is set if one can end at the node, messages if some can start or end there, and tunnels if those can be a real program's.
	streams, messages, tunnels bool
	// decodes is set if a stream there can make its destination hold cells back, for their repair or their order.
	decodes bool
	// replays is set if the node can be an end of a flow with recordings.
	replays bool
	ports   map[control.Port]bool
}

// outfits is indexed by node.
func outfits(network *spec.Network) []outfit {
	all := make([]outfit, len(network.Nodes))
	reorders := network.HasMix() || hasJitter(network)
	for flow := range network.Flows {
		if !flow.IsStream() {
			continue
		}
		source, destination := &all[flow.Path[0]], &all[flow.Path.Destination()]
		destination.streams = true
		if reorders || flow.Repair.On() {
			source.decodes, destination.decodes = true, true
		}
		if flow.HasMessages() {
			source.messages, destination.messages = true, true
		}
		if !flow.Synthetic() {
			source.tunnels, destination.tunnels = true, true
		} else if flow.Traffic != nil && flow.Traffic.Library != nil {
			source.replays, destination.replays = true, true
		}
		if flow.Listen != "" {
			source.listen(flow)
		}
	}
	return all
}

func hasJitter(network *spec.Network) bool {
	for id, node := range network.Nodes {
		for _, to := range node.Neighbours {
			if network.Link(topology.ID(id), to).Jitter > 0 {
				return true
			}
		}
	}
	return false
}

// setClocks sets Feeds and Poll, for a node with the given cap whose lanes and routes are complete.
func (o *outfit) setClocks(part *control.Part, rate float64) {
	part.Feeds, part.Poll = o.feeds(part, rate), control.SlowPoll
	if !part.Feeds {
		part.Poll = o.poll(rate, part.HeardRate)
	}
}

// feeds reports whether the paced thread can play the node's traffic before each epoch. The work must come in
// short steps, which a block of parity does not. At a visible relay, it would show in the cells that have to wait for it.
func (o *outfit) feeds(part *control.Part, rate float64) bool {
	switch {
	case !o.messages || o.tunnels || o.decodes:
		return false
	case len(part.Lanes) == 0:
		return true
	}
	cheaperThanPolling := rate*control.LeastPoll.Seconds() <= 1
	return cheaperThanPolling && part.Tick == 0 && !part.Forwards()
}

// poll returns the Poll of a node with the given cap, that hears so many cells in a second. A message then
// waits for the daemon a small part of what it waits for the lanes.
func (o *outfit) poll(rate, heardRate float64) time.Duration {
	const longest = 10 * time.Millisecond // well within the time that the controller allows for a session to close
	switch {
	case o.tunnels:
		return control.LeastPoll
	case !o.messages:
		return 0
	}
	seconds := min(1/(64*rate), 1/(2*heardRate), longest.Seconds())
	return max(time.Duration(seconds*float64(time.Second)), control.LeastPoll)
}

func (o *outfit) listen(flow *topology.Flow) {
	if o.ports == nil {
		o.ports = map[control.Port]bool{}
	}
	o.ports[control.Port{Address: address(flow.Listen), TCP: flow.TCP}] = true
}

// address parses one that netfile has checked. An empty one gives the zero value.
func address(text string) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(text)
	return parsed
}
