package dataset_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/dataset"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// The labels 0 and 1 are routes to X, and 2 and 3 routes to Y. The plan hides both secrets wholly.
func TestAnswersAreScoredOnTheEnds(t *testing.T) {
	const network = `rate: 300
deadline: 4ms
links: {S: [R1, R2], R1: [X, Y], R2: [X, Y]}
sessions: [{paths: [[S, R1, X]]}, {paths: [[S, R2, X]]}, {paths: [[S, R1, Y]]}, {paths: [[S, R2, Y]]}]
covert: all
cover: all
secret: ends`
	dir := simulate(t, network, 40, 500*time.Millisecond)
	export(t, dir)
	run, err := dataset.Open(dir)
	must(t, err)
	draws, err := run.Reveal(dir)
	must(t, err)
	var knowsEnds, knowsRelay string
	for id := run.Train; id < len(run.Order); id++ {
		truth := draws[run.Order[id]].Entries[0]
		knowsEnds += fmt.Sprintf("%d,%d,1\n", id, truth^1)
		knowsRelay += fmt.Sprintf("%d,%d,0.5\n%d,%d,0.5\n", id, truth, id, truth^2)
	}
	if got := score(t, dir, knowsEnds).Anonymity; got.Result != summary.Leak || got.Measured > 0.01 || got.ErrorRate != 0 || got.Routes.Measured != 1 {
		t.Errorf("the right ends by the wrong route: got %+v", got)
	}
	if got := score(t, dir, knowsRelay).Anonymity; got.Result != summary.NoLeak || got.Measured < 0.99 || got.ErrorRate != 0.5 || got.Routes.Measured > 0.51 {
		t.Errorf("the right relay: got %+v", got)
	}
}
