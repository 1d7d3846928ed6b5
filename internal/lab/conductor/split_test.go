package conductor_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/conductor"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/test/networks"
)

func TestEveryNodeThatMayEndAStreamPacesLikeOne(t *testing.T) {
	network := networks.Parse(t, networks.TwoDestinations).Network
	planner := plan.NewPlanner(network)
	o, err := planner.Evaluate(networks.Draw(network, 0))
	if err == nil {
		err = planner.SizeCodes(o)
	}
	if err != nil {
		t.Fatal(err)
	}
	for id, part := range conductor.Split(network, o, o.Windows(time.Second), rand.New(rand.NewPCG(1, 1))).Nodes {
		if name := network.Nodes[id].Name; part.Streams != (name == "D1" || name == "D2") {
			t.Errorf("%s has streams: %v", name, part.Streams)
		}
	}
}
