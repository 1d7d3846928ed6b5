package settings_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
	"github.com/veilhop/veilhop/test/networks"
)

const line = "{rate: 100, deadline: 4ms, links: {S: [B], B: [D]}, sessions: [{paths: [[S, B, D]]}]}"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// deploy puts each node on a host that has its slug for a name. It returns the folder, and the path of B's file.
func deploy(t *testing.T) (dir, relay string) {
	network := networks.Parse(t, line).Network
	var places []settings.Place
	for _, slug := range settings.Slugs(network) {
		places = append(places, settings.Place{Host: slug + ".test", Port: 7400})
	}
	dir = t.TempDir()
	_, err := settings.Write(dir, network, places, settings.Options{})
	must(t, err)
	return dir, filepath.Join(settings.NodeDir(dir, "b"), settings.NodeFile)
}

func TestANodeGetsItsPortsItsPeersAndItsOwnKey(t *testing.T) {
	dir, relay := deploy(t)
	b, err := settings.LoadNode(relay)
	must(t, err)
	if b.Channel != "b.test:7400" || b.Control != "b.test:7402" || b.Metrics != "127.0.0.1:7403" || b.Rekey != settings.DefaultRekey {
		t.Errorf("got %+v", b)
	}
	controller, err := settings.LoadController(dir, networks.Parse(t, line).Network)
	must(t, err)
	pins := map[string]peer.Pin{}
	for _, member := range controller.Nodes {
		pins[member.Name] = member.Pin
	}
	if !slices.Equal(b.Hears, []settings.Peer{{Name: "S", Pin: pins["S"], Channel: "s.test:7400"}}) ||
		!slices.Equal(b.Neighbours, []settings.Peer{{Name: "D", Pin: pins["D"], Channel: "d.test:7400"}}) {
		t.Errorf("B hears %+v, and is heard by %+v", b.Hears, b.Neighbours)
	}
	for key, pin := range map[string]peer.Pin{b.Key: pins["B"], controller.Key: b.Controller} {
		identity, err := peer.LoadIdentity(key)
		must(t, err)
		if identity.Pin() != pin {
			t.Errorf("%s is not the key that is pinned", key)
		}
	}
}

func TestADeploymentIsForItsOwnLinksOnly(t *testing.T) {
	dir, _ := deploy(t)
	other := networks.Parse(t, strings.Replace(line, "S: [B]", "S: [B, D]", 1)).Network
	if _, err := settings.LoadController(dir, other); err == nil || !strings.Contains(err.Error(), "run veilhop deploy again") {
		t.Errorf("got %v", err)
	}
}

func TestMistakesInANodesFileAreNamed(t *testing.T) {
	_, relay := deploy(t)
	good, err := os.ReadFile(relay)
	must(t, err)
	for want, change := range map[string][2]string{
		"version is 2":                      {"version: 1", "version: 2"},
		`channel is "b.test"`:               {"b.test:7400", "b.test"},
		`the channel of D is "d.test:0"`:    {"d.test:7400", "d.test:0"},
		"name, key and controller":          {"name: B\n", ""},
		"rekey is 1ms":                      {"name: B\n", "name: B\nrekey: 1ms\n"},
		"is not a multicast address":        {"name: B\n", "name: B\ngroup: 127.0.0.1\n"},
		"field colour not found":            {"name: B\n", "name: B\ncolour: red\n"},
		"needs a name and a pin of its own": {"name: D", `name: ""`},
	} {
		must(t, os.WriteFile(relay, []byte(strings.Replace(string(good), change[0], change[1], 1)), 0o644))
		if _, err := settings.LoadNode(relay); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), relay) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestSlugsAreSafeAndDistinct(t *testing.T) {
	network := spec.Network{Graph: &topology.Graph{}}
	for _, name := range []string{"New York", "new/york", "../..", "Zürich", strings.Repeat("x", 30)} {
		network.Nodes = append(network.Nodes, topology.Node{Name: name})
	}
	if got, want := settings.Slugs(&network), []string{"new-york", "new-york-n1", "n2", "z-rich", strings.Repeat("x", 24)}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestASniffersCaptureLiesBesideItsFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "sniffer.yaml")
	must(t, os.WriteFile(path, []byte("version: 1\nout: air.pcapng\n"), 0o644))
	sniffer, err := settings.LoadSniffer(path)
	must(t, err)
	if sniffer.Out != filepath.Join(dir, "air.pcapng") {
		t.Errorf("got %s", sniffer.Out)
	}
}
