package optimize

import (
	"slices"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A chain is a series of choices, each with one more covert relay or one more node of cover than the last.
// Anonymity and price mostly rise along it.
type chain []topology.Choice

// between returns the strategy that blends a choice with the next.
func (c chain) between(i int, share float64) blend {
	switch share {
	case 0:
		return only(c[i])
	case 1:
		return only(c[i+1])
	}
	return blend{c[i], c[i+1], share}
}

func (c chain) last() topology.Choice { return c[len(c)-1] }

// addingCovert continues a chain by making relays covert, in the given order.
func (c chain) addingCovert(order []topology.ID) chain {
	c = slices.Clone(c)
	for _, id := range order {
		next := c.last()
		next.Covert.Add(id)
		c = append(c, next)
	}
	return c
}

// addingCover continues a chain with cover from some nodes, in the given order.
func (c chain) addingCover(order []topology.ID) chain {
	c = slices.Clone(c)
	for _, id := range order {
		next := c.last()
		next.Cover.Add(id)
		c = append(c, next)
	}
	return c
}

// A family is the chains that are searched, and what they are in words.
type family struct {
	name   string
	chains []chain
}

func reversed(order []topology.ID) []topology.ID {
	order = slices.Clone(order)
	slices.Reverse(order)
	return order
}

// givenCoverFamily keeps the file's cover.
func givenCoverFamily(network *spec.Network) family {
	safest := chain{{Covert: safestSet(network), Cover: network.Cover}}
	if network.Strategy == "" {
		return family{"the file's own", []chain{safest}}
	}
	idlest := byUse(network, network.Relays(), (*topology.Session).Relays)
	visible := chain{{Cover: network.Cover}}
	f := family{"the busiest or the idlest relays covert", []chain{safest, visible.addingCovert(reversed(idlest)), visible.addingCovert(idlest)}}
	if honest, some := honestRelays(network, idlest); some {
		f.chains = append(f.chains, visible.addingCovert(reversed(honest)))
	}
	return f
}

// honestRelays leaves the corrupt ones out of an order, and reports whether it had any. A corrupt relay hides
// nothing by being covert, and may learn more from the lane that it then shares.
func honestRelays(network *spec.Network, order []topology.ID) (honest []topology.ID, some bool) {
	honest = slices.DeleteFunc(slices.Clone(order), network.Adversary.Corrupt.Has)
	return honest, len(honest) < len(order)
}

// autoCoverFamily takes cover from the busiest nodes first, since their silence says most for each cell that it saves.
func autoCoverFamily(network *spec.Network) family {
	cover := reversed(byUse(network, network.Cover, (*topology.Session).Senders))
	safest := chain{{Covert: safestSet(network)}}.addingCover(cover)
	if network.Strategy == "" {
		return family{"the file's covert relays, and cover from the busiest nodes", []chain{safest}}
	}
	idlest := byUse(network, network.Relays(), (*topology.Session).Relays)
	f := family{"the busiest or the idlest relays covert, and once all are, cover from the busiest nodes", []chain{safest}}
	orders := [][]topology.ID{reversed(idlest), idlest}
	if honest, some := honestRelays(network, idlest); some {
		orders = append(orders, reversed(honest))
	}
	for _, order := range orders {
		f.chains = append(f.chains, chain{{}}.addingCovert(order).addingCover(cover))
	}
	if wantsLeastPrice(network) || network.Highest {
		return f
	}
	// Cover costs neither throughput nor delay, so for those it may as well come first.
	f.name = "the busiest or the idlest relays covert, before or after cover from the busiest nodes"
	for _, order := range orders {
		f.chains = append(f.chains, chain{{}}.addingCover(cover).addingCovert(order))
	}
	return f
}

// wantsLeastPrice reports whether the price is the objective, and not just a bound.
func wantsLeastPrice(network *spec.Network) bool {
	return network.AutoCover && network.MaxPrice == 0 && !network.MinimizesDelay()
}
