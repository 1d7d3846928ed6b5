package experiment_test

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/experiment"
	"github.com/veilhop/veilhop/internal/model/refusal"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

const (
	call    = "traffic: {every: 20ms, bytes: 182}\nservice: {within: 150ms, share: 0.99}"
	twoWays = "two_way: true\nlinks: {S: [B], B: [D]}\nsessions: [{paths: [[S, B, D]], replies: true}]\n"
	// quickEvents give figures to about a per cent.
	quickEvents = 400_000
)

func simulateQuickly(t *testing.T, network string, sessions experiment.Count, duration time.Duration) *summary.Summary {
	return trials.Simulate(t, trials.PlanUnlessRefused(t, network, quickEvents), sessions, duration, 1).Summary
}

// The values were computed independently. With one relay the loss is Theorem 1's, and the wait at the source that of an M/M/1 queue.
func TestSlowPoissonMessagesMeetTheirReference(t *testing.T) {
	for relays, want := range map[int]struct{ loss, mean, p99 float64 }{1: {0.0927, 0.01999, 0.0669}, 2: {0.1608, 0.02695, 0.0743}, 3: {0.2168, 0.03389, 0.0824}} {
		p := trials.Plan(t, networks.Relayed(relays, "rate: 200", "deadline: 20ms", "traffic: {poisson: 120, bytes: 1200}"))
		near(t, "the plan's loss", p.Details.Traffic.Loss(), want.loss, 0.002)
		near(t, "the plan's delay", p.Details.Traffic.MeanDelay(), want.mean, 0.02*want.mean)
		m := trials.Simulate(t, p, 100, time.Minute, 1).Summary.Traffic
		both(t, "loss", m.Loss, want.loss, 0.002/want.loss)
		both(t, "delay", m.MeanDelay, want.mean, 0.02)
		both(t, "p99", m.P99Delay, want.p99, 0.02)
	}
}

func TestSlowTheLeastRateForACallMeetsItsReference(t *testing.T) {
	for schedule, rates := range map[string][]float64{"poisson": {53.4, 70.6, 83.7}, "periodic": {12.4, 17.3, 21.9}} {
		for i, want := range rates {
			p := trials.Plan(t, networks.Relayed(i+1, "rate: auto", "deadline: 150ms", "schedule: "+schedule, call))
			near(t, fmt.Sprintf("the %s rate over %d relays", schedule, i+1), p.Rate, want, 0.02*want)
			inTime := trials.Simulate(t, p, 2000, 2*time.Second, 1).Summary.Traffic.InTime
			near(t, "the simulated share in time", inTime.Measured, 0.99, 0.001+4*inTime.Error)
		}
	}
}

func TestMessagesWaitAtTheirSource(t *testing.T) {
	m := simulateQuickly(t, networks.Relayed(1, "rate: 200", "deadline: 20ms", "traffic: {poisson: 120, bytes: 1200}"), 20, 20*time.Second).Traffic
	both(t, "loss", m.Loss, 0.0927, 0.06)
	both(t, "delay", m.MeanDelay, 0.01999, 0.04)
	both(t, "overhead", m.Overhead, 2*200*1400/(120*1200*(1-0.0927)), 0.02)
	if m.InTime.Planned.Known() || m.Within.Known() {
		t.Errorf("without a service, %v are in time", m.InTime)
	}
}

func TestOverheadCountsEveryCopyAndNoParity(t *testing.T) {
	const star = "rate: 100\ndeadline: 1s\nlinks: {S: [B, X, Y], B: [D]}\nsessions: [{paths: [[S, B, D]]}]\ncovert: all\ntraffic: {every: 100ms, bytes: 140}\n"
	for lines, copies := range map[string]float64{"": 4, "medium: multicast": 2, "fec: {data: 1, parity: 2}": 4} {
		both(t, "overhead with "+lines, simulateQuickly(t, star+lines, 10, 20*time.Second).Traffic.Overhead, copies*100, 0.02)
	}
}

