package netfile

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// Limits on a file once its aliases are expanded.
const (
	maxValues = 500_000
	maxDepth  = 32
)

const nullTag = "!!null"

// ErrUnknownKey is in the error for a key that no network file has at that place.
var ErrUnknownKey = errors.New("unknown key")

// A parser keeps the first error. After one, its methods return harmless values,
// so callers check only before they rely on a result.
type parser struct {
	file     string
	network  *spec.Network
	warnings []string
	err      error

	// traffic holds what has been read, by its place in the file.
	traffic         map[*yaml.Node]*workload.Traffic
	warnedOfReplies bool
	shelf           *shelf
	traces          []trace
	// rate and kind are the file's own, for the nodes that have none.
	rate float64
	kind schedule.Kind
}

func (p *parser) fail(at *yaml.Node, format string, args ...any) {
	if p.err == nil {
		p.err = fmt.Errorf("%s:%d: %w", p.file, at.Line, fmt.Errorf(format, args...))
	}
}

// checkExpansion refuses alias bombs and cycles, and then replaces each alias
// by its target, so that no other code meets one.
func (p *parser) checkExpansion(root *yaml.Node) {
	values := 0
	var walk func(n *yaml.Node, depth int)
	walk = func(n *yaml.Node, depth int) {
		for i, child := range n.Content {
			if values++; values > maxValues || depth > maxDepth {
				p.fail(child, "with its aliases expanded, the file passes the limit of %d values or %d levels", maxValues, maxDepth)
			}
			if p.err != nil {
				return
			}
			if child.Kind == yaml.AliasNode {
				n.Content[i] = child.Alias
			}
			walk(n.Content[i], depth+1)
		}
	}
	walk(root, 0)
}

type entry struct{ key, value *yaml.Node }

func (p *parser) entries(n *yaml.Node) []entry {
	if n == nil || n.Tag == nullTag {
		return nil
	}
	if n.Kind != yaml.MappingNode {
		p.fail(n, "expected entries of the form key: value here")
		return nil
	}
	var entries []entry
	lines := map[string]int{}
	for pair := range slices.Chunk(n.Content, 2) {
		key := p.scalar(pair[0], "a key")
		if line, ok := lines[key]; ok {
			p.fail(pair[0], "duplicate key %q; it is also on line %d", key, line)
		}
		lines[key] = pair[0].Line
		entries = append(entries, entry{pair[0], pair[1]})
	}
	return entries
}

// fields are a mapping's values by key. A key that is absent or null gives nil.
type fields map[string]*yaml.Node

func (p *parser) fields(n *yaml.Node, known ...string) fields {
	f := fields{}
	for _, e := range p.entries(n) {
		if !slices.Contains(known, e.key.Value) {
			p.fail(e.key, "%w %q; the keys here are: %s", ErrUnknownKey, e.key.Value, strings.Join(known, ", "))
		}
		if !isUnset(e.value) {
			f[e.key.Value] = e.value
		}
	}
	return f
}

func (p *parser) list(n *yaml.Node, what string) []*yaml.Node {
	if n.Kind != yaml.SequenceNode {
		p.fail(n, "%s must be a list, such as [A, B], or [] for none", what)
		return nil
	}
	return n.Content
}

func (p *parser) scalar(n *yaml.Node, what string) string {
	if n.Kind != yaml.ScalarNode || n.Tag == nullTag {
		p.fail(n, "%s needs a single value", what)
	}
	return n.Value
}

// choice returns one of the options; the first is the default.
func (p *parser) choice(n *yaml.Node, what string, options ...string) string {
	if n == nil {
		return options[0]
	}
	if !slices.Contains(options, p.scalar(n, what)) {
		p.fail(n, "%s is %q; it must be one of: %s", what, n.Value, strings.Join(options, ", "))
	}
	return n.Value
}

func (p *parser) number(n *yaml.Node, what string, low, high float64) float64 {
	x, err := strconv.ParseFloat(strings.ReplaceAll(p.scalar(n, what), "_", ""), 64)
	if inRange := x >= low && x <= high; err != nil || !inRange {
		p.fail(n, "%s is %q; it must be a number from %s to %s", what, n.Value,
			strconv.FormatFloat(low, 'f', -1, 64), strconv.FormatFloat(high, 'f', -1, 64))
		return high
	}
	return x
}

func (p *parser) whole(n *yaml.Node, what string, low, high int) int {
	x := p.number(n, what, float64(low), float64(high))
	if x != math.Trunc(x) {
		p.fail(n, "%s is %q; it must be a whole number", what, n.Value)
	}
	return int(x)
}

// flag is false if it is absent.
func (p *parser) flag(n *yaml.Node, what string) bool {
	if n == nil {
		return false
	}
	if !isOn(n) && !isOff(n) {
		p.fail(n, "%s is %q; it must be true or false", what, n.Value)
	}
	return isOn(n)
}

// is reports whether n is the given word.
func is(n *yaml.Node, word string) bool { return n.Kind == yaml.ScalarNode && n.Value == word }

// weight reads an optional relative share.
func (p *parser) weight(n *yaml.Node, what string) float64 {
	if n == nil {
		return 1
	}
	return p.number(n, what, 1e-9, 1e9)
}

func (p *parser) duration(n *yaml.Node, what string) time.Duration {
	return p.durationIn(n, what, 10*time.Microsecond, time.Minute)
}

func (p *parser) durationIn(n *yaml.Node, what string, shortest, longest time.Duration) time.Duration {
	inRange := func(text string) (time.Duration, bool) {
		d, err := ParseDuration(text)
		return d, err == nil && d >= shortest && d <= longest
	}
	d, ok := inRange(p.scalar(n, what))
	if ok {
		return d
	}
	var spellings []string
	for _, unit := range []string{"s", "ms"} {
		_, notNumber := strconv.ParseFloat(n.Value, 64)
		_, fits := inRange(n.Value + unit)
		if notNumber == nil && fits {
			spellings = append(spellings, n.Value+unit)
		}
	}
	if spellings != nil {
		p.fail(n, "%s %s has no unit; write, for example, %s", what, n.Value, strings.Join(spellings, " or "))
	}
	p.fail(n, "%s is %q; it must be a duration from %v to %gs, such as 4ms", what, n.Value, shortest, longest.Seconds())
	return d
}

func (p *parser) node(n *yaml.Node, what string) topology.ID {
	id, ok := p.network.Lookup(p.scalar(n, "a node in "+what))
	if !ok {
		var names []string
		for _, node := range p.network.Nodes {
			if len(names) == topology.MostListed {
				names = append(names, "and more")
				break
			}
			names = append(names, node.Name)
		}
		p.fail(n, "unknown node %q in %s; links has: %s", n.Value, what, strings.Join(names, ", "))
		return 0
	}
	return id
}

func (p *parser) distinctNodes(n *yaml.Node, what string) []topology.ID {
	var ids []topology.ID
	for _, item := range p.list(n, what) {
		id := p.node(item, what)
		if slices.Contains(ids, id) {
			p.fail(item, "%s names %s twice", what, item.Value)
			return nil
		}
		ids = append(ids, id)
	}
	return ids
}
