// Package settings reads and writes the files of a deployment: one for each
// daemon, and one for the controller.
package settings

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"strconv"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/files/text"
	"github.com/veilhop/veilhop/internal/node/peer"
)

// Version is the format of all these files.
const Version = 1

// Offsets of a node's other ports from its channel port.
const (
	LinkPort = iota + 1
	ControlPort
	MetricsPort
	// Ports is the number that a node takes.
	Ports
)

// A Node is the configuration of relayd or sourced. It holds nothing about any
// session.
type Node struct {
	Version int    `yaml:"version"`
	Name    string `yaml:"name"`
	// Key is the path of the private key, relative to this file.
	Key string `yaml:"key"`
	// Channel is where cells come from and go to. Link keys use the next port.
	Channel string `yaml:"channel"`
	Control string `yaml:"control"`
	// Metrics is empty for none.
	Metrics    string   `yaml:"metrics,omitempty"`
	Controller peer.Pin `yaml:"controller"`
	// Group, if set, is the multicast group to which the node sends.
	Group string `yaml:"group,omitempty"`
	// Neighbours hear this node, and it hears those in Hears.
	Neighbours []Peer        `yaml:"neighbours,omitempty"`
	Hears      []Peer        `yaml:"hears,omitempty"`
	Rekey      time.Duration `yaml:"rekey,omitempty"`
	CPU        *int          `yaml:"cpu,omitempty"`
	Realtime   bool          `yaml:"realtime,omitempty"`
}

// A Peer is the other end of a link.
type Peer struct {
	Name    string   `yaml:"name"`
	Pin     peer.Pin `yaml:"pin"`
	Channel string   `yaml:"channel"`
	Group   string   `yaml:"group,omitempty"`
}

// The time between changes of a link's key.
const (
	DefaultRekey = 2 * time.Minute
	MinRekey     = time.Second
)

// LoadNode reads and checks a daemon's file.
func LoadNode(path string) (*Node, error) {
	n := &Node{Rekey: DefaultRekey}
	if err := load(path, n); err != nil {
		return nil, err
	}
	problems := []error{checkAddress("channel", n.Channel), checkAddress("control", n.Control), checkGroup(n.Group)}
	if n.Metrics != "" {
		problems = append(problems, checkAddress("metrics", n.Metrics))
	}
	if n.Name == "" || n.Key == "" || n.Controller == (peer.Pin{}) {
		problems = append(problems, errors.New("name, key and controller are all required"))
	}
	if n.Rekey < MinRekey {
		problems = append(problems, fmt.Errorf("rekey is %v; it must be at least %v", n.Rekey, MinRekey))
	}
	for _, peers := range [][]Peer{n.Neighbours, n.Hears} {
		names, pins := map[string]bool{"": true}, map[peer.Pin]bool{{}: true}
		for _, p := range peers {
			if names[p.Name] || pins[p.Pin] {
				problems = append(problems, fmt.Errorf("the peer %q needs a name and a pin of its own", p.Name))
			}
			names[p.Name], pins[p.Pin] = true, true
			problems = append(problems, checkAddress("the channel of "+p.Name, p.Channel), checkGroup(p.Group))
		}
	}
	if err := errors.Join(problems...); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	n.Key = beside(path, n.Key)
	return n, nil
}

// Port returns the port of an address that has passed a Load function.
func Port(address string) uint16 {
	_, service, _ := net.SplitHostPort(address)
	port, _ := strconv.ParseUint(service, 10, 16)
	return uint16(port)
}

func checkAddress(what, address string) error {
	if host, _, _ := net.SplitHostPort(address); host == "" || Port(address) == 0 {
		return fmt.Errorf("%s is %q; it must be host:port", what, address)
	}
	return nil
}

func checkGroup(group string) error {
	if ip, err := netip.ParseAddr(group); group != "" && (err != nil || !ip.IsMulticast()) {
		return fmt.Errorf("the group %q is not a multicast address", group)
	}
	return nil
}

func beside(file, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(file), path)
}

func load[T any](path string, into *T) error {
	data, err := text.ReadFile(path)
	if err != nil {
		return err
	}
	var head struct{ Version int }
	if data, err = text.ForYAML(data); err == nil {
		err = yaml.Unmarshal(data, &head)
	}
	if err == nil && head.Version != Version {
		err = fmt.Errorf("version is %d, and this release reads version %d; veilhop deploy writes such files", head.Version, Version)
	}
	if err == nil {
		decoder := yaml.NewDecoder(bytes.NewReader(data))
		decoder.KnownFields(true)
		err = decoder.Decode(into)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}
