package measure_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/test/networks"
)

const nodes, length = 6, 2 * time.Second

// meter is for a line of six nodes, with a flow each way.
func meter(t *testing.T) *measure.Meter {
	n := networks.Parse(t, `rate: 500
deadline: 4ms
two_way: true
links: {A: [B], B: [C], C: [D], D: [E], E: [F]}
sessions: [{paths: [[A, B, C, D, E, F], [F, E, D, C, B, A]]}]
covert: all
cover: all
`).Network
	return measure.NewMeter(pairs.New(n, nil, &public.Facts{}, time.Nanosecond))
}

func poisson(rng *rand.Rand) (times []time.Duration) {
	for at := time.Duration(0); ; {
		at += time.Duration(rng.ExpFloat64() * float64(2*time.Millisecond))
		if at >= length {
			return times
		}
		times = append(times, at)
	}
}

func record(m *measure.Meter, channels ...[]time.Duration) *measure.Recording {
	times := make([][]time.Duration, nodes)
	for id, sent := range channels {
		times[id] = slices.Clone(sent)
	}
	return m.Record(times, traffic.Span{End: length})
}

func hop(m *measure.Meter, r *measure.Recording, from, to topology.ID) measure.Hop {
	p, _ := m.Find(from, to)
	return measure.Hop{Pair: p, Recording: r}
}

// cueUpTo returns the narrowest window from zero that reaches a lag.
func cueUpTo(m *measure.Meter, lag time.Duration) int {
	return slices.IndexFunc(m.Cues, func(c measure.Cue) bool { return c.Low == 0 && c.Width() >= lag })
}

func TestAPlantedLeakShowsAtItsLagWithItsShare(t *testing.T) {
	m, rng := meter(t), rand.New(rand.NewPCG(1, 1))
	from, to := poisson(rng), poisson(rng)
	p, _ := m.Find(0, 1)
	leaking := m.Plant(measure.Leak{Share: 0.3, Lag: 40 * time.Microsecond}, p, from, to, rng)
	totals := m.Sum([]measure.Hop{hop(m, record(m, from, leaking), 0, 1)})
	if at := totals[cueUpTo(m, 40*time.Microsecond)]; math.Abs(at.Share()-0.3) > 0.05 || at.Beyond(0.2) < 3 || at.Beyond(0.4) != 0 {
		t.Errorf("got a share of %.3f, which passes 0.2 by %.1f σ", at.Share(), at.Beyond(0.2))
	}
	if before := totals[cueUpTo(m, 12*time.Microsecond)]; math.Abs(before.Beyond(0)) > 3 {
		t.Errorf("got %.1f σ before the leak's lag", before.Beyond(0))
	}
}

// Five channels repeat one stream, and a sixth is independent of it. Each of their pairs counts the same coincidences.
func TestHopsThatShareTheirCellsAreNoStrongerThanOne(t *testing.T) {
	m, rng := meter(t), rand.New(rand.NewPCG(2, 2))
	cue := cueUpTo(m, time.Millisecond)
	var sigmas []float64
	for range 150 {
		same := poisson(rng)
		r := record(m, same, same, same, same, same, poisson(rng))
		var hops []measure.Hop
		for from := range topology.ID(5) {
			hops = append(hops, hop(m, r, from, 5))
		}
		sigmas = append(sigmas, m.Sum(hops)[cue].Beyond(0))
	}
	// Taken as independent, they would spread √5 times as far.
	if spread := stat.StdDev(sigmas, nil); spread < 0.7 || spread > 1.15 {
		t.Errorf("the σ of honest sums spread by %.2f", spread)
	}
}

func TestAShareIsNeverOfLessThanChance(t *testing.T) {
	// A window in which chance gives 400 cells after each of 100, and none came.
	if share := (measure.Total{Reading: measure.Reading{Excess: -40_000, Variance: 40_000, Cells: 100}}).Share(); share != -1 {
		t.Errorf("got %g", share)
	}
}

func TestAStallOfAllChannelsIsCutOut(t *testing.T) {
	m, rng := meter(t), rand.New(rand.NewPCG(3, 3))
	stalled := func() []time.Duration {
		return slices.DeleteFunc(poisson(rng), func(at time.Duration) bool { return at > time.Second && at < 1300*time.Millisecond })
	}
	r := record(m, stalled(), stalled())
	if (r.Length-1700*time.Millisecond).Abs() > 10*time.Millisecond || slices.Max(r.Tracks[0].Epochs) > r.Length || slices.Max(r.Tracks[0].Sent) < r.Length {
		t.Errorf("%v are left of %v", r.Length, r.Whole)
	}
}
