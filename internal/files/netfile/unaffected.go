package netfile

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// unaffected says where a default at the given path gives way to a node's, a link's or a flow's own value.
func (f *File) unaffected(root *yaml.Node, path []string, value *yaml.Node) (lines []string) {
	say := func(key, kind string, own []string, all int) {
		const mostNamed = 4
		named := strings.Join(own[:min(len(own), mostNamed)], ", ")
		if len(own) > mostNamed {
			named += fmt.Sprintf(" and %d more", len(own)-mostNamed)
		}
		if len(own) > 0 && len(own) >= all {
			lines = append(lines, fmt.Sprintf("%s has no effect, since every %s has a value of its own", key, kind))
		} else if len(own) > 0 {
			lines = append(lines, fmt.Sprintf("%s has no effect on %s, since a %s's own value wins", key, named, kind))
		}
	}
	switch key := path[0]; key {
	case "rate", "schedule", "tick":
		own, all := f.nodesWith(root, key, f.Transmitters())
		say(key, "node", own, all)
	case "deadline", "mean_delay", "mix":
		own, all := f.nodesWith(root, key, f.Relays())
		say(key, "relay", own, all)
	case "link":
		for _, setting := range []string{"delay", "jitter", "loss"} {
			if len(path) > 1 && path[1] == setting || len(path) == 1 && isSet(value, setting) {
				own, all := linksWith(root, setting)
				say("link."+setting, "link", own, all)
			}
		}
	case "fec":
		if mentions(find(root, "sessions"), key) {
			lines = append(lines, "fec has no effect on the flows that have a value of their own")
		}
	}
	return lines
}

func (f *File) nodesWith(root *yaml.Node, key string, among topology.Set) (own []string, all int) {
	names := f.Names(among.Members())
	for _, name := range names {
		if slices.ContainsFunc(append([]string{key}, rivals[key]...), func(key string) bool { return isSet(root, "nodes", name, key) }) {
			own = append(own, name)
		}
	}
	return own, len(names)
}

func linksWith(root *yaml.Node, key string) (own []string, all int) {
	for pair := range slices.Chunk(find(root, "links").Content, 2) {
		for _, item := range pair[1].Content {
			if all++; isSet(item, key) {
				own = append(own, pair[0].Value+" → "+find(item, "to").Value)
			}
		}
	}
	return own, all
}

func mentions(n *yaml.Node, key string) bool {
	return isSet(n, key) || slices.ContainsFunc(n.Content, func(child *yaml.Node) bool { return mentions(child, key) })
}
