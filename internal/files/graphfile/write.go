package graphfile

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/files/text"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Settings are the keys that a graph does not say.
type Settings struct {
	Rate     float64
	Deadline time.Duration
	// Anonymity, unless nil, is asked for at the least price.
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

// NetworkFile returns a network file that has been checked, and says what was read and changed.
func (g *Graph) NetworkFile(origin string, s Settings) (source []byte, notes []string, err error) {
	t, err := g.tidy()
	if err != nil {
		return nil, nil, err
	}
	sessions := t.sessions()
	var b strings.Builder
	fmt.Fprintf(&b, "# Imported from %s.\n", strconv.Quote(origin))
	for _, note := range t.notes {
		fmt.Fprintf(&b, "#   %s\n", note)
	}
	fmt.Fprintf(&b, "version: 1\n\nrate: %g  # cells per second that a node may transmit\ndeadline: %v  # the longest that a relay may hold a cell\n\n", s.Rate, s.Deadline)
	fmt.Fprintf(&b, "# The secret: one flow between a random ordered pair, by a path with the fewest hops.\nsessions:%s\n\n", sessions)
	b.WriteString("# To hide it, let idle nodes send dummies, and have the planner choose those and the covert relays.\n")
	if s.Anonymity == nil {
		b.WriteString("# cover: auto\n# anonymity: 0.8\n\n")
	} else {
		fmt.Fprintf(&b, "cover: auto\nanonymity: %g\n\n", *s.Anonymity)
	}
	t.writeLinks(&b)
	t.writePositions(&b)
	if b.Len() > text.MaxFileSize {
		return nil, nil, errors.New("the network file would be larger than the limit of 1 MiB; import a graph with fewer edges or demands")
	}
	file, err := netfile.Parse("the network file", []byte(b.String()))
	if err != nil {
		return nil, nil, err
	}
	if t.amounts != nil && !file.Sampled {
		t.count(len(t.amounts)-len(file.Prior.Entries()), "demands that no path serves, which are left out: %d")
	}
	if detour := prior.DetourOf(file.Graph, file.Prior); detour != nil {
		t.notes = append(t.notes, detour.Note(file.Graph))
	}
	return []byte(b.String()), t.notes, nil
}

// sessions returns the value of that key.
func (t *tidy) sessions() string {
	if len(t.amounts) == 0 && t.pairs > prior.MaxEntries {
		t.count(t.pairs, "ordered pairs: %d, which is over the limit of %d, so the prior is a sample", prior.MaxEntries)
		return fmt.Sprintf(" {pairs: 1, sample: %d, seed: 1}", sampled)
	} else if len(t.amounts) == 0 {
		return " {pairs: 1}"
	}
	var b strings.Builder
	b.WriteString("\n  pairs: 1\n  demands:  # a pair is as likely as its demand")
	for from := range t.names {
		var items []string
		for to := range t.names {
			if amount := t.amounts[[2]int{from, to}]; amount > 0 {
				items = append(items, fmt.Sprintf("%s: %.10g", quote(t.names[to]), amount))
			}
		}
		if len(items) > 0 {
			fmt.Fprintf(&b, "\n    %s: {%s}", quote(t.names[from]), strings.Join(items, ", "))
		}
	}
	return b.String()
}

func (t *tidy) writeLinks(b *strings.Builder) {
	if t.twoWay {
		b.WriteString("two_way: true  # a link that you add also runs the other way\n")
	}
	b.WriteString("# Who hears whom. Among equally short paths, the neighbour listed first wins.\n")
	b.WriteString("links:\n")
	for from, neighbours := range t.neighbours {
		var items []string
		for _, to := range neighbours {
			items = append(items, writeLink(quote(t.names[to]), t.links[[2]int{from, to}]))
		}
		fmt.Fprintf(b, "  %s: [%s]\n", quote(t.names[from]), strings.Join(items, ", "))
	}
}

func writeLink(to string, link topology.Link) string {
	settings := ""
	for i, d := range [...]time.Duration{link.Delay, link.Jitter} {
		if d > 0 {
			settings += fmt.Sprintf(", %s: %gms", [...]string{"delay", "jitter"}[i], float64(d.Microseconds())/1e3)
		}
	}
	if link.Loss > 0 {
		settings += fmt.Sprintf(", loss: %.6g", link.Loss)
	}
	if settings == "" {
		return to
	}
	return "{to: " + to + settings + "}"
}

func (t *tidy) writePositions(b *strings.Builder) {
	head := "\n# Where the report draws each node: east and north.\nnodes:\n"
	for i, p := range t.places {
		if p.known() {
			fmt.Fprintf(b, "%s  %s: {position: [%.6g, %.6g]}\n", head, quote(t.names[i]), p.x, p.y)
			head = ""
		}
	}
}
