package lag_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/test/networks"
)

const ms = time.Millisecond

// A, B and C are the nodes 0, 1 and 2.
const line = `rate: 100
deadline: 20ms
links: {A: [{to: B, delay: 10ms, jitter: 1ms, loss: 0.1}], B: [{to: C, delay: 5ms}], C: [D]}
nodes: {B: {mix: {batch: 4ms}}}
sessions: [{paths: [[A, B, C, D]]}]
covert: []
eavesdropper: {marks: {links: [[B, C]], delay: 30ms, drop: 0.4}}
`

func TestAWayByHand(t *testing.T) {
	network := networks.Parse(t, line).Network
	way := lag.Visible(network, topology.Path{0, 1, 2})
	if way.Earliest() != 14*ms || way.Spread() != 6*ms || way.Mean() != 17*ms || way.Batch() != 4*ms || way.MarkDelay() != 30*ms || math.Abs(way.Kept()-0.9*0.8) > 1e-12 {
		t.Errorf("got %v, %v, %v, %v, %v and %g", way.Earliest(), way.Spread(), way.Mean(), way.Batch(), way.MarkDelay(), way.Kept())
	}
	if covert := lag.Along(network, topology.Path{0, 1, 2}, topology.SetOf(1)); covert.Spread() != 22*ms || covert.Batch() != 0 {
		t.Errorf("a covert relay does not mix, and holds a cell for up to 20 ms; got %v and %v", covert.Spread(), covert.Batch())
	}
	var total time.Duration
	rng := rand.New(rand.NewPCG(1, 1))
	for range 4000 {
		took := way.Draw(rng)
		if took < way.Earliest() || took > way.Earliest()+way.Spread()+10*lag.Forwarding {
			t.Fatalf("a cell took %v", took)
		}
		total += took
	}
	if (total/4000 - way.Mean() - 2*lag.Forwarding).Abs() > ms/10 {
		t.Errorf("cells took %v on average", total/4000)
	}
}

// A cell reaches the marked link 12 ms after it was sent, and meets the slot of that time.
func TestMarksDelayTheCellsOfTheirSlots(t *testing.T) {
	network := networks.Parse(t, line).Network
	mark := network.Adversary.Marks.Mark
	mark.Key = 1
	want := [2]time.Duration{80 * ms, 125 * ms}
	if mark.Marks(0) {
		want = [2]time.Duration{95 * ms, 110 * ms}
	}
	got := lag.Visible(network, topology.Path{0, 1, 2}).AddMarks([]time.Duration{80 * ms, 95 * ms}, []uint64{1})
	if [2]time.Duration(got) != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
