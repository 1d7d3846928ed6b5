package verdict_test

import (
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/test/trials"
)

// promised returns the simulated rows of the manual's table of planted leaks.
func promised(t *testing.T) (rows []trials.Row) {
	manual, err := os.ReadFile("../../../docs/performance.md")
	must(t, err)
	_, table, _ := strings.Cut(string(manual), "**one relay, simulated")
	cell := regexp.MustCompile(`(\d+), (\d+), (\d+)`)
	for _, line := range strings.Split(table, "\n")[1:][:len(trials.Schedules)] {
		var row trials.Row
		cells := cell.FindAllStringSubmatch(line, -1)
		if len(cells) != len(row) {
			t.Fatalf("%q is no row of the table", line)
		}
		for lag := range row {
			for share := range row[lag] {
				row[lag][share], _ = strconv.Atoi(cells[lag][1+share])
			}
		}
		rows = append(rows, row)
	}
	return rows
}

// The seeds are fixed, so every cell must be just what the manual says. A cell of 0 then fails if it rises unnoticed,
// as it would if honest runs were called leaks.
func TestSlowPlantedLeaks(t *testing.T) {
	want := promised(t)
	for i, kind := range trials.Schedules {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			var runs []*trials.Trial
			for seed := range uint64(10) {
				runs = append(runs, single(t, seed, kind).Trial)
			}
			if got := trials.Plant(t, runs); got != want[i] {
				t.Errorf("\ngot  %v\nwant %v", got, want[i])
			}
		})
	}
}
