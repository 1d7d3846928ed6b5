package netfile

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/topology"
)

func (p *parser) parseEavesdropper(top fields) {
	n, f, seed := p.network, p.fields(top["eavesdropper"], "hears", "corrupt", "seed", "marks"), 1
	if f["seed"] != nil {
		seed = p.whole(f["seed"], "seed", 0, math.MaxInt32)
	}
	e := &n.Adversary
	if f["corrupt"] != nil {
		e.Corrupt = p.some(f["corrupt"], "corrupt", rand.NewPCG(uint64(seed), 1))
	}
	if f["hears"] != nil && !is(f["hears"], "all") {
		heard := p.some(f["hears"], "hears", rand.NewPCG(uint64(seed), 2)).Union(e.Corrupt)
		for _, id := range e.Corrupt.Members() {
			heard.Add(n.Heard(id)...) // every cell goes to all neighbours
		}
		e.Unheard = n.Transmitters().Without(heard)
	}
	if f["marks"] != nil && !isOff(f["marks"]) {
		p.parseMarks(f["marks"])
	}
}

func (p *parser) parseMarks(n *yaml.Node) {
	const mostLinks = 64
	m, f := &p.network.Adversary.Marks, p.fields(n, "links", "drop", "delay", "slot")
	if m.Slot = 100 * time.Millisecond; f["slot"] != nil {
		m.Slot = p.durationIn(f["slot"], "slot", time.Millisecond, time.Minute)
	}
	if f["drop"] != nil {
		m.Drop = p.number(f["drop"], "drop", 0, 1)
	}
	if f["delay"] != nil {
		m.Delay = p.durationIn(f["delay"], "delay", 0, min(m.Slot, MaxLinkDelay))
	}
	if f["links"] == nil || len(f["links"].Content) == 0 || len(f["links"].Content) > mostLinks || f["drop"] == nil && f["delay"] == nil {
		p.fail(n, "marks needs 1 to %d links, and drop or delay, as in {links: [[S, B]], drop: 0.3}", mostLinks)
		return
	}
	for _, item := range p.list(f["links"], "links") {
		if path := p.parsePath(item); p.err == nil && (len(path) != 2 || slices.Contains(m.Links, [2]topology.ID(path))) {
			p.fail(item, "a marked link is two nodes, as in [S, B], and is named once")
		} else if p.err == nil {
			m.Links = append(m.Links, [2]topology.ID(path))
		}
	}
}

// some reads a list of nodes, or a number of them. With one seed, a larger number adds nodes to a smaller
// one. A stored file names them only so, so this uses nothing but PCG's raw output.
func (p *parser) some(n *yaml.Node, what string, source *rand.PCG) (chosen topology.Set) {
	if isOff(n) {
		return chosen
	}
	if n.Kind == yaml.SequenceNode {
		return topology.SetOf(p.distinctNodes(n, what)...)
	}
	_, err := strconv.ParseFloat(n.Value, 64)
	if err != nil {
		p.fail(n, "%s must be a list such as [A, B], or a number of nodes", what)
	}
	nodes := len(p.network.Nodes)
	for left := p.whole(n, what, 0, nodes); left > 0 && p.err == nil; {
		if id := topology.ID(source.Uint64() % uint64(nodes)); !chosen.Has(id) {
			chosen.Add(id)
			left--
		}
	}
	return chosen
}
