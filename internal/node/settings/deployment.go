package settings

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/peer"
)

// The names of a deployment's files. Each node's are in nodes/SLUG/.
const (
	ControllerFile = "controller.yaml"
	NodeFile       = "config.yaml"
	KeyFile        = "key.pem"
)

// A Controller is what veilhop run needs to drive a deployment.
type Controller struct {
	Version int      `yaml:"version"`
	Key     string   `yaml:"key"`
	Nodes   []Member `yaml:"nodes"`
}

// A Member is a node as the controller sees it.
type Member struct {
	Name       string   `yaml:"name"`
	Pin        peer.Pin `yaml:"pin"`
	Channel    string   `yaml:"channel"`
	Control    string   `yaml:"control"`
	Metrics    string   `yaml:"metrics"`
	Neighbours []string `yaml:"neighbours,flow"`
}

// LoadController reads the controller's file in dir, and checks that it was made
// for the nodes and links of network.
func LoadController(dir string, network *spec.Network) (*Controller, error) {
	c, path := &Controller{}, filepath.Join(dir, ControllerFile)
	if err := load(path, c); err != nil {
		return nil, err
	}
	if !slices.EqualFunc(c.Nodes, network.Nodes, func(m Member, n topology.Node) bool {
		return m.Name == n.Name && slices.Equal(m.Neighbours, network.Names(n.Neighbours))
	}) {
		return nil, fmt.Errorf("%s was made for other nodes or links than the network file has; run veilhop deploy again", path)
	}
	for _, m := range c.Nodes {
		if err := errors.Join(checkAddress("channel", m.Channel), checkAddress("control", m.Control)); err != nil {
			return nil, fmt.Errorf("%s: node %s: %w", path, m.Name, err)
		}
	}
	c.Key = beside(path, c.Key)
	return c, nil
}

// A Place is where a node runs. Its ports count up from Port.
type Place struct {
	Host string
	Port int
	// Management is the host for control and metrics. Without it, control uses
	// Host and metrics stay on loopback.
	Management string
}

// Options apply to every node of a deployment.
type Options struct {
	Multicast bool
	Rekey     time.Duration
	Realtime  bool
	// CPUs pins the paced threads of some nodes.
	CPUs map[topology.ID]int
}

var unsafeRun = regexp.MustCompile(`[^a-z0-9]+`)

// Slugs returns a distinct name for each node that is safe in paths, units, DNS
// and shells, whatever the node is called.
func Slugs(network *spec.Network) []string {
	slugs := make([]string, len(network.Nodes))
	for i := range network.Nodes {
		slug := unsafeRun.ReplaceAllString(strings.ToLower(network.Nodes[i].Name), "-")
		slug = strings.Trim(slug[:min(len(slug), 24)], "-")
		for slug == "" || slices.Contains(slugs, slug) {
			slug = strings.TrimPrefix(slug+"-n"+strconv.Itoa(i), "-")
		}
		slugs[i] = slug
	}
	return slugs
}

// NodeDir returns the folder of a node's files.
func NodeDir(dir, slug string) string { return filepath.Join(dir, "nodes", slug) }

// Program returns the daemon that a node runs.
func Program(relays topology.Set, id topology.ID) string {
	if relays.Has(id) {
		return "relayd"
	}
	return "sourced"
}

// Write makes fresh identities and writes a deployment into dir. Each node's
// folder holds its own private key and no other.
func Write(dir string, network *spec.Network, places []Place, options Options) (*Controller, error) {
	chief := peer.NewIdentity()
	c := &Controller{Version: Version, Key: "controller.pem"}
	identities, peers := make([]*peer.Identity, len(places)), make([]Peer, len(places))
	for i, place := range places {
		identities[i] = peer.NewIdentity()
		node := &network.Nodes[i]
		c.Nodes = append(c.Nodes, place.member(node.Name, identities[i].Pin(), network.Names(node.Neighbours)))
		peers[i] = Peer{Name: node.Name, Pin: c.Nodes[i].Pin, Channel: c.Nodes[i].Channel}
		if options.Multicast {
			peers[i].Group = place.group(i)
		}
	}
	for i, slug := range Slugs(network) {
		m := &c.Nodes[i]
		node := Node{
			Version: Version, Name: m.Name, Key: KeyFile, Channel: m.Channel, Control: m.Control, Metrics: m.Metrics,
			Controller: chief.Pin(), Group: peers[i].Group, Rekey: options.Rekey, Realtime: options.Realtime,
		}
		for _, id := range network.Nodes[i].Neighbours {
			node.Neighbours = append(node.Neighbours, peers[id])
		}
		for _, id := range network.Heard(topology.ID(i)) {
			node.Hears = append(node.Hears, peers[id])
		}
		if cpu, pinned := options.CPUs[topology.ID(i)]; pinned {
			node.CPU = &cpu
		}
		if err := writePair(NodeDir(dir, slug), NodeFile, &node, KeyFile, identities[i]); err != nil {
			return nil, err
		}
	}
	err := writePair(dir, ControllerFile, c, c.Key, chief)
	c.Key = filepath.Join(dir, c.Key)
	return c, err
}

func (p Place) member(name string, pin peer.Pin, neighbours []string) Member {
	at := func(host string, offset int) string { return net.JoinHostPort(host, strconv.Itoa(p.Port+offset)) }
	control, metrics := p.Management, p.Management
	if p.Management == "" {
		control, metrics = p.Host, "127.0.0.1"
	}
	return Member{name, pin, at(p.Host, 0), at(control, ControlPort), at(metrics, MetricsPort), neighbours}
}

// group returns node i's multicast group, in a range that is not routed publicly.
func (p Place) group(i int) string {
	if ip, _ := netip.ParseAddr(p.Host); ip.Is6() {
		return fmt.Sprintf("ff15::7648:%x", i+1)
	}
	return fmt.Sprintf("239.192.%d.%d", 1+i/250, 1+i%250)
}

func writePair[T any](dir, name string, content *T, keyName string, id *peer.Identity) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return errors.Join(WriteYAML(filepath.Join(dir, name), content), os.WriteFile(filepath.Join(dir, keyName), id.PEM(), 0o600))
}

// WriteYAML writes a file that anyone may read.
func WriteYAML[T any](path string, content T) error {
	var b bytes.Buffer
	encoder := yaml.NewEncoder(&b)
	encoder.SetIndent(2)
	if err := errors.Join(encoder.Encode(content), encoder.Close()); err != nil {
		return err
	}
	return os.WriteFile(path, b.Bytes(), 0o644)
}

// ContainerUser returns the uid:gid under which containers can read the keys in
// dir without being root. If this process is root, it hands the keys over.
func ContainerUser(dir string) (string, error) {
	const nobody = 65532
	if os.Getuid() > 0 {
		return fmt.Sprintf("%d:%d", os.Getuid(), os.Getgid()), nil
	}
	err := filepath.WalkDir(dir, func(path string, _ os.DirEntry, err error) error {
		if err != nil || os.Getuid() < 0 { // Windows has no owners to set
			return err
		}
		return os.Lchown(path, nobody, nobody)
	})
	return fmt.Sprintf("%d:%d", nobody, nobody), err
}
