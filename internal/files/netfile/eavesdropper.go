package netfile

import (
	"math"
	"math/rand/v2"
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/topology"
)

func (p *parser) parseEavesdropper(top fields) {
	n, f, seed := p.network, p.fields(top["eavesdropper"], "hears", "corrupt", "seed", "marks"), 1
	if f["seed"] != nil {
		seed = p.whole(f["seed"], "seed", 0, math.MaxInt32)
	}
	e := &n.Eavesdropper
	if f["corrupt"] != nil && !is(f["corrupt"], "none") {
		e.Corrupt = p.some(f["corrupt"], "corrupt", rand.NewPCG(uint64(seed), 1))
	}
	if f["hears"] != nil && !is(f["hears"], "all") {
		heard := p.some(f["hears"], "hears", rand.NewPCG(uint64(seed), 2)).Union(e.Corrupt)
		for _, id := range e.Corrupt.Members() {
			heard.Add(n.Heard(id)...) // every cell goes to all neighbours
		}
		e.Unheard = n.Transmitters().Without(heard)
	}
}

// some reads a list of nodes, or a number of them. With one seed, a larger number adds nodes to a smaller
// one. A stored file names them only so, so this uses nothing but PCG's raw output.
func (p *parser) some(n *yaml.Node, what string, source *rand.PCG) (chosen topology.Set) {
	if n.Kind == yaml.SequenceNode {
		return topology.SetOf(p.distinctNodes(n, what)...)
	} else if _, err := strconv.Atoi(n.Value); err != nil {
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
