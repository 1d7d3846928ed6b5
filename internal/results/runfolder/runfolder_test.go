package runfolder_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/test/networks"
)

func TestAFolderIsClaimedOnce(t *testing.T) {
	dir := t.TempDir()
	if first, second := runfolder.Claim(dir, &netfile.File{Network: &spec.Network{}}), runfolder.Claim(dir, nil); first != nil || second == nil || !strings.Contains(second.Error(), "nothing is overwritten") {
		t.Errorf("got %v and %v", first, second)
	}
}

func TestAFileOfALaterFormatIsRefusedByName(t *testing.T) {
	dir := t.TempDir()
	if err := runfolder.Write(dir, runfolder.TruthFile, runfolder.Truth{Format: runfolder.Format + 1}); err != nil {
		t.Fatal(err)
	}
	if _, err := runfolder.Read[runfolder.Truth](dir, runfolder.TruthFile); err == nil || !strings.Contains(err.Error(), "this release reads format 1") {
		t.Errorf("got %v", err)
	}
}

func TestTheTruthIsFoundInEitherFormOfAPrior(t *testing.T) {
	for _, listed := range []string{"true", "false"} {
		n := networks.Parse(t, networks.Ring(4, "sessions: {pairs: 2, listed: "+listed+"}", "covert: [N01]")).Network
		want := topology.Draw{Entries: []int{3, 7}[:n.Prior.Size()], Choice: topology.Choice{Covert: n.Covert}}
		session := runfolder.Name(n, want)
		slices.Reverse(session.Paths) // whose order means nothing
		truth := runfolder.Truth{Sessions: []runfolder.Session{session}}
		if got, err := truth.Resolve(n); err != nil || !slices.Equal(got[0].Entries, want.Entries) || got[0].Choice != want.Choice {
			t.Errorf("listed: %s: got %v and %v", listed, got, err)
		}
		session.Paths[0] = session.Paths[1]
		if _, err := truth.Resolve(n); err == nil {
			t.Errorf("listed: %s: a path may come twice", listed)
		}
	}
}
