package sim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/replay"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// Bare replays exchanges in turns for so many steps, and until some have ended, with no defence: each message crosses the links of its direction at once,
// with their delay, jitter and loss, and meets no limit on the rate.
func Bare(traffic *workload.Traffic, links [2]lanes.Hops, steps int, rng *rand.Rand) tally.Exchanges {
	const fewestExchanges, mostSteps = 20, 4_000_000 // the second ends it on links that lose nearly all
	counts := tally.NewMessages(tally.Counting{Exchanges: steady.Window{Until: steady.Endless}}, 0, nil)
	network := &bareNetwork{links: links, rng: rng}
	seed := rng.Uint64()
	var players [2]replay.Player
	for _, direction := range []workload.Direction{workload.Forth, workload.Back} {
		players[direction] = replay.New(replay.Side{Traffic: traffic, Direction: direction, Seed: seed, Out: bareSide{network, direction}, Sent: counts, Heard: counts})
	}
	for step := 0; step < steps || step < mostSteps && counts.Finished() < fewestExchanges; step++ {
		next := players[workload.Forth]
		if players[workload.Back].Next() < next.Next() {
			next = players[workload.Back]
		}
		if len(network.flying) == 0 || next.Next() < network.flying[0].at {
			network.now = max(network.now, next.Next())
			next.Play(network.now)
			continue
		}
		landing := network.flying[0]
		network.flying, network.now = network.flying[1:], landing.at
		players[landing.to].Hear(landing.Message, landing.at)
	}
	return counts.Snapshot().Exchanges
}

type bareNetwork struct {
	links [2]lanes.Hops
	rng   *rand.Rand
	now   time.Duration
	// flying is in order of arrival.
	flying []flight
}

type flight struct {
	stream.Message
	to workload.Direction
	at time.Duration
}

// A bareSide is the replay.Outbox of one direction.
type bareSide struct {
	*bareNetwork
	direction workload.Direction
}

func (b bareSide) Hungry() bool { return true }

func (b bareSide) Offer(m stream.Message) {
	at, kept := b.links[b.direction].Cross(b.now, b.rng)
	if !kept {
		return
	}
	m.Data = slices.Clone(m.Data)
	place, _ := slices.BinarySearchFunc(b.flying, at+1, func(f flight, at time.Duration) int { return cmp.Compare(f.at, at) })
	b.flying = slices.Insert(b.flying, place, flight{m, b.direction.Opposite(), at})
}
