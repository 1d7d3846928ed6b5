package graphfile

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/files/text"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Settings are the keys that a graph does not say.
type Settings struct {
	Rate     float64
	Deadline time.Duration
	// Anonymity, unless nil, is asked for together with cover from all nodes.
	Anonymity *float64
}

// sampled is the size of the sample that replaces a prior too large to list.
const sampled = 10_000

var (
	plainName    = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_. -]*$`)
	reservedName = regexp.MustCompile(`(?i)^(null|true|false|yes|no|on|off|y|n)$`)
)

func quote(name string) string {
	if plainName.MatchString(name) && !reservedName.MatchString(name) {
		return name
	}
	return strconv.Quote(name)
}

// NetworkFile returns a network file that has been checked, and what was changed on the way.
func (g *Graph) NetworkFile(origin string, s Settings) (source []byte, changes []string, err error) {
	t := g.tidy()
	if t.pairs == 0 {
		return nil, nil, errors.New("the graph has no edge between two nodes")
	}
	sessions := "{pairs: 1}"
	if t.pairs > topology.MaxSessions {
		sessions = fmt.Sprintf("{pairs: 1, sample: %d, seed: 1}", sampled)
		t.note(t.pairs, "ordered pairs: %d, which is over the limit of %d, so the prior is a sample", topology.MaxSessions)
	}
	var b strings.Builder
	fmt.Fprintf(&b, "# Imported from %s: %d nodes.\n", strconv.Quote(origin), len(t.names))
	for _, change := range t.changes {
		fmt.Fprintf(&b, "#   %s\n", change)
	}
	fmt.Fprintf(&b, "version: 1\n\nrate: %g  # cells per second that a node may transmit\ndeadline: %v  # the longest that a relay may hold a cell\n\n", s.Rate, s.Deadline)
	fmt.Fprintf(&b, "# The secret: one flow between a random ordered pair, by a path with the fewest hops.\nsessions: %s\n\n", sessions)
	b.WriteString("# To hide it, let idle nodes send dummies, and have the planner choose covert relays.\n")
	if s.Anonymity == nil {
		b.WriteString("# cover: all\n# anonymity: 0.8\n\n")
	} else {
		fmt.Fprintf(&b, "cover: all\nanonymity: %g\n\n", *s.Anonymity)
	}
	t.writeLinks(&b)
	t.writePositions(&b)
	if b.Len() > text.MaxFileSize {
		return nil, nil, errors.New("the network file would be larger than the limit of 1 MiB; import a graph with fewer edges")
	} else if _, err := netfile.Parse("the network file", []byte(b.String())); err != nil {
		return nil, nil, err
	}
	return []byte(b.String()), t.changes, nil
}

func (t *tidy) writeLinks(b *strings.Builder) {
	if t.twoWay {
		b.WriteString("two_way: true  # a link that you add also runs the other way\n")
	}
	b.WriteString("# Who hears whom. Among equally short paths, the neighbour listed first wins.\n")
	if slices.ContainsFunc(t.vertices, (*vertex).onEarth) {
		b.WriteString("# Delays are 5 µs for each km of great circle.\n")
	}
	b.WriteString("links:\n")
	for from, neighbours := range t.neighbours {
		var items []string
		for _, to := range neighbours {
			item := quote(t.names[to])
			if delay, _ := t.delay(from, to); delay > 0 {
				item = fmt.Sprintf("{to: %s, delay: %gms}", item, float64(delay.Microseconds())/1e3)
			}
			items = append(items, item)
		}
		fmt.Fprintf(b, "  %s: [%s]\n", quote(t.names[from]), strings.Join(items, ", "))
	}
}

// writePositions prefers the earth's coordinates to a drawing's, and never mixes them.
func (t *tidy) writePositions(b *strings.Builder) {
	earth, head := slices.ContainsFunc(t.vertices, (*vertex).onEarth), "\n# Where the report draws each node: east and north.\nnodes:\n"
	for i, v := range t.vertices {
		x, y := v.x, v.y
		if earth {
			x, y = v.longitude, v.latitude
		}
		if !math.IsNaN(x+y) && earth == v.onEarth() {
			fmt.Fprintf(b, "%s  %s: {position: [%.6g, %.6g]}\n", head, quote(t.names[i]), x, y)
			head = ""
		}
	}
}
