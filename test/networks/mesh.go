package networks

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// An Adversary is a kind of eavesdropper for a random network.
type Adversary string

// The kinds of adversary.
const (
	HearsAll  Adversary = "hears all"
	HearsSome Adversary = "hears some"
	Corrupt   Adversary = "corrupt"
	// Inside hears some nodes, and has a corrupt one.
	Inside Adversary = "hears some and corrupt"
	Marks  Adversary = "marks"
)

// Adversaries holds every kind.
var Adversaries = []Adversary{HearsAll, HearsSome, Corrupt, Inside, Marks}

// Options say what a random mesh may have.
type Options struct {
	Adversary Adversary
	// A session has from Fewest to Most flows, out of up to Demands pairs.
	Fewest, Most, Demands int
	// Fair makes sure of allocation: fair. Regular allows schedules that are close to periodic.
	Fair, Regular bool
}

// RandomMesh returns a connected mesh of four to eight nodes with fixed covert relays, and with any of mixes, ticks,
// delays, jitter, loss and unequal rates. Its prior is listed; see Unlisted.
func RandomMesh(seed uint64, o Options) string {
	g := generator{Rand: rand.New(rand.NewPCG(seed, 21))}
	nodes := 4 + g.IntN(5)
	links := g.mesh(nodes)
	g.demands(nodes, o.Fewest+g.IntN(o.Most-o.Fewest+1), o.Demands)
	g.line(1, "rate: "+g.pick("200", "300", "500"))
	g.line(1, "deadline: "+g.pick("4ms", "10ms", "20ms"))
	g.line(1, g.pick("covert: []", "covert: []", "covert: all", "anonymity: 0"+someCovert))
	g.line(2, "cover: "+g.pick("all", "all", "[n0, n1]"))
	if o.Regular {
		g.line(3, "schedule: "+g.schedule())
	} else {
		g.line(5, "schedule: {erlang: 4}")
	}
	g.line(3, "tick: "+g.pick("500us", "1ms", "2ms"))
	g.line(3, "mix: "+g.pick("{exponential: 500us}", "{exponential: 4ms}", "{batch: 2ms}", "{batch: 8ms}"))
	g.line(2, "link: {"+g.link()+"}")
	g.line(2, fmt.Sprintf("nodes: {n0: {rate: %s}, n%d: {%s}}", g.pick("150", "800"), 1+g.IntN(nodes-1), g.pick("rate: 280", "rate: 1000", "tick: 1ms", "mix: {exponential: 2ms}")))
	if o.Fair || g.IntN(2) == 0 {
		g.line(1, "allocation: fair")
	}
	g.adversary(o.Adversary, nodes, links)
	return g.withSomeCovert()
}

// someCovert stands in for a list of relays until the paths are known.
const someCovert = " # some"

// withSomeCovert makes every other relay covert, where the file asks for some.
func (g *generator) withSomeCovert() string {
	source, placeholder := g.String(), "anonymity: 0"+someCovert
	if !strings.Contains(source, placeholder) {
		return source
	}
	var names []string
	for _, name := range relaysOf(source) {
		if g.IntN(2) == 0 {
			names = append(names, name)
		}
	}
	return strings.Replace(source, placeholder, "covert: ["+strings.Join(names, ", ")+"]", 1)
}

// Unlisted returns a random mesh with a prior that is not listed, if it has several flows.
func Unlisted(source string) string {
	return strings.Replace(source, "listed: true", "listed: false", 1)
}

// mesh writes a random tree with up to two more links, and returns the links.
func (g *generator) mesh(nodes int) (links [][2]int) {
	joined := map[[2]int]bool{}
	for node := 1; node < nodes; node++ {
		parent := max(node-1-g.IntN(2), 0)
		links = append(links, [2]int{parent, node})
		joined[[2]int{parent, node}] = true
	}
	for range g.IntN(3) {
		link := [2]int{g.IntN(nodes / 2), nodes/2 + g.IntN(nodes-nodes/2)}
		if !joined[link] {
			links = append(links, link)
			joined[link] = true
		}
	}
	g.line(1, "two_way: true\nlinks:")
	for node := range nodes {
		var heard []string
		for _, link := range links {
			if link[0] == node {
				heard = append(heard, fmt.Sprint("n", link[1]))
			}
		}
		if len(heard) > 0 {
			g.line(1, fmt.Sprintf("  n%d: [%s]", node, strings.Join(heard, ", ")))
		}
	}
	return links
}

func (g *generator) demands(nodes, flows, most int) {
	bySource := make([][]string, nodes)
	for _, pair := range g.Perm(nodes * (nodes - 1))[:min(most, nodes*(nodes-1))] {
		source := pair / (nodes - 1)
		destination := (source + 1 + pair%(nodes-1)) % nodes
		bySource[source] = append(bySource[source], fmt.Sprintf("n%d: %s", destination, g.pick("1", "1", "2", "5")))
	}
	g.line(1, fmt.Sprintf("sessions:\n  pairs: %d\n  listed: true\n  demands:", flows))
	for source, demands := range bySource {
		if len(demands) > 0 {
			g.line(1, fmt.Sprintf("    n%d: {%s}", source, strings.Join(demands, ", ")))
		}
	}
}

func (g *generator) adversary(kind Adversary, nodes int, links [][2]int) {
	hears := fmt.Sprintf("hears: %d, seed: %d", 1+g.IntN(nodes-2), g.IntN(100))
	link := links[g.IntN(len(links))]
	marks := fmt.Sprintf("marks: {links: [[n%d, n%d]], slot: 50ms, %s}", link[0], link[1], g.pick("drop: 0.5", "delay: 20ms"))
	switch kind {
	case HearsAll:
	case HearsSome:
		g.line(1, "eavesdropper: {"+hears+"}")
	case Corrupt:
		g.line(1, fmt.Sprintf("eavesdropper: {corrupt: [n%d]}", g.IntN(nodes)))
	case Inside:
		g.line(1, fmt.Sprintf("eavesdropper: {corrupt: 1, hears: 1, seed: %d}", g.IntN(100)))
	case Marks:
		g.line(1, "eavesdropper: {"+g.pick(marks, marks+", "+hears, marks+", corrupt: 1")+"}")
	}
}

// RandomChain returns one session along a two-way line of up to ten nodes that all give cover. Most relays are
// visible, so many hidden pairs count the same cells. It may have a second flow, the other way.
func RandomChain(seed uint64) string {
	g := generator{Rand: rand.New(rand.NewPCG(seed, 22))}
	var names, back []string
	for node := range 5 + g.IntN(6) {
		names = append(names, fmt.Sprint("n", node))
		back = append([]string{names[node]}, back...)
	}
	g.line(1, "two_way: true\ncover: all\nallocation: fair\nlinks:")
	for i := 1; i < len(names); i++ {
		g.line(1, fmt.Sprintf("  %s: [%s]", names[i-1], names[i]))
	}
	there := "[" + strings.Join(names, ", ") + "]"
	g.line(1, "sessions: [{paths: ["+g.pick(there, there, there+", ["+strings.Join(back, ", ")+"]")+"]}]")
	g.line(1, "covert: ["+g.pick("", "", names[len(names)/2], names[1]+", "+names[len(names)-2])+"]")
	g.line(1, "rate: "+g.pick("200", "500"))
	g.line(1, "deadline: "+g.pick("4ms", "20ms"))
	g.line(4, "schedule: "+g.schedule())
	g.line(4, "tick: "+g.pick("500us", "4ms"))
	g.line(4, "mix: "+g.mix())
	g.line(3, "link: {"+g.link()+"}")
	return g.String()
}
