package learner_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

func TestOnlyPairsThatNoFragmentJoinsAreHidden(t *testing.T) {
	run := trials.Quick(t, "rate: 200\ndeadline: 4ms\ntwo_way: true\nlinks: {A: [B], B: [C], C: [D]}\nsessions: [{paths: [[A, B, C, D]]}]\ncovert: [C]\ncover: all", 1, time.Second).Analyze(t)
	f, d := learner.NewFeatures(run.Result, run.Ear), run.Actual(0)
	var got []string
	for _, a := range f.Assignments(d.Entries, f.VisibleIn(d)) {
		if a.Role < learner.Hidden {
			from, to := f.Meter.Names(f.Pairs[a.Subject])
			got = append(got, fmt.Sprint(from, to, a.Role))
		}
	}
	want := []string{fmt.Sprint("BC", learner.IntoRelay), fmt.Sprint("CD", learner.IntoDestination), fmt.Sprint("AC", learner.TwoHops), fmt.Sprint("BD", learner.TwoHops), fmt.Sprint("AD", learner.FurtherHops)}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// The flow takes one of two relays, and the one that it takes follows the source.
func TestAScanFindsALeakAndALogitLearnsIt(t *testing.T) {
	const sessions, told = 40, 30
	honest := trials.Quick(t, networks.TwoRelays("rate: 500", "deadline: 4ms", "covert: all"), sessions, 400*time.Millisecond)
	for leaks, trial := range map[bool]*trials.Trial{false: honest, true: honest.AtRelays(t, trials.Move(0.2, 50*time.Microsecond))} {
		run := trial.Analyze(t)
		var sets []learner.ChoiceSet
		var truth, training []int
		for row := range sessions {
			d := run.Actual(row)
			sets = append(sets, learner.ChoiceSet{Rows: []int{row}, Examples: []topology.Draw{d}, Candidates: run.Result.Reading.Law.Alike(d, 0, nil)})
			truth, training = append(truth, d.Entries[0]), append(training, row)
		}
		choices := learner.NewFeatures(run.Result, run.Ear).Choices(sets)
		scan := choices.Scan()
		strongest, gain := scan.Strongest(scan.Totals(truth, nil))
		if gain > 7 != leaks || leaks && !strings.Contains(choices.Describe(strongest, 1), "a covert relay and the node before it") {
			t.Errorf("with a leak: %v; %s gains %.1f nats", leaks, choices.Describe(strongest, 1), gain)
		}
		model, bits := choices.Train(training[:told], truth, false), 0.0
		for row := told; row < sessions; row++ {
			bits += math.Log2(learner.Factors(sets[row].Candidates, model.Critic(row, run.Actual(row), topology.Set{}).Score)[truth[row]]) / (sessions - told)
		}
		if leaks && bits < 0.95 || !leaks && math.Abs(bits) > 0.05 {
			t.Errorf("with a leak: %v; the model gains %.2f bits of 1", leaks, bits)
		}
		if study := scan.PowerStudy(learner.PooledOver(learner.IntoRelay, 0)); study.Power(0, 7) > 0 || study.Power(100, 7) < 1 {
			t.Errorf("the power is %g without a leak, and %g with a plain one", study.Power(0, 7), study.Power(100, 7))
		}
	}
}
