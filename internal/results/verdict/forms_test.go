package verdict_test

import (
	"flag"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/results/verdict"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// under returns the same run, as one of a plan for another form of its prior.
func (r *trial) under(p *experiment.Planned) *trial {
	other, facts := *r.Trial, *r.Facts
	facts.Planned, facts.Drawn = p.Plan.Point, p.Plan.Drawn
	facts.Publish(p.Network, p.Plan.Strategy)
	// A listed plan names only the covert relays of each session, and the other form names all of them each time.
	truth := *r.Truth
	truth.Sessions = slices.Clone(truth.Sessions)
	for i := range truth.Sessions {
		truth.Sessions[i].Covert = p.Names(p.Covert.Members())
	}
	other.Network, other.Facts, other.Truth = p.Network, &facts, &truth
	return &trial{&other}
}

func worstFlow(e exposure.Exposure) float64 {
	if len(e.Flows) == 0 {
		return 1
	}
	return e.Flows[0].Anonymity
}

var formNetworks = flag.Int("form-networks", 15, "the networks of TestSlowListedAndUnlistedAgree")

func TestListedAndUnlistedAgree(t *testing.T) { formsAgree(t, 0, 3) }

func TestSlowListedAndUnlistedAgree(t *testing.T) { formsAgree(t, 3, *formNetworks) }

// formsAgree plans both forms of a prior, and analyzes one capture under both. The tests of package law hold
// the listed form to an exhaustive calculation.
func formsAgree(t *testing.T, first, count int) {
	for seed := first; seed < first+count; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			source := networks.RandomMesh(uint64(seed), networks.Options{Adversary: networks.Adversaries[seed%len(networks.Adversaries)], Fewest: 2, Most: 3, Demands: 8, Regular: true})
			listed, unlisted := trials.PlanRoughly(t, source), trials.PlanRoughly(t, networks.Unlisted(source))
			// Where some nodes are not heard, the unlisted form may give the adversary more. It must say so.
			same := listed.Adversary.HearsAll() || !unlisted.Plan.LowerBound
			agree := func(what string, a, b, room float64) {
				if b > a+room || same && b < a-room {
					t.Errorf("%s is %.3f if listed, and else %.3f:\n%s", what, a, b, source)
				}
			}
			agree("α", listed.Plan.Anonymity, unlisted.Plan.Anonymity, 0.01)
			agree("the worst flow's α", worstFlow(listed.Details.Exposure), worstFlow(unlisted.Details.Exposure), 0.05)

			r := simulate(t, listed, 30, 2*time.Second, uint64(seed))
			a, v := r.score(t)
			b, w := r.under(unlisted).score(t)
			if room := 0.03 + (a.High-a.Low+b.High-b.Low)/2; math.Abs(a.Measured-b.Measured) > room || same && v.Result != w.Result {
				t.Errorf("measured %+v and %q if listed, and else %+v and %q:\n%s", a.Estimate, v.Result, b.Estimate, w.Result, source)
			}
			leaking := r.atRelays(t, trials.Move(0.2, 50*time.Microsecond))
			if verdict.Test(leaking.Analyze(t), 1).Fired() != verdict.Test(leaking.under(unlisted).Analyze(t), 1).Fired() {
				t.Errorf("only one form finds a planted leak:\n%s", source)
			}
		})
	}
}
