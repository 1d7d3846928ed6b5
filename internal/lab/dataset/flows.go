package dataset

import (
	"math/rand/v2"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// A flow is a path of some session, from its source's channel to its last relay's.
type flow struct {
	session  int
	from, to topology.ID
}

// A part of a data set is named as its folder.
type part string

const (
	trainPart part = "train"
	testPart  part = "test"
)

// The first names of the test part's files. They are far from 0, so that a place in a list does not pass
// for a name, and far from each other, so that no two files pass for a pair, and an answer shows its export.
const (
	firstInflow  = 100_000
	firstOutflow = 200_000
	firstShared  = 300_000 // of both sides, if they have the same names
)

// pairsVersion is that of the names, and of the choice of flows, in an export of pairs. The first version
// had all flows, and numbered both sides of the test part from 0.
const pairsVersion = 2

// A pairing is the flows of one part, in the order of their inflows. Outflow i is that of flows[outflows[i]].
type pairing struct {
	flows    []flow
	outflows []int
}

// heardFlows returns those with two channels that are heard.
func (r *Run) heardFlows(p part) (flows []flow) {
	for _, session := range r.Order {
		if (session >= r.Train) != (p == testPart) {
			continue
		}
		adversary := r.Facts.AdversaryOf(r.Network, session)
		for _, f := range r.Session(r.draws[session].Entries).Flows {
			from, to := f.Path[0], f.Path[len(f.Path)-2]
			if from != to && adversary.Hears(from) && adversary.Hears(to) {
				flows = append(flows, flow{session, from, to})
			}
		}
	}
	return flows
}

// shuffled pairs the flows by a seed. That is all that a stored split has of them, so this uses
// nothing but PCG's raw output, and must never change.
func shuffled(flows []flow, seed uint64) pairing {
	p := pairing{flows: flows, outflows: make([]int, len(flows))}
	source := rand.NewPCG(seed, 0)
	for i := range flows {
		k := int(source.Uint64() % uint64(i+1))
		p.flows[i], p.flows[k] = p.flows[k], p.flows[i]
		k = int(source.Uint64() % uint64(i+1))
		p.outflows[i] = p.outflows[k]
		p.outflows[k] = i
	}
	return p
}

// pairing returns the flows that an export has, and the number that it leaves out as twins.
func (r *Run) pairing(p part) (kept pairing, twins int) {
	all := shuffled(r.heardFlows(p), r.Seed).flows
	kept = shuffled(withoutTwins(all), r.Seed+1)
	return kept, len(all) - len(kept.flows)
}

// withoutTwins keeps the first of the flows that share a channel, whose files would be the same. It also leaves
// out a flow that some other one joins to a flow that was kept. So each inflow has exactly one true outflow.
func withoutTwins(flows []flow) (kept []flow) {
	joined := setOf(flows)
	bySession := map[int][]flow{}
	for _, f := range flows {
		apart := true
		for _, other := range bySession[f.session] {
			shares := f.from == other.from || f.to == other.to || f.from == other.to || f.to == other.from
			crosses := joined[flow{f.session, f.from, other.to}] || joined[flow{f.session, other.from, f.to}]
			apart = apart && !shares && !crosses
		}
		if apart {
			bySession[f.session] = append(bySession[f.session], f)
			kept = append(kept, f)
		}
	}
	return kept
}

func setOf(flows []flow) map[flow]bool {
	set := map[flow]bool{}
	for _, f := range flows {
		set[f] = true
	}
	return set
}
