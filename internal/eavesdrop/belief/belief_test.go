package belief_test

import (
	"math"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/combin"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// A belief whose probabilities added up to more than 1 would measure less anonymity than there is.
func TestABeliefIsALawAndEndsAtTheLooks(t *testing.T) {
	for _, lines := range []string{"covert: []", "covert: all", "covert: [N01]\ncover: [N02]", "covert: all\neavesdropper: {corrupt: [N01]}"} {
		for _, listed := range []string{"true", "false"} {
			network := networks.Ring(5, "sessions: {pairs: 2, listed: "+listed+"}", "allocation: fair", lines)
			run := trials.Quick(t, network, 2, 8*time.Second).Analyze(t)
			prior := run.Network().Prior
			for _, halvings := range []int{10, 6, 0} {
				belief, total := run.Result.Believe(0, halvings), 0.0
				for _, entries := range combin.Combinations(len(prior.Entries()), prior.Size()) {
					total += math.Exp(belief.LogProbability(entries))
				}
				if shares := floats.Sum(belief.Shares()); math.Abs(total-1) > 0.02 || math.Abs(shares-float64(prior.Size())) > 0.02 {
					t.Errorf("%q, listed: %s, after %d halvings: the probabilities add up to %.3f, and the shares to %.3f", lines, listed, halvings, total, shares)
				}
			}
			ideal, _ := law.Equivocation(run.Result.Reading.Law, run.Actual(0))
			bits := -run.Result.Believe(0, 0).LogProbability(run.Actual(0).Entries) / math.Ln2
			if bits < ideal-0.15 || bits > ideal+0.15 && !run.Result.Reading.Law.Look(run.Actual(0)).Generous {
				t.Errorf("%q, listed: %s: the belief loses %.2f bits, and the look leaves %.2f", lines, listed, bits, ideal)
			}
		}
	}
}