// Cells that follow each other within microseconds must not be swapped by the simulated hosts.
func TestIdealLinksLoseNoMessage(t *testing.T) {
	for _, covert := range []string{"[]", "[R1]", "all"} {
		network := "rate: 8000\ndeadline: 50ms\nlinks: {S: [R1], R1: [R2], R2: [D]}\nsessions: [{paths: [[S, R1, R2, D]]}]\ntraffic: {poisson: 1000, bytes: 3000}\ncovert: " + covert
		if loss := simulateQuickly(t, network, 2, 2*time.Second).Traffic.Loss; loss.Planned != 0 || loss.Measured != 0 {
			t.Errorf("with %s covert: %+v", covert, loss)
		}
	}
}

func TestWhatTheSourceDropsIsLost(t *testing.T) {
	p := trials.PlanUnlessRefused(t, visible+"traffic: {poisson: 2000, bytes: 1000, max_wait: 50ms}", quickEvents)
	both(t, "loss", trials.Simulate(t, p, 10, 5*time.Second, 1).Summary.Traffic.Loss, 0.75, 0.01)
	if !strings.Contains(strings.Join(p.Details.Warnings, ""), "the sources drop 7") {
		t.Errorf("got %q", p.Details.Warnings)
	}
}

func TestAnExchangeIsComparedWithTheBareLinks(t *testing.T) {
	const recorded, turns = (0.025 + 0.012) / 2, (4 + 3) / 2.0
	network := twoWays + "rate: 4000\ndeadline: 20ms\ncovert: all\ntraffic: {trace: " + networks.Pages() + ", replay: turns, timeout: 300ms}\n"
	ideal := simulateQuickly(t, network+"link: {delay: 10ms}", 10, 10*time.Second).Traffic.Exchanges
	both(t, "the bare time", ideal.Bare, recorded+turns*0.02, 0.04)
	const gap, cells = 1.0 / 4000, (7 + 3) / 2.0
	least, most := turns*2*gap, cells*2*gap+turns*2*gap // a turn waits in two lanes, and at worst each of its cells does in turn
	for _, slowdown := range []summary.Figure{ideal.Slowdown.Planned, ideal.Slowdown.Measured} {
		near(t, "the time that the defence adds", (slowdown-1)*ideal.Bare.Planned, (least+most)/2, (most-least)/2)
	}
	lossy := simulateQuickly(t, network+"link: {delay: 10ms, loss: 0.05}", 10, 10*time.Second).Traffic.Exchanges
	if lossy.Bare.Planned < 2*ideal.Bare.Planned || lossy.Slowdown.Measured > 1.25 {
		t.Errorf("what the links lose was put down to the defence: %+v", lossy)
	}
}

// One recording in a hundred takes 5 s, and the others 10 ms. A run of a few exchanges is likely to miss it.
func TestTheIntervalOfAnExchangeAllowsForRecordingsThatWereNotDrawn(t *testing.T) {
	table := "recording,time_ms,direction,bytes\n0,0,out,100\n0,5000,in,100\n"
	for i := 1; i < 100; i++ {
		table += fmt.Sprintf("%d,0,out,100\n%[1]d,10,in,100\n", i)
	}
	file := filepath.Join(t.TempDir(), "pages.csv")
	if err := os.WriteFile(file, []byte(table), 0o644); err != nil {
		t.Fatal(err)
	}
	network := fmt.Sprintf("%srate: 200\ndeadline: 1s\ncovert: []\ntraffic: {trace: %q, replay: turns, pause: 5s}", twoWays, file)
	got := simulateQuickly(t, network, 5, 10*time.Second).Traffic.Exchanges
	if got.Bare.Measured > 0.02 {
		t.Fatalf("the long one was drawn: %+v", got)
	}
	near(t, "the standard error", got.Bare.Error, 4.99*math.Sqrt(0.01*0.99/float64(got.Finished)), 0.001)
}

