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
	// replays is set if the node can be an end of a flow with recordings.
	replays bool
	ports   map[control.Port]bool
}

// outfits is indexed by node.
func outfits(network *spec.Network) []outfit {
	all := make([]outfit, len(network.Nodes))
	for flow := range network.Flows {
		if !flow.IsStream() {
			continue
		}
		source, destination := &all[flow.Path[0]], &all[flow.Path.Destination()]
		destination.streams = true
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
