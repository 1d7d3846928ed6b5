package dataset

import (
	"slices"
	"testing"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/test/networks"
)

func TestLabelsSayWhoCalledAndWithWhatTraffic(t *testing.T) {
	const line = "rate: 200\ndeadline: 20ms\ntwo_way: true\nlinks: {A: [B]}\ncovert: []\nsessions: "
	for sessions, want := range map[string][][]string{
		"[{paths: [[A, B]]}]": {{"paths"}, {"…"}},
		"[{paths: [[A, B]]}, {paths: [{path: [A, B], traffic: idle}], replies: true}]": {
			{"paths", "replies", "traffic"}, {"…", "[]", `["always"]`}, {"…", "[1]", `["idle","idle"]`},
		},
	} {
		n := networks.Parse(t, line+sessions).Network
		more := detailsOf(n)
		got := [][]string{more.header("paths")}
		for entry := range n.Prior.Entries() {
			got = append(got, more.fields(new(runfolder.Name(n, topology.Draw{Entries: []int{entry}})), "…"))
		}
		if !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
