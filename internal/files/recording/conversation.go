package recording

import (
	"bufio"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/model/workload"
)

// listed is the number of conversations that an error shows.
const listed = 10

// A conversation is a flow and its reverse, which is nil if that side is silent.
type conversation struct{ one, other *flow }

func (c conversation) loaded() int {
	if c.other == nil {
		return c.one.loaded
	}
	return c.one.loaded + c.other.loaded
}

// conversations returns those that have messages.
func (c *capture) conversations() []conversation {
	var all []conversation
	paired := map[*flow]bool{}
	for _, f := range c.flows {
		both := conversation{one: f}
		if f.from != f.to {
			both.other = c.byKey[f.reverse()]
		}
		if !paired[f] && both.loaded() > 0 {
			all = append(all, both)
		}
		paired[both.other] = true
	}
	return all
}

func only(all []conversation, fits func(flowKey) bool) []conversation {
	return slices.DeleteFunc(slices.Clone(all), func(c conversation) bool { return !fits(c.one.flowKey) })
}

// fromClient reports whether the keys client and server allow a flow to be the client's.
func (r *reader) fromClient(key flowKey) bool {
	return r.client.matches(key.from) && r.server.matches(key.to)
}

func (r *reader) allows(key flowKey) bool { return r.fromClient(key) || r.fromClient(key.reverse()) }

// readConversation reads a capture that holds both directions.
func (r *reader) readConversation(in *bufio.Reader) (workload.Recording, error) {
	c, err := r.readFlows(in, r.allows)
	if err != nil {
		return nil, err
	}
	all := c.conversations()
	allowed := only(all, r.allows)
	switch {
	case len(allowed) == 0:
		return nil, fmt.Errorf("no conversation fits %s; the capture has:%s", r.choice(), list(all, "and"))
	case len(allowed) > 1:
		return nil, fmt.Errorf("%d conversations could be meant; choose one by adding client: ADDRESS:PORT or server: ADDRESS:PORT to traffic:%s",
			len(allowed), list(allowed, "and"))
	}
	client, server := r.sides(allowed[0])
	forth, err := r.messagesOf(client, workload.Forth)
	if err != nil {
		return nil, err
	}
	back, err := r.messagesOf(server, workload.Back)
	if err != nil {
		return nil, err
	}
	if len(forth) == 0 || len(back) == 0 {
		r.notes.add("only one side sends; if the other is in a second capture, name the client's with trace and the server's with replies")
	}
	// Where the clock is coarse, the order in the file says which came first.
	events := slices.Concat(forth, back)
	slices.SortStableFunc(events, func(a, b event) int { return cmp.Or(byTime(a, b), cmp.Compare(a.place, b.place)) })
	return r.timeline(events, "packet")
}

// sides goes by the keys client and server, or else by TCP's handshake, or else by who sends first.
func (r *reader) sides(c conversation) (client, server *flow) {
	oneFits := r.fromClient(c.one.flowKey)
	otherFits := r.fromClient(c.one.reverse())
	var oneIsClient bool
	switch {
	case oneFits != otherFits:
		oneIsClient = oneFits
	case c.one.has(flagSYN) || c.other.has(flagSYN|flagACK):
		oneIsClient = true
	case c.other.has(flagSYN) || c.one.has(flagSYN|flagACK):
		oneIsClient = false
	case c.other == nil:
		oneIsClient = true
	default:
		oneIsClient = c.one.start() <= c.other.start()
		r.notes.add("the side that sends first is taken for the client; set client or server to confirm or change that")
	}
	if oneIsClient {
		return c.one, c.other
	}
	return c.other, c.one
}

// has reports whether a flow, which may be nil, has a segment with just these of the flags SYN and ACK.
func (f *flow) has(flags byte) bool {
	return f != nil && slices.ContainsFunc(f.packets, func(p packet) bool { return p.flags&(flagSYN|flagACK) == flags })
}

func (f *flow) start() int64 {
	return slices.MinFunc(f.packets, func(a, b packet) int { return cmp.Compare(a.nanoseconds, b.nanoseconds) }).nanoseconds
}

// choice quotes the keys client and server for an error.
func (r *reader) choice() string {
	var keys []string
	if r.Client != "" {
		keys = append(keys, "client: "+r.Client)
	}
	if r.Server != "" {
		keys = append(keys, "server: "+r.Server)
	}
	return strings.Join(keys, " and ")
}

// list shows the largest conversations, each on a new line, with a word between its two sides.
func list(conversations []conversation, word string) string {
	slices.SortStableFunc(conversations, func(a, b conversation) int { return b.loaded() - a.loaded() })
	var text strings.Builder
	for _, c := range conversations[:min(listed, len(conversations))] {
		fmt.Fprintf(&text, "\n  %v %v %s %v: %d packets with data", c.one.protocol, c.one.from, word, c.one.to, c.loaded())
	}
	if len(conversations) > listed {
		fmt.Fprintf(&text, "\n  and %d more", len(conversations)-listed)
	}
	return text.String()
}
