package trials

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/pkg/wire"
)

// A Fault returns the times of a node's cells in one session, if they depend on the causes.
type Fault func(link topology.Path, causes, effects []time.Duration) []time.Duration

// Delay makes each epoch that comes within 60 µs after a cause leave so much later.
func Delay(by time.Duration) Fault {
	return func(_ topology.Path, causes, effects []time.Duration) []time.Duration {
		for i, at := range effects {
			if next, _ := slices.BinarySearch(causes, at); next > 0 && at-causes[next-1] < 60*time.Microsecond {
				effects[i] += by
			}
		}
		slices.Sort(effects)
		return effects
	}
}

// Move takes a share of the epochs to anywhere within a lag after a cause.
func Move(share float64, within time.Duration) Fault {
	rng := rand.New(rand.NewPCG(1, 1))
	return func(_ topology.Path, causes, effects []time.Duration) []time.Duration {
		for i := range effects {
			if len(causes) > 0 && rng.Float64() < share {
				effects[i] = causes[rng.IntN(len(causes))] + time.Duration(rng.Int64N(int64(within)))
			}
		}
		slices.Sort(effects)
		return effects
	}
}

// Planted is the leak of which the sensitivity speaks.
func Planted(meter *measure.Meter, leak measure.Leak, seed uint64) Fault {
	rng := rand.New(rand.NewPCG(seed, 2))
	return func(link topology.Path, causes, effects []time.Duration) []time.Duration {
		meter.Along(link, func(p, _, _ int) { effects = meter.Plant(leak, p, causes, effects, rng) })
		return effects
	}
}

// AtRelays returns a copy of r in which each covert relay of the true paths has a fault, caused
// by the node before it.
func (r *Trial) AtRelays(t testing.TB, fault Fault) *Trial {
	return r.edit(t, fault, func(d topology.Draw) (links []topology.Path) {
		for _, flow := range r.Network.Session(d.Entries).Flows {
			for i, id := range flow.Path.Relays() {
				if d.Covert.Has(id) {
					links = append(links, flow.Path[i:i+2])
				}
			}
		}
		return links
	})
}

// Everywhere is like AtRelays, for every link in every session.
func (r *Trial) Everywhere(t testing.TB, fault Fault) *Trial {
	return r.edit(t, fault, func(topology.Draw) (links []topology.Path) {
		for from, node := range r.Network.Nodes {
			for _, to := range node.Neighbours {
				links = append(links, topology.Path{topology.ID(from), to})
			}
		}
		return links
	})
}

// OnLinks is like AtRelays, for the links along some nodes in every session.
func (r *Trial) OnLinks(t testing.TB, fault Fault, names ...string) *Trial {
	var links []topology.Path
	for i := 1; i < len(names); i++ {
		from, _ := r.Network.Lookup(names[i-1])
		to, _ := r.Network.Lookup(names[i])
		links = append(links, topology.Path{from, to})
	}
	return r.edit(t, fault, func(topology.Draw) []topology.Path { return links })
}

func (r *Trial) edit(t testing.TB, fault Fault, linksOf func(topology.Draw) []topology.Path) *Trial {
	draws, err := r.Truth.Resolve(r.Network)
	must(t, err)
	heard := traffic.New(r.Network, r.Facts)
	for _, s := range r.Heard {
		heard.Add(s)
	}
	all, edited := heard.Take(), *r
	edited.Heard = nil
	for i, session := range heard.Sessions {
		times := make([][]time.Duration, len(all))
		for id := range all {
			times[id] = traffic.Between(all[id], session.Start, session.End)
		}
		for _, link := range linksOf(draws[i]) {
			times[link[1]] = fault(link, times[link[0]], slices.Clone(times[link[1]]))
		}
		for id, node := range r.Network.Nodes {
			channel, start := r.Facts.Channels[node.Name], r.Facts.Windows[0].Start.UnixNano()
			for _, at := range times[id] {
				edited.Heard = append(edited.Heard, traffic.Sighting{UnixNano: start + int64(at), From: channel, Bytes: wire.CellSize})
			}
		}
	}
	slices.SortFunc(edited.Heard, func(a, b traffic.Sighting) int { return cmp.Compare(a.UnixNano, b.UnixNano) })
	return &edited
}
