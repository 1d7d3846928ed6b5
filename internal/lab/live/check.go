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
		if err := checkListeners(network, flows, net); err != nil {
			return err
		}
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

// checkListeners refuses two tunnels of one session that need the same port in the same place.
func checkListeners(network *spec.Network, flows []topology.Flow, net string) error {
	for i, first := range flows {
		for _, second := range flows[i+1:] {
			together := net == Loopback || first.Path[0] == second.Path[0]
			if together && overlap(first.Listen, second.Listen) {
				return fmt.Errorf("the tunnels on the paths %s and %s would listen on %s and %s at once; give one another port, or another session",
					network.List(first.Path), network.List(second.Path), first.Listen, second.Listen)
			}
		}
	}
	return nil
}

// overlap reports whether one host cannot listen on both addresses.
func overlap(first, second string) bool {
	a, _ := netip.ParseAddrPort(first) // an empty one is not valid
	b, _ := netip.ParseAddrPort(second)
	if !a.IsValid() || !b.IsValid() || a.Port() != b.Port() {
		return false
	}
	return a == b || a.Addr().IsUnspecified() || b.Addr().IsUnspecified()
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
