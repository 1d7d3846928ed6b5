package verdict_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/configs"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
)

func TestTheSwitchMeasuresAsPlanned(t *testing.T) {
	for covert, alpha := range map[string]float64{"[]": 0.436, "[M1]": 0.582, "[M1, M3]": 0.727, "[M2, M4]": 1} {
		if v := census(t, 5*time.Second, "covert: "+covert).expect(t, alpha, summary.NoLeak); len(v.Warnings) > 0 {
			t.Errorf("%s: %q", covert, v.Warnings)
		}
	}
	if a, _ := census(t, 5*time.Second, "anonymity: 0.8").score(t); a.Low > 0.8 || a.High < 0.8 || a.ErrorRate < a.Fano {
		t.Errorf("got %+v", a)
	}
}

func TestUnequalRatesAndPrior(t *testing.T) {
	mesh, err := configs.Examples.ReadFile("mesh.yaml")
	must(t, err)
	e := planned(t, strings.Replace(string(mesh), "anonymity: 0.7", "covert: [R1, R2]", 1))
	simulate(t, e, experiment.All, 5*time.Second, 1).expect(t, e.Plan.Anonymity, summary.NoLeak)
}

func TestPooledEpochsLeak(t *testing.T) {
	v := census(t, 5*time.Second, "covert: [M1, M3]", "epochs: pooled").expect(t, 0.436, summary.Leak)
	if len(v.Leaks) != 8 || slices.ContainsFunc(v.Leaks, func(leak string) bool { return !strings.Contains(leak, " follows S") }) {
		t.Errorf("got %q", v.Leaks)
	}
}

func TestSlowALeakTooWeakForOneSessionAddsUp(t *testing.T) {
	r := simulate(t, planned(t, networks.Switch("covert: [M1, M3]", "epochs: pooled")), 200, 300*time.Millisecond, 1)
	if _, v := r.score(t); v.Result != summary.Leak || len(v.Leaks) == 0 {
		t.Errorf("got %+v", v)
	}
}

func TestRelaysThatOnlyClaimToBeCovert(t *testing.T) {
	r, claim := census(t, time.Second, "covert: []"), census(t, time.Millisecond, "covert: [M2, M4]")
	r.Facts.Strategy, r.Facts.Planned = claim.Facts.Strategy, claim.Facts.Planned
	for i := range r.Truth.Sessions {
		r.Truth.Sessions[i].Covert = []string{"M2", "M4"}
	}
	r.expect(t, 0.436, summary.Leak)
}

func TestStallsOfTheWholeHostAreNoLeak(t *testing.T) {
	r := census(t, 2*time.Second, "covert: [M2, M4]")
	// Each 100 ms has a stall of up to 20 ms. Its last 2 ms leave together.
	var heard []traffic.Sighting
	for _, s := range r.Heard {
		const period, overdue = int64(100 * time.Millisecond), int64(2 * time.Millisecond)
		if left := s.UnixNano/period%20*int64(time.Millisecond) - s.UnixNano%period; left < overdue {
			s.UnixNano += max(left, 0) * 9 / 10
			heard = append(heard, s)
		}
	}
	r.Heard = heard
	r.expect(t, 1, summary.NoLeak)
}

func TestCopiesCountOnce(t *testing.T) {
	for name, copyOf := range map[string]func(int) traffic.Copy{
		"with recipients": func(i int) traffic.Copy { return traffic.Copy{Link: uint64(i)} },
		"without":         func(int) traffic.Copy { return traffic.Copy{} },
	} {
		r := census(t, time.Second, "covert: [M1, M3]")
		epochs := r.Analyze(t).Result.Channels[0].Epochs
		var heard []traffic.Sighting
		for _, s := range r.Heard {
			for i := range 3 {
				heard = append(heard, traffic.Sighting{UnixNano: s.UnixNano + int64(i)*7000, From: s.From, Copy: copyOf(i)})
			}
		}
		rand.New(rand.NewPCG(1, 1)).Shuffle(len(heard), func(i, j int) { heard[i], heard[j] = heard[j], heard[i] })
		r.Heard = heard
		r.expect(t, 0.727, summary.NoLeak)
		if c := r.Analyze(t).Result.Channels[0]; math.Abs(float64(c.Epochs-epochs)) > 0.002*float64(epochs) || c.Fit > 0.02 {
			t.Errorf("%s: %d epochs at KS distance %.3f, want %d", name, c.Epochs, c.Fit, epochs)
		}
	}
}

func TestTimesRoundedToMilliseconds(t *testing.T) {
	for covert, alpha := range map[string]float64{"[]": 0.436, "[M2, M4]": 1} {
		r := census(t, 5*time.Second, "covert: "+covert)
		for i := range r.Heard {
			r.Heard[i].UnixNano -= r.Heard[i].UnixNano % int64(time.Millisecond)
		}
		r.expect(t, alpha, summary.NoLeak)
	}
}

func TestOtherSchedulesRaiseNoAlarm(t *testing.T) {
	for _, kind := range []string{"periodic", "pareto"} {
		census(t, 2*time.Second, "covert: [M2, M4]", "schedule: "+kind).expect(t, 1, summary.NoLeak)
		if a, v := census(t, 2*time.Second, "covert: []", "schedule: "+kind).score(t); a.Measured > 0.5 || v.Result != summary.NoLeak {
			t.Errorf("%s and visible: %.3f, %+v", kind, a.Measured, v)
		}
	}
}

func TestTooLittleData(t *testing.T) {
	brief, single := census(t, 20*time.Millisecond, "covert: [M2, M4]"), simulate(t, planned(t, networks.Switch("covert: []")), 1, 5*time.Second, 1)
	for _, r := range []*trial{brief, single} {
		if a, v := r.score(t); v.Result != summary.TooLittleData || a.High-a.Low < 0.5 {
			t.Errorf("got %+v, %+v", a, v)
		}
	}
}
