package verdict_test

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/streams"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
)

// disturb lets each of S's cells act on the times of B's next one.
func disturb(r *trial, effect func(cause, previous, at int64) int64) *trial {
	var cause, previous int64
	for i, s := range r.Heard {
		if s.From == r.Facts.Channels["S"] {
			previous, cause = cause, s.UnixNano
		} else {
			r.Heard[i].UnixNano = effect(cause, previous, s.UnixNano)
		}
	}
	return r
}

func single(t testing.TB, seed uint64, lines ...string) *trial {
	return simulate(t, planned(t, networks.Single(1000, "deadline: 4ms", append(lines, "covert: [B]")...)), 1, 20*time.Second, seed)
}

func TestTooFewCoincidences(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	_, v := disturb(single(t, 1), func(cause, _, at int64) int64 {
		if at-cause < 40e3 { // B is busy with the arrival
			return at + 40e3 + rng.Int64N(20e6)
		}
		return at
	}).judge(t, summary.Leak)
	if !strings.Contains(v.Leaks[0], "B avoids S") {
		t.Errorf("got %q", v.Leaks)
	}
}

func TestAPeriodicRelayThatEchoesItsSource(t *testing.T) {
	single(t, 1, "schedule: periodic").judge(t, summary.NoLeak)
	_, v := disturb(single(t, 1, "schedule: periodic"), func(cause, previous, at int64) int64 {
		if previous == 0 {
			return at
		}
		return at + (cause-previous-1e6)/4
	}).judge(t, summary.Leak)
	if !strings.Contains(v.Leaks[0], "deviations on the grid") {
		t.Errorf("got %q", v.Leaks)
	}
}

func TestATickedRelayThatSendsWhatItHas(t *testing.T) {
	single(t, 1, "tick: 1ms").judge(t, summary.NoLeak)
	r, fresh := single(t, 1, "tick: 1ms"), false
	for i, s := range r.Heard {
		if s.From == r.Facts.Channels["S"] {
			fresh = s.Bytes > 2*1400
		} else if fresh {
			r.Heard[i].Bytes, fresh = s.Bytes+1400, false
		}
	}
	if _, v := r.judge(t, summary.Leak); !strings.Contains(v.Leaks[0], "counts on the grid") {
		t.Errorf("got %q", v.Leaks)
	}
}

// withReplies adds each node's answer to its part. The destination takes so much longer.
func withReplies(r *trial, slower time.Duration) *trial {
	rng, controller := rand.New(rand.NewPCG(1, 1)), netip.MustParseAddrPort("198.19.0.2:40000")
	for i, w := range r.Facts.Windows {
		for _, name := range []string{"D1", "D2"} {
			node := netip.AddrPortFrom(r.Facts.Channels[name].Addr(), 7402)
			asked, took := w.Start.UnixNano()-80e6, 300e3+int64(600e3*rng.ExpFloat64())
			if r.Truth.Sessions[i].Paths[0][2] == name {
				took += int64(slower)
			}
			r.Side = append(r.Side, streams.Packet{UnixNano: asked, From: controller, To: node, Bytes: 1200}, streams.Packet{UnixNano: asked + took, From: node, To: controller, Bytes: 1200})
		}
	}
	return r
}

func TestTheLearnerFindsASlowReply(t *testing.T) {
	p := planned(t, networks.TwoDestinations)
	a, v := withReplies(simulate(t, p, 300, 200*time.Millisecond, 1), 350*time.Microsecond).judge(t, summary.Leak)
	if a.Model.Measured < 0.99 || a.Measured > 0.95 || len(v.Leaks) == 0 || !strings.Contains(v.Leaks[0], "control port") {
		t.Errorf("got %+v, %+v, %q", a.Model, a.Learned, v.Leaks)
	}
	if a, _ := withReplies(simulate(t, p, 2000, 200*time.Millisecond, 1), 0).judge(t, summary.NoLeak); a.Learned.Measured < 0.98 {
		t.Errorf("got %+v", a.Learned)
	}
}

func TestSlowANearMissIsWorthAWarning(t *testing.T) {
	p, warned := planned(t, networks.TwoDestinations), 0
	for sessions := experiment.Count(16); sessions <= 128; sessions += 8 {
		_, v := withReplies(simulate(t, p, sessions, 200*time.Millisecond, 1), 350*time.Microsecond).score(t)
		near := v.P <= 0.01 && v.Result != summary.Leak
		if near != strings.Contains(strings.Join(v.Warnings, "\n"), "three times the sessions") || sessions == 128 && v.Result != summary.Leak {
			t.Errorf("%d sessions: %+v", sessions, v)
		} else if near {
			warned++
		}
	}
	if warned == 0 {
		t.Error("no run came near")
	}
}

