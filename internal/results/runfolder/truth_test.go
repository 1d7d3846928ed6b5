package runfolder_test

import (
	"encoding/json"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/combin"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/test/networks"
)

const sameLine = "rate: 200\ndeadline: 20ms\ntwo_way: true\nlinks: {A: [R], R: [B]}\ncovert: []\nsessions: "

const samePaths = `
  - paths: [[A, R, B], [B, R, A]]
  - {paths: [[A, R, B]], replies: true}
  - {paths: [[B, R, A]], replies: true}
  - {paths: [{path: [A, R, B], traffic: {every: 20ms, bytes: 182}}], replies: true}
  - paths: [{path: [A, R, B], traffic: idle}, [B, R, A]]
  - paths: [[A, R, B], {path: [B, R, A], traffic: idle}]
`

func TestTheTruthTellsSessionsWithTheSamePathsApart(t *testing.T) {
	for _, sessions := range []string{samePaths, "{pairs: 2, replies: true}", "{pairs: 3, replies: true, listed: false}"} {
		n := networks.Parse(t, sameLine+sessions).Network
		for _, entries := range combin.Combinations(len(n.Prior.Entries()), n.Prior.Size()) {
			truth := runfolder.Truth{Sessions: []runfolder.Session{runfolder.Name(n, topology.Draw{Entries: entries})}}
			got, err := truth.Resolve(n)
			if err != nil || !slices.Equal(got[0].Entries, entries) {
				t.Errorf("%v is stored as %+v, and read as %v, %v", entries, truth.Sessions, got, err)
			}
		}
	}
}

func TestHowRepliesAndTrafficAreStored(t *testing.T) {
	n := networks.Parse(t, sameLine+samePaths).Network
	const paths = `{"paths":[["A","R","B"],["B","R","A"]],`
	for entry, want := range map[int]string{
		0: paths + `"covert":[]}`,
		3: paths + `"replies":[1],"traffic":["{every: 20ms, bytes: 182}","{every: 20ms, bytes: 182}"],"covert":[]}`,
		4: paths + `"traffic":["idle","always"],"covert":[]}`,
	} {
		got, err := json.Marshal(runfolder.Name(n, topology.Draw{Entries: []int{entry}}))
		if err != nil || string(got) != want {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
	}
}
