package verdict_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
)

func TestWhatMakesAVerdictInconclusive(t *testing.T) {
	const hidden = "covert: [M2, M4]"
	for want, spoil := range map[string]func() *trial{
		"no cell of [S1, S2, S3, S4]":       func() *trial { return census(t, 5*time.Second, pooled).thin(0, sources...) },
		"50 % of the planned cells of [M2]": func() *trial { return census(t, time.Second, hidden).thin(2, "M2") },
		"ends 12.0 s before the run does, so it is truncated": func() *trial {
			r := census(t, time.Second, hidden)
			r.Heard = slices.DeleteFunc(r.Heard, func(s traffic.Sighting) bool { return s.UnixNano > r.Facts.Windows[12].Start.UnixNano() })
			return r
		},
		"pairs could not be tested": func() *trial {
			r, claim := census(t, time.Second, hidden), census(t, time.Millisecond, hidden, "schedule: periodic")
			r.Network = claim.Network
			return r
		},
		"could not keep the schedule of [M4]": func() *trial {
			r := census(t, time.Second, hidden)
			node := r.Summary.Nodes["M4"]
			node.SkippedEpochs = 1000
			r.Summary.Nodes["M4"] = node
			return r
		},
		"3 of the 24 sessions began without": func() *trial {
			r := census(t, time.Second, hidden)
			r.Summary.Incomplete = 3
			return r
		},
		"could not follow links": func() *trial {
			return census(t, 5*time.Second, "covert: []").skew(1200*time.Millisecond, 0, sources...).skew(-1200*time.Millisecond, 0, second...)
		},
	} {
		if _, v := spoil().judge(t, summary.Inconclusive); !strings.Contains(strings.Join(v.Missing, "\n"), want) || strings.Contains(v.Reason, "--sessions") {
			t.Errorf("got %q, want %q", v.Missing, want)
		}
	}
}

func TestACleanVerdictStatesItsSensitivity(t *testing.T) {
	weakest := func(duration time.Duration, lines ...string) float64 {
		_, v := census(t, duration, append(lines, "covert: [M2, M4]")...).judge(t, summary.NoLeak)
		for _, planted := range v.Sensitivity.Weakest {
			if planted.Share != nil {
				return *planted.Share
			}
		}
		return 2
	}
	if short, long := weakest(500*time.Millisecond), weakest(8*time.Second); long > short/2 || long > 0.01 {
		t.Errorf("sixteen times the cells took the weakest leak from %g to %g", short, long)
	}
	for _, line := range []string{"schedule: periodic", "schedule: {erlang: 16}", "tick: 500us"} {
		if share := weakest(2*time.Second, line); share > 0.2 {
			t.Errorf("%s: only a leak of %g would show", line, share)
		}
	}
}

func TestTheCaptureOfAnotherSimulationIsNotClean(t *testing.T) {
	r := simulate(t, planned(t, networks.Switch("covert: all")), 24, time.Second, 1)
	r.Heard, r.Brought = simulate(t, planned(t, networks.Switch("covert: []")), 24, time.Second, 2).Heard, true
	if _, v := r.score(t); v.Result == summary.NoLeak {
		t.Errorf("got %+v", v)
	}
}

func TestASecretThatStaysIsOneDraw(t *testing.T) {
	r := simulate(t, planned(t, networks.Switch("covert: [M2, M4]", "stay: 0.99")), 20, time.Second, 1)
	if _, v := r.judge(t, summary.TooLittleData); !strings.Contains(v.Reason, "in 20 sessions the secret was drawn only once") {
		t.Error(v.Reason)
	}
}
