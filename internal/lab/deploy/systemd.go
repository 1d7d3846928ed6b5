package deploy

import (
	"fmt"
	"net"
	"net/netip"
	"path/filepath"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/node/settings"
)

// Systemd writes a unit into each node's folder, and returns warnings.
func Systemd(dir string, file *netfile.File, options settings.Options) (warnings []string, err error) {
	places, err := hostPlaces(file.Network)
	if err != nil {
		return nil, err
	}
	options.Multicast = file.Multicast
	if file.Nodes[0].Address == "" {
		warnings = append(warnings, "no node has an address, so all are placed on this host's loopback")
	}
	if ip, _ := netip.ParseAddr(places[0].Host); ip.IsLoopback() && file.Multicast {
		options.Multicast, warnings = false, append(warnings, "loopback cannot multicast, so the nodes use fanout")
	}
	if err := checkPorts(file.Network, places, options); err != nil {
		return nil, err
	}
	services, err := write(dir, file, places, options)
	for i := 0; i < len(services) && err == nil; i++ {
		s := services[i]
		err = render(filepath.Join(settings.NodeDir(dir, s.Slug), "veilhop-"+s.Slug+".service"), "node.service", s)
	}
	return warnings, err
}

func hostPlaces(network *spec.Network) ([]settings.Place, error) {
	var places []settings.Place
	for i, node := range network.Nodes {
		if first := &network.Nodes[0]; (node.Address == "") != (first.Address == "") {
			return nil, fmt.Errorf("of %s and %s only one has an address; give one to every node", first.Name, node.Name)
		}
		place := settings.Place{Host: "127.0.0.1", Port: netfile.DefaultPort + settings.Ports*i, Management: node.Management}
		if node.Address != "" {
			place.Host, _, _ = net.SplitHostPort(node.Address) // netfile has checked it
			place.Port = int(settings.Port(node.Address))
		}
		places = append(places, place)
	}
	return places, nil
}

func checkPorts(network *spec.Network, places []settings.Place, options settings.Options) error {
	for i, a := range places {
		for j, b := range places[:i] {
			names := network.Nodes[j].Name + " and " + network.Nodes[i].Name
			if options.Multicast && (a.Host == b.Host || a.Port != b.Port) {
				return fmt.Errorf("medium: multicast needs each node on a host of its own and all on one port, which %s are not", names)
			}
			if a.Host == b.Host && max(a.Port-b.Port, b.Port-a.Port) < settings.Ports {
				return fmt.Errorf("%s share the host %s, so their ports must be at least %d apart; write address: HOST:PORT", names, a.Host, settings.Ports)
			}
		}
	}
	return nil
}
