package netfile

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/topology"
)

func (p *parser) parseEavesdropper(top fields) {
	f := p.fields(top["eavesdropper"], "hears", "corrupt", "known", "seed", "marks")
	if f["known"] != nil && !p.flag(f["known"], "known") {
		p.parseUnknown(f)
	} else {
		p.parseKnown(f)
	}
	if f["marks"] != nil && !isOff(f["marks"]) {
		p.parseMarks(f["marks"])
	}
}

func (p *parser) parseKnown(f fields) {
	n, seed := p.network, 1
	if f["seed"] != nil {
		seed = p.whole(f["seed"], "seed", 0, math.MaxInt32)
	}
	heard, corrupt := n.Transmitters(), topology.Set{}
	if f["corrupt"] != nil {
		corrupt = p.some(f["corrupt"], "corrupt", rand.NewPCG(uint64(seed), 1))
	}
	if f["hears"] != nil && !is(f["hears"], "all") {
		heard = p.some(f["hears"], "hears", rand.NewPCG(uint64(seed), 2))
	}
	n.Adversary = adversary.Listening(n.Graph, heard, corrupt)
}

// parseUnknown leaves the adversary known if there is only one way to choose its nodes.
func (p *parser) parseUnknown(f fields) {
	unknown := adversary.Unknown{Hears: adversary.Everyone}
	for _, key := range []string{"hears", "corrupt"} {
		if f[key] != nil && f[key].Kind == yaml.SequenceNode {
			p.fail(f[key], "with known: false, %s is a number of nodes or a percentage; to score a run against a list, use veilhop analyze --eavesdropper", key)
		}
	}
	if f["seed"] != nil {
		p.fail(f["seed"], "with known: false the nodes are drawn anew as a run goes, so seed has no effect; remove it")
	}
	if f["hears"] != nil && !is(f["hears"], "all") {
		unknown.Hears = p.count(f["hears"], "hears")
	}
	if f["corrupt"] != nil {
		unknown.Corrupt = p.count(f["corrupt"], "corrupt")
	}
	if n := p.network; p.err == nil && unknown.Count(n.Graph) < 1.5 {
		n.Adversary = unknown.All(n.Graph)[0]
	} else {
		n.Unknown = &unknown
	}
}

// count reads a number of nodes, or a percentage of all. That is rounded to the nearest, and is at least one unless it is zero.
func (p *parser) count(n *yaml.Node, what string) int {
	nodes := len(p.network.Nodes)
	digits, isPercentage := strings.CutSuffix(n.Value, "%")
	_, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	switch {
	case isOff(n):
		return 0
	case err != nil:
		p.fail(n, "%s must be a list such as [A, B], a number of nodes, or a percentage such as 10%%", what)
		return 0
	case !isPercentage:
		return p.whole(n, what, 0, nodes)
	}
	number := *n
	number.Value = strings.TrimSpace(digits)
	exact := p.number(&number, "the percentage in "+what, 0, 100) * float64(nodes) / 100
	if exact == 0 {
		return 0
	}
	return max(int(math.Round(exact)), 1)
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
	if n.Kind == yaml.SequenceNode {
		return topology.SetOf(p.distinctNodes(n, what)...)
	}
	nodes := len(p.network.Nodes)
	for left := p.count(n, what); left > 0 && p.err == nil; {
		if id := topology.ID(source.Uint64() % uint64(nodes)); !chosen.Has(id) {
			chosen.Add(id)
			left--
		}
	}
	return chosen
}
