package predict

import (
	"encoding/binary"
	"hash/fnv"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A shapeKey describes a component without the names of its nodes. It also seeds the shape's simulation.
type shapeKey struct {
	bytes []byte
	// A node that ticks or batches keeps one phase for all that passes it. These number such nodes as they first appear.
	tickers, mixers []topology.ID
}

func (k *shapeKey) add(numbers ...uint64) {
	for _, number := range numbers {
		k.bytes = binary.AppendUvarint(k.bytes, number)
	}
}

func (k *shapeKey) addNode(known *[]topology.ID, id topology.ID) {
	if !slices.Contains(*known, id) {
		*known = append(*known, id)
	}
	k.add(uint64(slices.Index(*known, id)))
}

func (k *shapeKey) addLane(lane *lanes.Lane) {
	k.addSettings(lane)
	if lane.Tick > 0 {
		k.addNode(&k.tickers, lane.Node)
	}
}

func (k *shapeKey) addSettings(lane *lanes.Lane) {
	k.bytes = append(k.bytes, lane.Schedule...)
	k.add(math.Float64bits(lane.Rate), uint64(lane.MeanDelay))
	if lane.Tick > 0 || lane.OwnShare > 0 {
		k.add(0, uint64(lane.Tick), math.Float64bits(lane.OwnShare))
	}
	k.bytes = append(k.bytes, byte(len(lane.Policy)), byte(lane.Policy.Classes()))
	for _, phase := range lane.Policy {
		k.add(math.Float64bits(phase.Share), uint64(phase.Deadline))
		for _, rank := range phase.Rank {
			k.bytes = append(k.bytes, byte(rank))
		}
	}
}

// addHops leaves out the constant part of a delay, which changes no rate, and the hops that do nothing else.
func (k *shapeKey) addHops(legs []lanes.Leg) {
	const hopFollows = 0xff
	for i, leg := range legs {
		for _, hop := range leg.Hops {
			hop.Delay = min(hop.Delay, hop.Jitter)
			hop.Phase = 0
			if hop == (lanes.Hop{}) {
				continue
			}
			k.bytes = append(k.bytes, hopFollows)
			k.add(uint64(i), math.Float64bits(hop.Loss), uint64(hop.Delay), uint64(hop.Jitter))
			k.add(uint64(hop.Mix.Exponential), uint64(hop.Mix.Batch))
			if hop.Mix.Batch > 0 {
				k.addNode(&k.mixers, hop.Mixer)
			}
		}
	}
}

func hash(b []byte) uint64 {
	h := fnv.New64a()
	h.Write(b)
	return h.Sum64()
}
