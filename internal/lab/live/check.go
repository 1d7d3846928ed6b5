package live

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Linux gives a bridge 1023 ports. Docker's networks here have room for 500 containers.
const mostNamespaces, mostContainers = 1023, 500

// Check refuses a network that cannot run in the given place.
func Check(network *spec.Network, net string) error {
	if most := map[string]int{Netns: mostNamespaces, Docker: mostContainers}[net]; most > 0 && len(network.Nodes) > most {
		return fmt.Errorf("the network has %d nodes, and --net %s holds %d; use --net loopback or hosts", len(network.Nodes), net, most)
	}
	for s := range network.Prior.Entries() {
		flows := network.Prior.Entries()[s].Flows
		for first := range flows {
			for at, steps := first, 0; at >= 0 && flows[at].Listen != "" && steps < len(flows); steps++ {
				from := &flows[at]
				if at = slices.IndexFunc(flows, func(to topology.Flow) bool { return feeds(from, &to, net) }); at == first {
					return fmt.Errorf("the tunnel on path %s delivers to %s, from where each datagram comes back to its own listen address %s for ever; give deliver the server's port",
						network.List(flows[first].Path), flows[first].Deliver, flows[first].Listen)
				}
			}
		}
	}
	return nil
}

// feeds reports whether what one tunnel delivers enters another.
func feeds(from, to *topology.Flow, net string) bool {
	deliver, _ := netip.ParseAddrPort(from.Deliver) // an empty one is not valid
	listen, _ := netip.ParseAddrPort(to.Listen)
	if !listen.IsValid() || deliver.Port() != listen.Port() {
		return false
	}
	if local := deliver.Addr().IsLoopback() || deliver.Addr().IsUnspecified(); !local {
		return deliver == listen
	}
	return (net == Loopback || from.Path.Destination() == to.Path[0]) && (deliver == listen || listen.Addr().IsUnspecified())
}
