package verdict_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/internal/results/verdict"
	"github.com/veilhop/veilhop/test/networks"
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
	const every, held, scatter, reading = 4e6, 120e3, 8e3, 20e3
	for i, s := range r.heard {
		if since := s.UnixNano % every; since < held {
			node, back := uint64(0), int64(held)
			if s.From == r.Facts.Channels["B"] {
				if node = 1; s.UnixNano/every%6 == 0 {
					back += reading
				}
			}
			r.heard[i].UnixNano += back + rand.New(rand.NewPCG(uint64(s.UnixNano/every), node)).Int64N(scatter) - since + since/10
		}
	}
	return r
}

func TestTheHostsTimerInterruptIsNoLeak(t *testing.T) {
	interrupted(fast(t, 1)).judge(t, summary.Leak) // two hosts share no interrupt
	_, v := interrupted(fast(t, 1).onTwoCores()).judge(t, summary.NoLeak)
	if s := v.Sensitivity; s == nil || s.Weakest[0].Share == nil || *s.Weakest[0].Share > 0.08 {
		t.Errorf("got a sensitivity of %+v", s)
	}
	rng := rand.New(rand.NewPCG(1, 1))
	interrupted(disturb(fast(t, 1).onTwoCores(), func(cause, _, at int64) int64 {
		if cause > 0 && rng.Float64() < 0.2 {
			return cause + 10e3
		}
		return at
	})).judge(t, summary.Leak)
}

// A hypervisor holds one core up as the other goes to sleep, some 40 µs after its send.
func TestCoresThatHoldEachOtherUpAreNoLeak(t *testing.T) {
	held := func(share float64) *trial {
		rng := rand.New(rand.NewPCG(1, 1))
		return disturb(simulate(t, planned(t, networks.Single(1000, "deadline: 4ms", "covert: [B]")), 1, 300*time.Second, 1), func(cause, _, at int64) int64 {
			if lag := at - cause; lag > 20e3 && lag < 60e3 && rng.Float64() < share {
				return at + 60e3
			}
			return at
		})
	}
	held(0.12).onTwoCores().judge(t, summary.NoLeak)
	held(0.12).judge(t, summary.Leak)
	held(0.4).onTwoCores().judge(t, summary.Leak)
}

func TestTicksThatTheHostSlowsTogetherAreNoLeak(t *testing.T) {
	// A send inherits a share of the lateness of the other node's last one.
	late := func(atS, atB float64) *trial {
		r, rng := simulate(t, planned(t, networks.Single(8000, "deadline: 10ms", "covert: [B]", "tick: 1ms")), 1, 10*time.Second, 1), rand.New(rand.NewPCG(1, 1))
		var due, by [2]int64
		for i, s := range r.heard {
			node := 0
			if s.From == r.Facts.Channels["B"] {
				node = 1
			}
			if s.UnixNano-due[node] > 100e3 {
				due[node], by[node] = s.UnixNano, rng.Int64N(40e3)+int64([]float64{atS, atB}[node]*float64(by[1-node]))
			}
			r.heard[i].UnixNano += by[node]
		}
		return r.onTwoCores()
	}
	late(0.12, 0.12).judge(t, summary.NoLeak)
	late(0, 0.12).judge(t, summary.Leak)
	late(0.7, 0.7).judge(t, summary.Leak)
}

// Each node sends what has fallen due once it is through with its last send, which takes 10 to 130 µs.
func TestBunchesOfIndependentChannelsAreNoLeak(t *testing.T) {
	for seed := range uint64(4) {
		r, leaves, rng := fast(t, seed), map[bool]int64{}, rand.New(rand.NewPCG(seed, 1))
		for i, s := range r.heard {
			relay := s.From == r.Facts.Channels["B"]
			if s.UnixNano > leaves[relay] {
				leaves[relay] = max(s.UnixNano, leaves[relay]+10e3+rng.Int64N(120e3))
			}
			r.heard[i].UnixNano = leaves[relay] + (s.UnixNano-leaves[relay])/32
		}
		r.judge(t, summary.NoLeak)
		if run := r.analyze(t); !run.Result.Finds(run.Pairs(verdict.Hidden)[0], attacker.Leak{Share: 0.03, Lag: 20 * time.Microsecond}, seed) {
			t.Errorf("seed %d: a planted leak was not found", seed)
		}
	}
}
