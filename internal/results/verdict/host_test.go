package verdict_test

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/results/independence"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// fast returns a run at 30,000 cells/s.
func fast(t *testing.T, seed uint64) *trial {
	return simulate(t, planned(t, networks.Single(30_000, "deadline: 1ms", "covert: [B]")), 1, 5*time.Second, seed)
}

// onTwoCores makes a run a live one, with S and B pinned apart on one host.
func (r *trial) onTwoCores() *trial {
	r.Facts.Seats = map[string]public.Seat{"S": {CPU: new(0)}, "B": {CPU: new(1)}}
	r.Facts.Windows[0].Start = public.SimulationStart.Add(1)
	return r
}

// interrupted holds both nodes up 250 times a second. Each then sends what is overdue
// as soon as it has its core back, but one time in six B must read first.
func interrupted(r *trial) *trial {
	const every, held, scatter, reading = 4e6, 50e3, 8e3, 20e3
	for i, s := range r.Heard {
		if since := s.UnixNano % every; since < held {
			node, back := uint64(0), int64(held)
			if s.From == r.Facts.Channels["B"] {
				if node = 1; s.UnixNano/every%6 == 0 {
					back += reading
				}
			}
			r.Heard[i].UnixNano += back + rand.New(rand.NewPCG(uint64(s.UnixNano/every), node)).Int64N(scatter) - since + since/10
		}
	}
	return r
}

func TestOneHostMayCoupleItsNodesUpToTheBound(t *testing.T) {
	interrupted(fast(t, 1)).judge(t, summary.Leak) // two hosts share no interrupt
	r := interrupted(fast(t, 1).onTwoCores())
	_, v := r.judge(t, summary.NoLeak)
	if c := v.Coupling; c == nil || c.Share < 0.005 || c.Share > independence.HostBound || v.NoContrast.HostBound != independence.HostBound {
		t.Errorf("got a coupling of %+v", c)
	}
	if s := v.Sensitivity; s == nil || s.Weakest[0].Share == nil || *s.Weakest[0].Share > 0.08 {
		t.Errorf("got a sensitivity of %+v", s)
	}
	r.atRelays(t, trials.Move(0.08, 20*time.Microsecond)).judge(t, summary.Leak)
}

func TestADependenceAtTheBoundIsNotClean(t *testing.T) {
	r := single(t, 1).onTwoCores()
	for share, result := range map[float64]summary.Result{0.03: summary.NoLeak, 0.054: summary.Inconclusive, 0.08: summary.Leak} {
		r.atRelays(t, trials.Move(share, 40*time.Microsecond)).judge(t, result)
	}
}

func TestADependenceOfAStrainedNodeMayBeTheOverload(t *testing.T) {
	r := single(t, 1).onTwoCores()
	node := r.Summary.Nodes["S"]
	node.SkippedEpochs = node.Sent / 50
	r.Summary.Nodes["S"] = node
	r.judge(t, summary.NoLeak)
	if _, v := r.atRelays(t, trials.Move(0.08, 40*time.Microsecond)).judge(t, summary.Inconclusive); !strings.Contains(strings.Join(v.Missing, "\n"), "a leak, or the overload: B follows S") {
		t.Errorf("got %q", v.Missing)
	}
}

func TestSlowTicksThatAreLateTogether(t *testing.T) {
	// A send inherits a share of the lateness of the other node's last one.
	late := func(own int64, share float64) *trial {
		r, rng := simulate(t, planned(t, networks.Single(8000, "deadline: 10ms", "covert: [B]", "tick: 1ms")), 1, 10*time.Second, 1), rand.New(rand.NewPCG(1, 1))
		var due, by [2]int64
		for i, s := range r.Heard {
			node := 0
			if s.From == r.Facts.Channels["B"] {
				node = 1
			}
			if s.UnixNano-due[node] > 100e3 {
				due[node], by[node] = s.UnixNano, rng.Int64N(own)+int64(share*float64(by[1-node]))
			}
			r.Heard[i].UnixNano += by[node]
		}
		return r
	}
	late(40e3, 0).judge(t, summary.NoLeak)
	late(40e3, 0.12).judge(t, summary.Leak)
	if _, v := late(40e3, 0.12).onTwoCores().judge(t, summary.NoLeak); v.Coupling == nil || !strings.Contains(v.Coupling.Where, "how late") {
		t.Errorf("got %+v", v.Coupling)
	}
}

// Each node sends what has fallen due once it is through with its last send, which takes 10 to 130 µs.
func TestSlowBunchesOfIndependentChannelsAreNoLeak(t *testing.T) {
	for seed := range uint64(4) {
		r, leaves, rng := fast(t, seed), map[bool]int64{}, rand.New(rand.NewPCG(seed, 1))
		for i, s := range r.Heard {
			relay := s.From == r.Facts.Channels["B"]
			if s.UnixNano > leaves[relay] {
				leaves[relay] = max(s.UnixNano, leaves[relay]+10e3+rng.Int64N(120e3))
			}
			r.Heard[i].UnixNano = leaves[relay] + (s.UnixNano-leaves[relay])/32
		}
		r.judge(t, summary.NoLeak)
		r.atRelays(t, trials.Move(0.03, 20*time.Microsecond)).judge(t, summary.Leak)
	}
}