// One message crosses two links that each lose 5 %, and every loss costs a time-out of 1 s.
func TestTheBareLinksLoseAsTheyShould(t *testing.T) {
	one := filepath.Join(t.TempDir(), "one.txt")
	if err := os.WriteFile(one, []byte("0\t1\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	p := trials.PlanUnlessRefused(t, fmt.Sprintf("%srate: 20\ndeadline: 1s\ncovert: []\nlink: {delay: 10ms, loss: 0.05}\ntraffic: {trace: %q, replay: turns}", twoWays, one), quickEvents)
	const lost = 1 - 0.95*0.95
	near(t, "the bare time", p.Details.Traffic.BareTime(), 0.02+lost/(1-lost), 0.003)
}

func TestAShortSessionLeavesTheMessagesOut(t *testing.T) {
	s := simulateQuickly(t, networks.Relayed(2, "rate: 20", "deadline: 1s", "traffic: {poisson: 5, bytes: 1200}"), 10, time.Second)
	if s.Traffic.Loss.Measured.Known() || !s.Traffic.Loss.Planned.Known() || !strings.Contains(strings.Join(s.LeftOut, ""), "before messages could settle") {
		t.Errorf("got %+v, %q", s.Traffic, s.LeftOut)
	}
}

func TestRateAutoIsWrittenOutAndKeepsItsService(t *testing.T) {
	for lines, code := range map[string]bool{"": false, "link: {loss: 0.02}": true} {
		p := trials.PlanUnlessRefused(t, networks.Relayed(1, "rate: auto", call, lines), quickEvents/4)
		stored := networks.Parse(t, string(p.Source))
		if stored.Open.Rate || stored.Rate != p.Settled.Rate || p.Details.Traffic.ShareInTime() < 0.99 || p.Settled.Repair.On() != code {
			t.Errorf("%q: %+v gives %.4f:\n%s", lines, p.Settled, p.Details.Traffic.ShareInTime(), p.Source)
		}
	}
}

// followOffers returns how many settings a refusal offers, and requires that each is accepted in place of the file's own.
func followOffers(t *testing.T, network, asked string) int {
	t.Helper()
	planned := func(line string) error {
		file := networks.Parse(t, network+"\n"+line)
		_, err := experiment.PlanWith(plan.NewPlanner(file.Network).Roughly(quickEvents/4), file, plan.Chosen)
		return err
	}
	refused, ok := errors.AsType[*refusal.Error](planned(asked))
	if !ok {
		t.Fatalf("%s was not refused:\n%s", asked, network)
	}
	key, _, _ := strings.Cut(asked, ":")
	offers := regexp.MustCompile(key+`: \{[^}]*\}`).FindAllString(refused.Message, -1)
	for _, offer := range offers {
		if err := planned(offer); err != nil {
			t.Errorf("%s\nand then %v", refused, err)
		}
	}
	return len(offers)
}

const unevenPaths = "links: {A: [R1], R1: [R2, X], R2: [R3, Y], R3: [{to: Z, delay: 80ms}]}\ncovert: all\n" +
	"sessions: [{paths: [[A, R1, X]]}, {paths: [[A, R1, R2, Y]]}, {paths: [[A, R1, R2, R3, Z]]}]\n"

func TestARefusedServiceNamesOneThatCanBeHad(t *testing.T) {
	const network = unevenPaths + "rate: auto\ntraffic: {every: 20ms, bytes: 182}\n"
	if offers := followOffers(t, network, "service: {within: 60ms, share: 0.95}"); offers != 2 {
		t.Errorf("%d offers for a path that is too long", offers)
	}
	if offers := followOffers(t, network+"link: {loss: 0.05}\nfec: off", "service: {within: 1s, share: 0.95}"); offers != 1 {
		t.Errorf("%d offers for links that lose too much", offers)
	}
	slow := networks.Relayed(1, "rate: auto", "nodes: {R1: {rate: 8}}", "traffic: {every: 20ms, bytes: 182}") // which carries 48 of the 50 messages
	if offers := followOffers(t, slow, "service: {within: 2s, share: 0.999}"); offers == 0 {
		t.Error("no offer for a relay that a higher rate overruns")
	}
}

func TestSlowTheAdviceOnRepairHoldsForEveryPath(t *testing.T) {
	for _, lines := range []string{"rate: 200\ndeadline: 20ms", "rate: 1000\ndeadline: 4ms", "rate: 200\ndeadline: 20ms\nnodes: {R3: {rate: 120}}"} {
		for _, wish := range []string{"fec: {residual_loss: 0.001, latency: 30ms}", "fec: {residual_loss: 0.01, latency: 25ms}"} {
			if followOffers(t, unevenPaths+lines, wish) == 0 {
				t.Errorf("no offer for %s with %s", wish, lines)
			}
		}
	}
}
