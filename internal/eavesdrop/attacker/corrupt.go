package attacker

import (
	"math"
	"slices"
	"strings"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// An informant weighs the looks by what corrupt nodes tell. Their places rule most looks out. Among the rest,
// the times of the data say which channels lie upstream, since covert relays only blur them.
type informant struct {
	*pairs.Set
	// byPlaces holds the looks in which the corrupt nodes have some places, and trails each look's.
	byPlaces map[string][]int
	trails   [][]trail
}

// A trail is the channels that a corrupt node's data has passed, before the node that it comes from.
type trail struct {
	place    string
	upstream []upstream
}

// An upstream channel sent each cell from earliest to latest before the corrupt node got it, through so many queues.
type upstream struct {
	node             topology.ID
	earliest, latest time.Duration
	queues           int
}

func newInformant(set *pairs.Set, cases *law.Listing) *informant {
	n, in := set.Network, &informant{Set: set, byPlaces: map[string][]int{}, trails: make([][]trail, len(cases.Looks))}
	for look, class := range cases.Looks {
		alike := class.Cases
		d, places := cases.Draw(alike[0]), []string(nil)
		for _, flow := range n.Session(d.Entries).Flows {
			for i, id := range flow.Path {
				if n.Adversary.Corrupt.Has(id) {
					t := trail{public.PlaceOn(n, flow.Path, i).Key(), in.before(flow.Path[:i], d.Covert)}
					places, in.trails[look] = append(places, t.place), append(in.trails[look], t)
				}
			}
		}
		slices.Sort(places)
		in.byPlaces[strings.Join(places, "")] = append(in.byPlaces[strings.Join(places, "")], look)
	}
	return in
}

// before takes a path up to the node that the data comes from.
func (in *informant) before(path topology.Path, covert topology.Set) (all []upstream) {
	var u upstream
	for i := len(path) - 1; i > 0; i-- {
		link, relay := in.Network.Link(path[i-1], path[i]), &in.Network.Nodes[path[i]]
		u.node, u.earliest, u.latest = path[i-1], u.earliest+max(link.Delay-link.Jitter, 0), u.latest+link.Delay+link.Jitter+4*pairs.Forwarding
		if covert.Has(path[i]) {
			u.latest, u.queues = u.latest+max(relay.LongestDeadline(), 3*relay.MeanDelay), u.queues+1
		} else {
			u.latest += 3 * relay.Mix.Mean()
		}
		if in.Network.Adversary.Hears(u.node) && !in.Channels[u.node].Periodic() { // whose cells all look alike
			all = append(all, u)
		}
	}
	return all
}

// weigh returns the logarithm of the Bayes factor of each look that is not ruled out, from the start of a session.
func (in *informant) weigh(inside *public.Inside, epochs [][]time.Duration, start, length time.Duration) map[int]float64 {
	type question struct {
		sight int
		upstream
	}
	places, answers, looks := "", map[question]float64{}, map[int]float64{}
	for _, sight := range inside.Sights {
		places += sight.Key()
	}
	for _, look := range in.byPlaces[places] {
		looks[look] = 0
		for i, sight := range inside.Sights {
			best := math.Inf(-1)
			for _, t := range in.trails[look] {
				sum := 0.0
				for k := 0; t.place == sight.Key() && k < len(t.upstream); k++ {
					q := question{i, t.upstream[k]}
					if _, known := answers[q]; !known {
						answers[q] = q.follows(traffic.Between(sight.Data, q.latest, max(length, q.latest)), traffic.Between(epochs[q.node], start, start+length), start, length)
					}
					sum += answers[q]
				}
				if t.place == sight.Key() {
					best = max(best, sum)
				}
			}
			looks[look] += best
		}
	}
	return looks
}

// follows weighs that some data came through the channel. Each data cell then has its own among those
// that were sent a little earlier, less those that it pushed aside in the queues.
func (u upstream) follows(data, sent []time.Duration, start, length time.Duration) float64 {
	const blurred = 0.02 // the chance that nothing shows, as behind a regular schedule
	width, seen := u.latest-u.earliest, 0
	for _, at := range data {
		seen += len(traffic.Between(sent, start+at-u.latest, start+at-u.earliest))
	}
	cells := float64(len(data))
	expected := cells * float64(len(sent)) * float64(width) / float64(length)
	odds := []float64{math.Log(blurred)}
	for _, share := range [...]float64{1, 0.6, 0.35, 0.2, 0.12} {
		extra := cells * share / math.Sqrt(float64(max(u.queues, 1)))
		odds = append(odds, math.Log((1-blurred)/5)+(float64(seen)-expected-extra/2)*extra/(expected+1))
	}
	return min(floats.LogSumExp(odds), mostNats)
}
