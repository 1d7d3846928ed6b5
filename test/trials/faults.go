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
	"github.com/veilhop/veilhop/internal/model/workload"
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

// Hasten lets a share of the causes fire the next epoch at once, as an arrival does that wakes a thread.
func Hasten(share float64) Fault {
	rng := rand.New(rand.NewPCG(1, 4))
	return func(_ topology.Path, causes, effects []time.Duration) []time.Duration {
		for _, at := range causes {
			next, _ := slices.BinarySearch(effects, at)
			if next < len(effects) && rng.Float64() < share {
				effects[next] = at
			}
		}
		return effects
	}
}

// NoDummies leaves out the epochs at which no cause is waiting. Each epoch serves one.
func NoDummies(_ topology.Path, causes, effects []time.Duration) (kept []time.Duration) {
	for _, at := range effects {
		if len(kept) < len(causes) && causes[len(kept)] <= at {
			kept = append(kept, at)
		}
	}
	return kept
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
	return r.edit(t, fault, func(d topology.Draw) []topology.Path { return r.intoCovertRelays(d.Entries, d.Covert) })
}

// AtLastingRelays is like AtRelays, for the flow that lasts alone.
func (r *Trial) AtLastingRelays(t testing.TB, fault Fault) *Trial {
	return r.edit(t, fault, func(d topology.Draw) []topology.Path { return r.intoCovertRelays([]int{d.Lasting.Entry}, d.Covert) })
}

func (r *Trial) intoCovertRelays(entries []int, covert topology.Set) (links []topology.Path) {
	for _, flow := range r.Network.Session(entries).Flows {
		for i, id := range flow.Path.Relays() {
			if covert.Has(id) {
				links = append(links, flow.Path[i:i+2])
			}
		}
	}
	return links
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

// WhereBusy returns a copy of r in which the node at some place on each flow with messages has a fault. At the source the
// causes are made-up messages, periodic or Poisson as the flow's are. At a relay they are the cells that would carry those to it.
func (r *Trial) WhereBusy(t testing.TB, place int, fault Fault) *Trial {
	rng := rand.New(rand.NewPCG(1, 3))
	return r.editSessions(t, func(d topology.Draw, session traffic.Span, times [][]time.Duration) {
		for _, flow := range r.Network.Session(d.Entries).Flows {
			if flow.Traffic == nil || flow.Traffic.Idle() {
				continue
			}
			causes := messages(flow.Traffic, session, rng)
			for _, id := range flow.Path[:place] {
				causes = NoDummies(nil, causes, times[id])
			}
			link, node := flow.Path[max(place-1, 0):place+1], flow.Path[place]
			times[node] = fault(link, causes, slices.Clone(times[node]))
		}
	})
}

func messages(of *workload.Traffic, session traffic.Span, rng *rand.Rand) (times []time.Duration) {
	gap := func() time.Duration {
		if of.Every > 0 {
			return of.Every
		}
		return time.Duration(rng.ExpFloat64() / of.Poisson * float64(time.Second))
	}
	for at := session.Start + time.Duration(rng.Float64()*float64(gap())); at < session.End; at += gap() {
		times = append(times, at)
	}
	return times
}

func (r *Trial) edit(t testing.TB, fault Fault, linksOf func(topology.Draw) []topology.Path) *Trial {
	return r.editSessions(t, func(d topology.Draw, _ traffic.Span, times [][]time.Duration) {
		for _, link := range linksOf(d) {
			times[link[1]] = fault(link, times[link[0]], slices.Clone(times[link[1]]))
		}
	})
}

// editSessions lets change replace each node's times.
func (r *Trial) editSessions(t testing.TB, change func(d topology.Draw, session traffic.Span, times [][]time.Duration)) *Trial {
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
		change(draws[i], session, times)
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
