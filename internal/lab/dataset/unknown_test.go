package dataset_test

import (
	"encoding/csv"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/results/summary"
)

func rowsOf(t *testing.T, dir, name string) [][]string {
	t.Helper()
	file, err := os.Open(filepath.Join(dir, name))
	must(t, err)
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	must(t, err)
	return rows[1:]
}

func TestAnExportHasOnlyWhatEachAdversaryHeard(t *testing.T) {
	out := export(t, simulate(t, twoEnds+"eavesdropper: {hears: 1, known: false}", 20, 100*time.Millisecond))
	hears := map[string]string{}
	for _, row := range rowsOf(t, out, "adversaries.csv") {
		hears[row[0]] = row[1]
	}
	cells := rowsOf(t, out, "cells.csv")
	for _, row := range cells {
		if !strings.Contains(hears[row[0]], `"`+row[1]+`"`) {
			t.Fatalf("session %s has a cell of %s, and hears %s", row[0], row[1], hears[row[0]])
		}
	}
	if len(hears) != 20 || len(cells) == 0 {
		t.Errorf("there are %d adversaries and %d cells", len(hears), len(cells))
	}
}

// Each of the four nodes knows the session if it is corrupt, be it only by getting no data.
// So a perfect answer is no leak, although it would be for one who hears all from outside.
func TestAnswersAreHeldToTheirOwnAdversary(t *testing.T) {
	dir := simulate(t, twoEnds+"eavesdropper: {corrupt: 1, known: false}", 40, 500*time.Millisecond)
	if out := export(t, dir); len(rowsOf(t, out, "corrupt.csv")) == 0 {
		t.Error("the corrupt nodes tell nothing")
	}
	got := score(t, dir, answer(t, dir, always(1)))
	if got.Anonymity.Result != summary.NoLeak || got.Anonymity.Planned != 0 || got.Adversary.Known || got.Adversary.CorruptCount != 1 {
		t.Errorf("got %+v against %+v", got.Anonymity, got.Adversary)
	}
}

func TestAnswersThatKnowMoreThanTheirAdversaryAreALeak(t *testing.T) {
	dir := simulate(t, twoEnds+"eavesdropper: {hears: 2, known: false}", 40, 500*time.Millisecond)
	export(t, dir)
	if got := score(t, dir, answer(t, dir, always(1))).Anonymity; got.Result != summary.Leak {
		t.Errorf("got %+v", got)
	}
}
