package netfile

import (
	"errors"
	"fmt"
	"regexp"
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

// ErrBadOverride matches the errors of With that are faults of the overrides, whatever the network.
var ErrBadOverride = errors.New("bad override")

type overrideError string

func (e overrideError) Error() string { return string(e) }

func (overrideError) Is(target error) bool { return target == ErrBadOverride }

// rivals are the keys that cannot stand beside a key.
var rivals = map[string][]string{
	"anonymity": {"covert"}, "covert": {"anonymity", "strategy"},
	"deadline": {"mean_delay"}, "mean_delay": {"deadline"},
	"exponential": {"batch"}, "batch": {"exponential"},
	"every": {"poisson", "trace"}, "poisson": {"every", "trace"}, "trace": {"every", "poisson"},
}

// With returns the file with other values. A key that excludes a new one is removed, but no
// override may undo another.
func (f *File) With(name string, overrides []Override) (*File, error) {
	root, err := decode(name, f.Source)
	if err != nil {
		return nil, err
	}
	root = clone(root)
	values := make([]*yaml.Node, len(overrides))
	for i, o := range overrides {
		var value yaml.Node
		if err := yaml.Unmarshal([]byte(o.Value), &value); err != nil || len(value.Content) == 0 {
			return nil, overrideError(fmt.Sprintf("the value %q of %s is not valid YAML", o.Value, o.Key))
		}
		values[i] = value.Content[0]
		set(root, f.path(o.Key), clone(values[i]))
		for k, earlier := range overrides[:i] {
			if !holds(find(root, f.path(earlier.Key)...), values[k]) {
				return nil, overrideError(fmt.Sprintf("%s overrides %s, whose value would then have no effect; set only one of them, or make each combination a --variant", o.Key, earlier.Key))
			}
		}
	}
	source, err := yaml.Marshal(root)
	if err != nil {
		return nil, err
	}
	file, err := parseWith(f.shelf, name, source)
	if err == nil { // what was assumed in reading the recordings still holds
		file.Warnings = append(file.Warnings, f.notesFor(file)...)
	}
	for i := 0; err == nil && i < len(overrides); i++ {
		file.Unaffected = append(file.Unaffected, file.unaffected(root, f.path(overrides[i].Key), values[i])...)
	}
	return file, err
}

// find returns the value at a path, or nil.
func find(n *yaml.Node, path ...string) *yaml.Node {
	if len(path) == 0 || n == nil {
		return n
	}
	for i := 0; n.Kind == yaml.MappingNode && i < len(n.Content); i += 2 {
		if n.Content[i].Value == path[0] {
			return find(n.Content[i+1], path[1:]...)
		}
	}
	return nil
}

// isSet reports whether there is a value at a path, other than null.
func isSet(n *yaml.Node, path ...string) bool {
	value := find(n, path...)
	return value != nil && !isUnset(value)
}

// holds reports whether n is the value, or a mapping with more keys than it.
func holds(n, value *yaml.Node) bool {
	if n == nil || n.Kind != value.Kind || n.Value != value.Value || n.Kind != yaml.MappingNode && len(n.Content) != len(value.Content) {
		return false
	}
	for i, child := range value.Content {
		if n.Kind != yaml.MappingNode && !holds(n.Content[i], child) || n.Kind == yaml.MappingNode && i%2 == 1 && !holds(find(n, value.Content[i-1].Value), child) {
			return false
		}
	}
	return true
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
		displaced := slices.Contains(rivals[path[0]], pair[0].Value) && !isUnset(value) && !isUnset(pair[1])
		if !displaced {
			kept = append(kept, pair...)
		}
	}
	if n.Content = kept; child == nil {
		child = &yaml.Node{}
		n.Content = append(n.Content, &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: path[0]}, child)
	}
	set(child, path[1:], value)
}

// WithoutLine drops the line number from an error of With for an empty name, since that is no line of the user's file.
func WithoutLine(err error) error { return withoutLine{err} }

type withoutLine struct{ error }

var lineNumber = regexp.MustCompile(`^:\d+: `)

func (e withoutLine) Error() string { return lineNumber.ReplaceAllString(e.error.Error(), "") }

func (e withoutLine) Unwrap() error { return e.error }