// withCounters gives the cells of the relays their clear counters. One in so many skips while the relay has data.
func withCounters(r *trial, every int) *trial {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, name := range []string{"A", "B"} {
		counter := uint64(1)
		for _, s := range r.Heard {
			if s.From != r.Facts.Channels[name] {
				continue
			}
			session := (s.UnixNano - r.Facts.Windows[0].Start.UnixNano()) / int64(r.Facts.Windows[0].End.Sub(r.Facts.Windows[0].Start))
			if counter++; every > 0 && r.Truth.Sessions[session].Paths[0][1] == name && rng.IntN(every) == 0 {
				counter++
			}
			r.Side = append(r.Side, streams.Packet{UnixNano: s.UnixNano, From: s.From, To: r.Facts.Channels["D"], Bytes: 1400, Payload: binary.BigEndian.AppendUint64(nil, counter)})
		}
	}
	return r
}

func TestSlowTheLearnerFindsASkippingCounter(t *testing.T) {
	p := planned(t, networks.TwoRelays("rate: 1000", "deadline: 4ms", "covert: all"))
	if _, v := withCounters(simulate(t, p, 600, 200*time.Millisecond, 1), 1250).judge(t, summary.Leak); len(v.Leaks) == 0 || !strings.Contains(v.Leaks[0], "clear counter") {
		t.Errorf("got %q", v.Leaks)
	}
	withCounters(simulate(t, p, 600, 200*time.Millisecond, 1), 0).judge(t, summary.NoLeak)
}

func TestMixesAreTracedGivenTime(t *testing.T) {
	for _, mix := range []string{"exponential: 2ms", "batch: 4ms"} {
		a, _ := census(t, 5*time.Second, "covert: []", "mix: {"+mix+"}").judge(t, summary.NoLeak)
		if math.Abs(a.Measured-0.436) > 0.03 || a.Timeline[0].Measured < 0.7 {
			t.Errorf("%s: %+v", mix, a.Timeline)
		}
	}
}

func TestThePatientAttackerMeetsItsPlan(t *testing.T) {
	measure := func(line string) *summary.Patient {
		a, _ := simulate(t, planned(t, networks.Ring(6, "sessions: {pairs: 1}", "cover: all", "anonymity: 0.7", "stay: 0.8", line)), 400, time.Second, 1).judge(t, summary.NoLeak)
		if p := a.Patient; p.Planned.Anonymity < p.Low || p.Planned.Anonymity > p.High || p.Measured > a.Measured || len(p.Sessions) != 400 {
			t.Errorf("%s: planned %.3f, measured %+v", line, p.Planned.Anonymity, p.Estimate)
		}
		return a.Patient
	}
	if afresh, kept := measure("keep_covert: false"), measure("keep_covert: true"); afresh.ByAge[4] > kept.ByAge[4]-0.1 {
		t.Errorf("by age, α is %.2f with new sets and %.2f with one", afresh.ByAge, kept.ByAge)
	}
}

func TestCoverHidesAMesh(t *testing.T) {
	for _, line := range []string{"anonymity: 1", "anonymity: 0.7", "covert: []"} {
		r := simulate(t, planned(t, networks.Ring(7, "sessions: {pairs: 1}", "cover: all", "link: {delay: 3ms, jitter: 200us, loss: 0.01}", line)), 100, 2*time.Second, 1)
		a, _ := r.judge(t, summary.NoLeak)
		if a.Planned < a.Low || a.Planned > a.High || math.Abs(a.Exposure.Identified-a.PlannedExposure.Identified) > 0.12 {
			t.Errorf("%s: planned %.3f and %+v, measured %+v and %+v", line, a.Planned, a.PlannedExposure, a.Estimate, a.Exposure)
		}
		s := r.Summary
		for _, c := range []summary.Comparison{s.SumRate.Comparison, s.Price, s.MeanDelay} {
			if !(math.Abs(float64(c.Measured/c.Planned-1)) <= 0.04) {
				t.Errorf("%s: sum-rate %+v, price %+v, delay %+v", line, s.SumRate, s.Price, s.MeanDelay)
			}
		}
	}
}

func TestCellsThatLeaveTogetherAfterAStallAreNoLeak(t *testing.T) {
	r := simulate(t, planned(t, networks.Single(200, "deadline: 20ms", "covert: [B]", "link: {delay: 5ms}")), 1, 2*time.Second, 1)
	start := r.Facts.Windows[0].Start.UnixNano()
	for i, s := range r.Heard { // each node has one stall of 30 ms, and B's happens to end a link's delay after S's
		end := start + 500e6
		if s.From == r.Facts.Channels["B"] {
			end += 5e6 + 10e3
		}
		if left := end - s.UnixNano; left > 0 && left < 30e6 {
			r.Heard[i].UnixNano = end - left/5000
		}
	}
	r.judge(t, summary.NoLeak)
}
