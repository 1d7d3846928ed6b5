package conductor

import (
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// infiltrate adds what the eavesdropper does, in a session of the given length.
func (p Parts) infiltrate(network *spec.Network, inside *public.Inside, length time.Duration) {
	corrupt := inside.Adversary(network).Corrupt
	for id := range p.Nodes {
		part := &p.Nodes[id]
		if corrupt.Has(topology.ID(id)) {
			part.Tells = int(min(100+1.2*part.HeardRate*length.Seconds(), public.MostTold))
		}
		for i, route := range part.Routes {
			from, _ := network.Lookup(route.From)
			part.Routes[i].Mark = inside.Mark(network, from, topology.ID(id))
		}
	}
}
