package dataset_test

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/dataset"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

func TestExportWarnsIfItsAnswersCannotBeScored(t *testing.T) {
	const unlisted = "rate: 200\ndeadline: 4ms\ntwo_way: true\nlinks: {A: [B], B: [C]}\nsessions: {pairs: 2, listed: false}\n"
	for _, c := range []struct {
		name, network string
		pairs, warned bool
	}{
		{name: "listed", network: twoEnds},
		{name: "not listed", network: unlisted, warned: true},
		{name: "not listed, as pairs", network: unlisted, pairs: true},
		{name: "a pair that lasts", network: "rate: 200\ndeadline: 4ms\ntwo_way: true\nlinks: {A: [B], B: [C]}\nsessions: {pairs: 1, lasting: 2}\n", warned: true},
		{name: "one session", network: networks.Single(200, "deadline: 4ms"), warned: true},
	} {
		run, err := dataset.Open(simulate(t, c.network, 4, 200*time.Millisecond))
		must(t, err)
		warnings, err := run.Export(dataset.Export{Out: filepath.Join(t.TempDir(), "data"), Pairs: c.pairs, Progress: trials.Quiet})
		must(t, err)
		if strings.Contains(strings.Join(warnings, "\n"), "score will refuse") != c.warned {
			t.Errorf("%s: got %q", c.name, warnings)
		}
	}
}
