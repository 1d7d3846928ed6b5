package plan_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/model/refusal"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/test/networks"
)

func planFor(t *testing.T, network string) (*plan.Plan, error) {
	t.Helper()
	planner := plan.NewPlanner(networks.Parse(t, network).Network).Roughly(40_000)
	p, err := planner.Plan(plan.Chosen)
	if err == nil {
		_, err = planner.Details(p)
	}
	return p, err
}

func mustPlanFor(t *testing.T, network string) *plan.Plan {
	t.Helper()
	p, err := planFor(t, network)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// The values were computed independently.
func TestAnUnknownAdversaryOnAbilene(t *testing.T) {
	for lines, want := range map[string][2]float64{
		"hears: 3}": {0.699, 0.6287}, "hears: 55%}": {0.4567, 0.3916}, "corrupt: 1}\ncover: all": {0.658, 0.5169}, "corrupt: 2}\ncover: all": {0.4211, 0.2472},
	} {
		p := mustPlanFor(t, networks.Abilene+"sessions: {pairs: 1}\ncovert: all\neavesdropper: {known: false, "+lines)
		if worst := p.Assessment.Worst; math.Abs(p.Anonymity-want[0]) > 1e-4 || math.Abs(worst.Anonymity-want[1]) > 1e-4 || !worst.All {
			t.Errorf("%s: %.4f, and at worst %+v; want %v", lines, p.Anonymity, worst, want)
		}
	}
}

func TestNotKnowingTheAdversaryCostsMoreAndLessThanIfItHeardAll(t *testing.T) {
	network := networks.Ring(6, "sessions: {pairs: 1}", "cover: auto", "anonymity: 0.8")
	known, all := mustPlanFor(t, network+"eavesdropper: {hears: 3}"), mustPlanFor(t, network)
	unknown := mustPlanFor(t, network+"eavesdropper: {hears: 3, known: false}")
	if unknown.Anonymity < 0.8 || unknown.Anonymity > 0.81 || unknown.Price <= known.Price || unknown.Price >= all.Price {
		t.Errorf("got %+v, between %+v and %+v", unknown.Point, known.Point, all.Point)
	}
}

func TestARefusalNamesWhatCanBeHidden(t *testing.T) {
	for _, lines := range []string{"sessions: {pairs: 1}\ncover: auto\neavesdropper: {corrupt: 1, known: false}", "sessions: {pairs: 2, lasting: 10}"} {
		network := networks.Ring(5, lines)
		_, err := planFor(t, network+"anonymity: 0.95")
		refused, ok := errors.AsType[*refusal.Error](err)
		if !ok || refused.Key != "anonymity" {
			t.Fatalf("%s: got %v", lines, err)
		}
		mustPlanFor(t, network+"anonymity: "+refused.Nearest.String())
	}
}

func TestARefusedPriceNamesOneThatWouldDo(t *testing.T) {
	network := networks.Ring(5, "sessions: {pairs: 1}", "cover: auto", "anonymity: 0.8", "eavesdropper: {hears: 3, known: false}")
	_, err := planFor(t, network+"max_price: 2")
	refused, ok := errors.AsType[*refusal.Error](err)
	if !ok || refused.Key != "max_price" {
		t.Fatalf("got %v", err)
	}
	mustPlanFor(t, network+"max_price: "+refused.Nearest.String())
}

func TestTheWorstSetIsThatForTheLastingPair(t *testing.T) {
	network := networks.Ring(4, "sessions: {pairs: 2, lasting: 4, demands: {N00: {N02: 3, N01: 1}, N01: {N03: 1}, N03: {N02: 2}}}", "covert: all", "cover: all")
	unknown := mustPlanFor(t, network+"eavesdropper: {corrupt: 1, known: false}").Assessment
	known := mustPlanFor(t, network+"eavesdropper: {corrupt: ["+unknown.Worst.Corrupt[0]+"]}").Assessment.Lasting.Last()
	if last := unknown.Lasting.Last(); math.Abs(unknown.Worst.Anonymity-known.Alpha) > 0.03 || last.High-last.Low > 0.06 {
		t.Errorf("got %+v with the worst %+v, and that one alone leaves %+v", last, unknown.Worst, known)
	}
}

func TestALastingPairIsHiddenToTheEndOfItsLife(t *testing.T) {
	network := networks.Ring(5, "cover: auto", "anonymity: 0.7")
	once, lasts := mustPlanFor(t, network+"sessions: {pairs: 3, listed: false}"), mustPlanFor(t, network+"sessions: {pairs: 3, lasting: 30}")
	if last := lasts.Assessment.Lasting.Last(); last.Sessions != 30 || last.Low < 0.7 || lasts.Price <= once.Price {
		t.Errorf("got %+v at a price of %.2f, and one session costs %.2f", last, lasts.Price, once.Price)
	}
}

// Four triangles have nothing to do with each other, so a flow need only cover its own.
const triangles = `rate: 200
deadline: 20ms
two_way: true
links: {A: [B, C], B: [C], D: [E, F], E: [F], G: [H, I], H: [I], J: [K, L], K: [L]}
sessions: {pairs: 2, lasting: 100}
covert: all
cover: auto
`

func TestCoverBelongsToEachFlowWhereThatIsCheaper(t *testing.T) {
	for anonymity, own := range map[float64]bool{0.45: true, 1: false} {
		p := mustPlanFor(t, fmt.Sprintf("%sanonymity: %g", triangles, anonymity))
		if strings.Contains(p.Drawn.Family, "belongs to each flow") != own || p.Assessment.Lasting.Last().Alpha < anonymity {
			t.Errorf("α = %g: %s gives %+v", anonymity, p.Drawn.Family, p.Assessment.Lasting.Last())
		}
	}
}

// The values were computed independently, to 0.005.
func TestSlowALastingPairOnAbilene(t *testing.T) {
	ages := []int{1, 3, 10, 30, 100, 300}
	for flows, alphas := range map[int][]float64{
		3: {0.662, 0.29, 0.174, 0.169, 0.169, 0.169}, 5: {0.825, 0.542, 0.235, 0.172, 0.169, 0.169},
		10: {0.95, 0.856, 0.611, 0.367, 0.232, 0.177}, 20: {0.993, 0.978, 0.93, 0.822, 0.664, 0.508},
	} {
		p := mustPlanFor(t, fmt.Sprintf("%scovert: all\nsessions: {pairs: %d, lasting: 300}", networks.Abilene, flows))
		for _, age := range p.Assessment.Lasting.ByAge {
			if i := slices.Index(ages, age.Sessions); i >= 0 && math.Abs(age.Alpha-alphas[i]) > 0.01 {
				t.Errorf("%d flows: %+v, want %g", flows, age, alphas[i])
			}
		}
	}
}
