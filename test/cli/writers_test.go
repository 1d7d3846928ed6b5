//go:build linux

package cli

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/files/graphfile"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// TestGraphsOfOtherToolsComeBackOrAreRefusedByName reads what testdata/write_graphs.py writes. Each
// file has its edges beside it.
func TestGraphsOfOtherToolsComeBackOrAreRefusedByName(t *testing.T) {
	harness.Need(t, "dot (graphviz)")
	if exec.Command("/usr/bin/python3", "-c", "import networkx, igraph, pydot").Run() != nil {
		harness.Skip(t, "needs python3-networkx, python3-igraph and python3-pydot")
	}
	dir := t.TempDir()
	harness.Do(t, "/usr/bin/python3", "testdata/write_graphs.py", dir)
	expected, _ := filepath.Glob(filepath.Join(dir, "*.want"))
	refusal, read := regexp.MustCompile(`this looks like|this is .*JSON|this XML is|give --format|put names with spaces in quotes`), 0
	supported := regexp.MustCompile(`\.(gml|graphml|x?dot|canon|node_link.json|tsv)$|ig.(adjacency|edgelist)$|(numbers|words|tuples)-nx.(.*edgelist|bare)$`)
	for _, path := range expected {
		want, err := os.ReadFile(path)
		harness.Must(t, err)
		path = strings.TrimSuffix(path, ".want")
		g, err := graphfile.Load(path, graphfile.Options{})
		var source []byte
		var notes []string
		if err == nil {
			source, notes, err = g.NetworkFile("g", graphfile.Settings{Rate: 200, Deadline: time.Second})
		}
		if err != nil {
			if !refusal.MatchString(err.Error()) || supported.MatchString(path) {
				t.Error(filepath.Base(path), err)
			}
			continue
		}
		// Where the format cannot hold a direction, the notes say so.
		n, links, wanted := networks.Parse(t, string(source)), []string{}, strings.Split(string(want), "\n")
		for i := 0; strings.Contains(notes[0], "gives no direction") && i < strings.Count(string(want), "\n")+1; i++ {
			from, to, _ := strings.Cut(wanted[i], "\t")
			wanted = append(wanted, to+"\t"+from)
		}
		for _, node := range n.Nodes {
			for _, to := range n.Names(node.Neighbours) {
				links = append(links, node.Name+"\t"+to)
			}
		}
		slices.Sort(links)
		if slices.Sort(wanted); !slices.Equal(links, slices.Compact(wanted)) {
			t.Errorf("%s: got %q, want %q", filepath.Base(path), links, wanted)
		}
		read++
	}
	if t.Logf("%d of %d files were read, and the others refused", read, len(expected)); read == 0 {
		t.Fail()
	}
}
