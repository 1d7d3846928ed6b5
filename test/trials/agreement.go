package trials

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// CheckPlan holds a plan to the constraints of its file, by other means than the planner's own check.
func CheckPlan(t testing.TB, p *experiment.Planned) {
	t.Helper()
	const rounding = 1e-5
	required := p.Plan.Anonymity
	if a := p.Plan.Assessment; a != nil && a.Lasting != nil {
		required = a.Lasting.Last().Alpha
	}
	if required < p.Anonymity || p.MaxPrice > 0 && p.Details.Price() > p.MaxPrice*(1+rounding) {
		t.Errorf("the plan has α = %.4f and a price of %.4f, and the file asks for %g and %g", required, p.Details.Price(), p.Anonymity, p.MaxPrice)
	}
	if p.Plan.Drawn == nil && p.HasSecret() {
		assessed := plan.Assess(p.Network, p.Plan.Strategy)
		if math.Abs(assessed.Of(p.Secret).Mean-p.Plan.Anonymity) > rounding || assessed.LowerBound != p.Plan.LowerBound {
			t.Errorf("the strategy has %+v, and the plan says %+v", assessed.Alphas, p.Plan.Point)
		}
	}
	if math.Abs(p.Details.Delivered-p.Plan.SumRate) > 1e-3*p.Plan.SumRate {
		t.Errorf("the flows deliver %.2f cells/s, and the plan says %.2f", p.Details.Delivered, p.Plan.SumRate)
	}
	for _, flow := range p.Details.Flows {
		if loss := 1 - flow.Delivered/flow.Sent; p.MaxLoss > 0 && loss > p.MaxLoss+rounding {
			t.Errorf("%s loses %.4f", p.List(flow.Path), loss)
		}
	}
	for id, node := range p.Nodes {
		if r := &p.Details.Relays[id]; r.Covert() == 1 && r.MeanDelay() > max(node.MeanDelay, node.LongestDeadline()).Seconds()+rounding {
			t.Errorf("%s holds cells for %.5f s", node.Name, r.MeanDelay())
		}
	}
}

// Needs returns the shortest session for which every outcome of a plan has a steady state.
func Needs(t testing.TB, p *experiment.Planned) (needs time.Duration) {
	for e := experiment.New(p, experiment.Design{Count: 60}); ; {
		o, err := e.Next()
		if must(t, err); o == nil {
			return needs
		}
		windows := o.Windows(0)
		needs = max(needs, windows.Needs, windows.MessagesNeed, windows.ExchangesNeed)
	}
}

// Room is what a run may differ from its plan by, beyond five standard errors.
type Room struct {
	// Share is of the figure. Delay is what the hosts add to a cell's way.
	Share float64
	Delay time.Duration
}

// CheckTraffic holds the applications' figures to the plan's.
func CheckTraffic(t testing.TB, s *summary.Summary, room Room) {
	t.Helper()
	check := func(name string, c summary.Comparison, more float64) {
		t.Helper()
		if c.Planned.Known() && !(math.Abs(float64(c.Measured-c.Planned)) <= 5*c.Error+room.Share*float64(c.Planned)+more) {
			t.Errorf("%s: %.5g ± %.2g, and the plan says %.5g %q", name, c.Measured, c.Error, c.Planned, s.LeftOut)
		}
	}
	m := s.Traffic
	if m == nil || !m.Overhead.Planned.Known() {
		t.Fatalf("the run has no plan for its messages: %+v", m)
	}
	check("messages", m.Rate, 0)
	check("messages lost", m.Loss, room.Share*float64(1-m.Loss.Planned))
	check("messages in time", m.InTime, room.Share*float64(1-m.InTime.Planned))
	check("their delay", m.MeanDelay, room.Delay.Seconds())
	check("overhead", m.Overhead, 0)
	if m.Exchanges != nil {
		check("an exchange", m.Exchanges.Time, 0)
		check("its slowdown", m.Exchanges.Slowdown, 0)
	}
}

// CheckRun holds a run's figures to its plan's. It reports a leak, which chance gives in one run of 500.
func CheckRun(t testing.TB, p *experiment.Planned, s *summary.Summary, room Room) (leak bool) {
	t.Helper()
	for _, c := range []struct {
		name string
		summary.Comparison
		more float64
	}{
		{"sum-rate", s.SumRate.Comparison, 0}, {"loss", *s.Loss, room.Share * float64(1-s.Loss.Planned)}, {"price", s.Price, 0},
		{"on the air", s.OnAir, 0}, {"delay", s.MeanDelay, room.Delay.Seconds()},
	} {
		if c.name == "delay" && !c.Measured.Known() && strings.Contains(strings.Join(s.LeftOut, ""), "delivered any cell") {
			continue
		}
		if !(math.Abs(float64(c.Measured-c.Planned)) <= 5*c.Error+room.Share*float64(c.Planned)+c.more) {
			t.Errorf("%s: %.5g ± %.2g, and the plan says %.5g %q", c.name, c.Measured, c.Error, c.Planned, s.LeftOut)
		}
	}
	if p.HasTraffic() {
		CheckTraffic(t, s, room)
	}
	if l := s.Lasting; l != nil && s.Verdict.Result == summary.NoLeak {
		last := l.Last()
		margin := float64(last.High-last.Low) / 2
		if last.Planned > float64(last.High)+margin+0.01 || !s.Anonymity.LowerBound && last.Planned < float64(last.Low)-margin-0.1 {
			t.Errorf("the lasting pair: %+v", last)
		}
	}
	v, a := s.Verdict, s.Anonymity
	switch {
	case slices.ContainsFunc(p.Details.Warnings, func(w string) bool { return strings.Contains(w, "pooled can leak") }):
	case v.Result == summary.Leak:
		t.Logf("%s: %s %q", v.Result, v.Reason, v.Leaks)
		return true
	case a == nil:
	// The plan is for an attacker with all the time it needs. Ours may know less, but must then say so.
	case a.Planned > a.High+(a.High-a.Low)/2+0.01, v.Result == summary.NoLeak && !a.LowerBound && a.Planned < a.Low-(a.High-a.Low)/2-0.1:
		t.Errorf("α: %+v, and the plan says %.3f; %s: %s", a.Estimate, a.Planned, v.Result, v.Reason)
	}
	return false
}
