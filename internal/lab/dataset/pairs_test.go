package dataset

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/files/table"
)

// stored has four test sessions of three flows, two of which share their relay.
func stored(t *testing.T) *Run {
	t.Helper()
	run, err := Open("testdata/export-v1")
	if err != nil {
		t.Fatal(err)
	}
	return run
}

func TestAnExportOfTheFirstVersionIsScoredAsItWas(t *testing.T) {
	answers, err := os.Open("testdata/export-v1/pairs.csv")
	if err != nil {
		t.Fatal(err)
	}
	defer answers.Close()
	got, err := stored(t).Score(answers, table.Unknown)
	if err != nil {
		t.Fatal(err)
	}
	if c := got.ROC; c.Positives != 20 || c.Negatives != 124 || math.Abs(c.Area-0.9633064516129033) > 1e-12 {
		t.Errorf("got %+v", c)
	}
}

func TestEachExportIsScoredByItsOwnNames(t *testing.T) {
	run := stored(t)
	run.Pairs = pairsVersion
	test, twins := run.pairing(testPart)
	// Users hold exports with these names, so the choice and the shuffle must stay.
	if got := fmt.Sprint(test); got != "{[{6 6 3} {7 6 3} {4 7 4} {7 7 4} {6 7 4} {5 5 3} {5 7 4} {4 5 3}] [6 2 7 3 5 1 0 4]}" || twins != 4 {
		t.Errorf("got %s and %d twins", got, twins)
	}
	for _, files := range [][]flowFiles{hiddenNames(test), sameNames(testPart, test, firstShared)} {
		answers := "inflow,outflow,score\n"
		for _, f := range files {
			answers += fmt.Sprintf("%d,%d,1\n", f.inflow, f.outflow)
		}
		got, err := run.Score(strings.NewReader(answers), table.Unknown)
		if err != nil {
			t.Fatal(err)
		}
		n := len(files)
		if got.ROC.Area != 1 || got.ROC.Positives != n || got.Unanswered != n*n-n || !strings.Contains(got.Warnings[0], "have no answer") {
			t.Errorf("got %+v, %+v", got, got.ROC)
		}
	}
	for row, want := range map[string]string{
		"0,1,1":                            "looks like a place in a list",
		"100000,100000,1":                  "outflow 100000 is not of the test part",
		"100099,200000,1":                  "inflow 100099 is not of the test part",
		"100000,200000,1\n100000,200000,2": "line 3: inflow 100000 and outflow 200000 have another score",
	} {
		_, err := run.Score(strings.NewReader("inflow,outflow,score\n"+row+"\n"), table.Unknown)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", row, err, want)
		}
	}
}

func TestTwinsAreLeftOut(t *testing.T) {
	first, apart, later := flow{0, 1, 2}, flow{0, 7, 8}, flow{1, 1, 2}
	twins := []flow{
		{0, 3, 2}, // the same last relay
		{0, 1, 4}, // the same source
		{0, 2, 5}, // its inflow is the first one's outflow
		{0, 6, 4}, // its outflow also carries the first one's inflow
	}
	got := withoutTwins(slices.Concat([]flow{first}, twins, []flow{apart, later}))
	if !slices.Equal(got, []flow{first, apart, later}) {
		t.Errorf("got %v", got)
	}
}

func TestDeepCoFFEAsFilter(t *testing.T) {
	every := func(gap, end time.Duration) (times []time.Duration) {
		for at := time.Duration(0); at <= end; at += gap {
			times = append(times, at)
		}
		return times
	}
	// Its windows include both ends, so a cell every 500 ms gives eleven.
	if !fillsWindows(every(500*time.Millisecond, 25*time.Second)) {
		t.Error("eleven cells in each window are enough")
	}
	if fillsWindows(every(500*time.Millisecond, 24900*time.Millisecond)) || fillsWindows(every(time.Millisecond, 6*time.Second)) {
		t.Error("ten cells in the last window, or none, are too few")
	}
}
