package netfile

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// An Override gives one key of a network file another value.
type Override struct {
	// Key is a path with dots, such as deadline, link.delay or nodes.B.rate.
	Key string
	// Value is YAML.
	Value string
}

// rivals are the keys that cannot stand beside a key.
var rivals = map[string][]string{
	"anonymity": {"covert"}, "covert": {"anonymity", "strategy"},
	"deadline": {"mean_delay"}, "mean_delay": {"deadline"},
	"exponential": {"batch"}, "batch": {"exponential"},
}

// With returns the file with other values. A key that excludes a new one is removed.
func (f *File) With(name string, overrides []Override) (*File, error) {
	root, err := decode(name, f.Source)
	if err != nil {
		return nil, err
	}
	root = clone(root)
	for _, o := range overrides {
		var value yaml.Node
		if err := yaml.Unmarshal([]byte(o.Value), &value); err != nil || len(value.Content) == 0 {
			return nil, fmt.Errorf("the value %q of %s is not valid YAML", o.Value, o.Key)
		}
		set(root, f.path(o.Key), value.Content[0])
	}
	source, err := yaml.Marshal(root)
	if err != nil {
		return nil, err
	}
	return Parse(name, source)
}

// path splits a key at its dots, but not inside a node's name.
func (f *File) path(key string) []string {
	parts := strings.Split(key, ".")
	for end := len(parts); end > 2 && (parts[0] == "nodes" || parts[0] == "links"); end-- {
		name := strings.Join(parts[1:end], ".")
		if _, ok := f.Lookup(name); ok {
			return append([]string{parts[0], name}, parts[end:]...)
		}
	}
	return parts
}

// clone copies each use of an alias apart, so that a change to one leaves the others.
func clone(n *yaml.Node) *yaml.Node {
	c := *n
	c.Anchor, c.Content = "", nil
	for _, child := range n.Content {
		c.Content = append(c.Content, clone(child))
	}
	return &c
}

func set(n *yaml.Node, path []string, value *yaml.Node) {
	if len(path) == 0 {
		*n = *value
		return
	}
	if n.Kind != yaml.MappingNode {
		*n = yaml.Node{Kind: yaml.MappingNode}
	}
	var kept []*yaml.Node
	var child *yaml.Node
	for pair := range slices.Chunk(n.Content, 2) {
		if pair[0].Value == path[0] {
			child = pair[1]
		}
		if !slices.Contains(rivals[path[0]], pair[0].Value) {
			kept = append(kept, pair...)
		}
	}
	if n.Content = kept; child == nil {
		child = &yaml.Node{}
		n.Content = append(n.Content, &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: path[0]}, child)
	}
	set(child, path[1:], value)
}
