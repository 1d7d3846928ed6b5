package conductor_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/conductor"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/test/networks"
)

// split returns the parts of a session by the names of their nodes.
func split(t *testing.T, network *spec.Network, session int, rng *rand.Rand) map[string]control.Part {
	o, err := plan.NewPlanner(network).Prepare(networks.Draw(network, session))
	if err != nil {
		t.Fatal(err)
	}
	parts := map[string]control.Part{}
	for id, part := range conductor.Split(network, o, o.Windows(time.Second), rng).Nodes {
		parts[network.Nodes[id].Name] = part
	}
	return parts
}

func TestEveryNodeThatMayEndAStreamPacesLikeOne(t *testing.T) {
	network := networks.Parse(t, networks.TwoDestinations).Network
	for name, part := range split(t, network, 0, rand.New(rand.NewPCG(1, 1))) {
		if part.Streams != (name == "D1" || name == "D2") {
			t.Errorf("%s has streams: %v", name, part.Streams)
		}
	}
}

func TestThePollFollowsThePriorAndNotTheSession(t *testing.T) {
	network := networks.Parse(t, `
rate: 5
deadline: 1s
links: {A: [R], B: [R], C: [R], R: [X, Y, Z]}
nodes: {B: {rate: 1000}}
fec: off
sessions:
  - paths: [{path: [A, R, X], traffic: {poisson: 1, bytes: 100}}]
  - paths: [{path: [B, R, X], traffic: idle}]
  - paths: [[C, R, Y]]
  - paths: [{path: [C, R, Z], listen: "127.0.0.1:9000", deliver: "127.0.0.1:9001"}]
covert: all`).Network
	slow := control.SlowPoll
	want := map[string]time.Duration{"A": slow, "X": slow, "B": slow, "C": time.Millisecond, "Z": time.Millisecond}
	for session := range network.Prior.Entries() {
		for name, part := range split(t, network, session, rand.New(rand.NewPCG(1, 1))) {
			if (part.Poll - want[name]).Abs() > time.Microsecond {
				t.Errorf("in session %d, %s polls every %v, want %v", session, name, part.Poll, want[name])
			}
		}
	}
}

func TestEachConversationHasItsOwnSeed(t *testing.T) {
	network := networks.Parse(t, `
rate: 100
deadline: 1s
two_way: true
links: {A: [X], B: [X], C: [X]}
traffic: {every: 20ms, bytes: 100}
fec: off
sessions: [{replies: true, paths: [[A, X], [B, X], {path: [C, X], listen: "127.0.0.1:9000", deliver: "127.0.0.1:9001"}]}]`).Network
	rng, ends := rand.New(rand.NewPCG(1, 1)), map[uint64]int{}
	for range 2 {
		for name, part := range split(t, network, 0, rng) {
			for _, end := range part.Ends {
				s := end.Stream
				if s.IsTunnel() == (s.Traffic != nil) {
					t.Fatalf("%s plays %+v on its flow with %s", name, s.Traffic, s.Peer)
				}
				if s.IsTunnel() {
					continue
				}
				ends[s.Seed]++
				if back := end.Source == (name == "X"); back != (s.Direction == workload.Back) {
					t.Errorf("%s has the direction %d on its flow with %s", name, s.Direction, s.Peer)
				}
			}
		}
	}
	for seed, count := range ends {
		if count != 4 || len(ends) != 4 {
			t.Errorf("%d ends have the seed %d, one of %d", count, seed, len(ends))
		}
	}
}
