//go:build linux

package cli

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/harness"
)

// The files named v1 are what users have stored. Never regenerate them. Their
// keys protect nothing.
const stored = "testdata/run-v1"

// fieldsOf returns the path of every field in a JSON value.
func fieldsOf(prefix string, value json.RawMessage) (paths []string) {
	var object map[string]json.RawMessage
	var list []json.RawMessage
	if json.Unmarshal(value, &object) == nil {
		for _, key := range slices.Sorted(maps.Keys(object)) {
			paths = append(append(paths, prefix+"."+key), fieldsOf(prefix+"."+key, object[key])...)
		}
	} else if json.Unmarshal(value, &list) == nil && len(list) > 0 {
		paths = fieldsOf(prefix+"[]", list[0])
	}
	return paths
}

func read(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	harness.Must(t, err)
	return data
}

func checkFieldsRemain(t *testing.T, name string, old, now []byte) {
	t.Helper()
	before, present := fieldsOf(name, old), fieldsOf(name, now)
	if gone := slices.DeleteFunc(slices.Clone(before), func(f string) bool { return slices.Contains(present, f) }); len(gone) > 0 || len(before) == 0 {
		t.Errorf("of %d fields, these are gone: %q", len(before), gone)
	}
}

func TestAStoredRunOpensWhole(t *testing.T) {
	dir := t.TempDir()
	harness.Must(t, os.CopyFS(dir, os.DirFS(stored)))
	harness.Do(t, "veilhop", "analyze", dir)
	for _, name := range []string{runfolder.SummaryFile, runfolder.AnalysisFile} {
		checkFieldsRemain(t, name, read(t, stored, name), read(t, dir, name))
	}
	s := harness.Summary(t, dir)
	if s.Nodes["A"].Sent != 457 || s.Flows[0].Stream.Repaired != 16 || s.Anonymity.Measured > 0.01 || s.Verdict.Result != summary.NoLeak {
		t.Errorf("got %+v, %+v", s, s.Verdict)
	}
}

func TestNewOutputKeepsTheOldFields(t *testing.T) {
	network, dir := filepath.Join(stored, runfolder.NetworkFile), t.TempDir()
	checkFieldsRemain(t, "plan", read(t, "testdata/plan-v1.json"), answer[json.RawMessage](t, 0, "plan", network))
	harness.Do(t, "veilhop", "simulate", network, "--out", dir, "--sessions=3", "--seed=1")
	for _, name := range []string{runfolder.PublicFile, runfolder.TruthFile, runfolder.SummaryFile} {
		checkFieldsRemain(t, name, read(t, stored, name), read(t, dir, name))
	}
}

func TestAStoredDeploymentOpens(t *testing.T) {
	file, err := netfile.Load(filepath.Join(stored, runfolder.NetworkFile))
	harness.Must(t, err)
	dir := filepath.Join(stored, runfolder.DeploymentDir)
	controller, err := settings.LoadController(dir, file.Network)
	harness.Must(t, err)
	for id, slug := range settings.Slugs(file.Network) {
		node, err := settings.LoadNode(filepath.Join(settings.NodeDir(dir, slug), settings.NodeFile))
		harness.Must(t, err)
		for key, pin := range map[string]peer.Pin{node.Key: controller.Nodes[id].Pin, controller.Key: node.Controller} {
			if identity, err := peer.LoadIdentity(key); err != nil || identity.Pin() != pin {
				t.Errorf("%s is not the pinned key: %v", key, err)
			}
		}
	}
	if sniffer, err := settings.LoadSniffer("testdata/sniffer-v1.yaml"); err != nil || sniffer.MaxSize != "1GB" {
		t.Errorf("got %+v, %v", sniffer, err)
	}
}
