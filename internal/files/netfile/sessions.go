package netfile

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// defaultRepair applies to tunnels, and to synthetic flows once fec is written.
var defaultRepair = topology.Repair{ResidualLoss: 0.001, Latency: 200 * time.Millisecond}

func (p *parser) parseSessions(top fields) {
	n, list := p.network, top["sessions"]
	if is(list, "permutations") || list.Kind == yaml.MappingNode {
		if err := p.generate(list); err != nil {
			p.fail(list, "%v", err)
		}
		if p.err != nil {
			return
		}
		for _, session := range n.Prior.Entries() {
			for i := range session.Flows {
				session.Flows[i].Repair = p.repairOf(&session.Flows[i], top["fec"], nil)
			}
		}
		return
	}
	if list.Kind != yaml.SequenceNode || len(list.Content) == 0 || len(list.Content) > prior.MaxEntries {
		p.fail(list, "sessions must be the word permutations, {pairs: 1}, or a list of 1 to %d entries such as {paths: [[S, B, D]]}", prior.MaxEntries)
		return
	}
	var sessions []topology.Session
	total, lines := 0.0, map[string]int{}
	for _, item := range list.Content {
		session := p.parseSession(item, top["fec"])
		if p.err != nil {
			return
		}
		if line, ok := lines[session.Key()]; ok {
			p.fail(item, "this session has the same paths as the one on line %d; keep one, and add their weights", line)
		}
		lines[session.Key()] = item.Line
		total += session.Probability
		sessions = append(sessions, session)
	}
	for i := range sessions {
		sessions[i].Probability /= total
	}
	n.Prior = prior.NewList(sessions)
}

func (p *parser) generate(given *yaml.Node) (err error) {
	n := p.network
	if given.Kind != yaml.MappingNode {
		n.Prior, err = prior.Permutations(n.Graph)
		return err
	}
	f := p.fields(given, "pairs", "among", "sample", "seed", "demands", "listed")
	if f["pairs"] == nil {
		return errors.New("pairs is missing: the number of flows in each session, as in {pairs: 1}")
	}
	pairs := prior.Pairs{Flows: p.whole(f["pairs"], "pairs", 1, topology.MaxFlows), Seed: 1, Unlisted: f["listed"] != nil && !p.flag(f["listed"], "listed")}
	if f["among"] != nil {
		pairs.Among = slices.Sorted(slices.Values(p.distinctNodes(f["among"], "among")))
	} else {
		for id := range n.Nodes {
			pairs.Among = append(pairs.Among, topology.ID(id))
		}
	}
	if f["demands"] != nil {
		pairs.Demands = p.parseDemands(f["demands"])
	}
	if f["sample"] != nil {
		pairs.Sample = p.whole(f["sample"], "sample", 1, prior.MaxEntries)
	}
	if f["seed"] != nil {
		if pairs.Seed = uint64(p.whole(f["seed"], "seed", 0, math.MaxInt32)); f["sample"] == nil {
			p.fail(f["seed"], "seed chooses a sample; add, for example, sample: 2000")
		}
	}
	if p.err != nil {
		return nil
	}
	if joined := pairs.Count(n.Graph); joined > 0 && joined < len(pairs.Demands) && f["among"] == nil {
		p.warnings = append(p.warnings, fmt.Sprintf("no path serves %d of the %d demands, so they are left out", len(pairs.Demands)-joined, len(pairs.Demands)))
	}
	n.Prior, n.Sampled, err = pairs.Build(n.Graph)
	if n.Sampled {
		p.warnings = append(p.warnings, fmt.Sprintf("the prior is a sample of %d sessions, and the attacker knows that sample: α is the share hidden among those, and says little about the whole prior, which counts if you leave out sample", len(n.Prior.Entries())))
	}
	return err
}

// parseDemands leaves out those of zero.
func (p *parser) parseDemands(n *yaml.Node) map[[2]topology.ID]float64 {
	demands := map[[2]topology.ID]float64{}
	for _, source := range p.entries(n) {
		for _, target := range p.entries(source.value) {
			pair, amount := [2]topology.ID{p.node(source.key, "demands"), p.node(target.key, "demands")}, p.number(target.value, "a demand", 0, 1e20)
			if amount > 0 && pair[0] == pair[1] {
				p.fail(target.key, "%s has a demand to itself", source.key.Value)
			} else if amount > 0 {
				demands[pair] = amount
			}
		}
	}
	if amounts := slices.Collect(maps.Values(demands)); len(amounts) == 0 {
		p.fail(n, "demands needs some traffic, as in {A: {B: 3.5, C: 1}}")
	} else if slices.Min(amounts) < 1e-15*slices.Max(amounts) {
		p.fail(n, "the largest demand is over 1e15 times the smallest; leave out those that are next to nothing")
	}
	return demands
}

func (p *parser) parseSession(n, fec *yaml.Node) topology.Session {
	f := p.fields(n, "weight", "paths")
	session := topology.Session{Probability: p.weight(f["weight"], "weight")}
	if f["paths"] == nil || len(f["paths"].Content) == 0 || len(f["paths"].Content) > topology.MaxFlows {
		p.fail(n, "a session needs paths: a list of 1 to %d, such as [[S, B, D]]", topology.MaxFlows)
		return session
	}
	var ownFEC []*yaml.Node
	for _, item := range p.list(f["paths"], "paths") {
		flow, own := p.parseFlow(item)
		if p.err != nil {
			return session
		}
		if flow.Listen != "" && slices.ContainsFunc(session.Flows, func(other topology.Flow) bool {
			return other.Listen == flow.Listen && other.Path[0] == flow.Path[0]
		}) {
			p.fail(item, "%s listens on %s twice in this session", p.network.Nodes[flow.Path[0]].Name, flow.Listen)
		}
		session.Flows, ownFEC = append(session.Flows, flow), append(ownFEC, own)
	}
	session.PairReplies()
	for i := range session.Flows {
		session.Flows[i].Repair = p.repairOf(&session.Flows[i], fec, ownFEC[i])
	}
	return session
}

func (p *parser) parseFlow(n *yaml.Node) (flow topology.Flow, fec *yaml.Node) {
	if n.Kind != yaml.MappingNode {
		return topology.Flow{Path: p.parsePath(n)}, nil
	}
	f := p.fields(n, "path", "listen", "deliver", "fec")
	switch {
	case f["path"] == nil:
		p.fail(n, "path is missing")
		return flow, nil
	case (f["listen"] == nil) != (f["deliver"] == nil):
		p.fail(n, "a tunnel needs both listen and deliver")
	case f["listen"] != nil:
		flow.Listen, flow.Deliver = p.tunnelEnd(f["listen"], "listen"), p.tunnelEnd(f["deliver"], "deliver")
	}
	flow.Path = p.parsePath(f["path"])
	return flow, f["fec"]
}

func (p *parser) parsePath(n *yaml.Node) topology.Path {
	network := p.network
	var path topology.Path
	for _, item := range p.list(n, "a path") {
		path = append(path, p.node(item, "a path"))
	}
	if len(path) < 2 {
		p.fail(n, "a path needs at least a source and a destination")
	}
	for i := 1; i < len(path) && p.err == nil; i++ {
		from, to := &network.Nodes[path[i-1]], network.Nodes[path[i]].Name
		if slices.Contains(path[:i], path[i]) {
			p.fail(n, "path %s has a loop: it passes %s twice", network.List(path), to)
		} else if !slices.Contains(from.Neighbours, path[i]) {
			heardBy := strings.Join(network.Names(from.Neighbours), ", ")
			if heardBy == "" {
				heardBy = "nobody"
			}
			p.fail(n, "path %s needs a link from %s to %s; %s is heard by: %s", network.List(path), from.Name, to, from.Name, heardBy)
		}
	}
	return path
}

// repairOf lays a flow's own fec over the file's, and that over the defaults.
func (p *parser) repairOf(flow *topology.Flow, file, own *yaml.Node) topology.Repair {
	repair, on := defaultRepair, !flow.Synthetic()
	for _, n := range []*yaml.Node{file, own} {
		if n == nil {
			continue
		}
		if n.Kind != yaml.MappingNode {
			on = isOn(n)
			if !on && !isOff(n) {
				p.fail(n, "fec is %q; it must be on, off, or a wish such as {residual_loss: 0.001}", n.Value)
			}
			continue
		}
		on = true
		f := p.fields(n, "residual_loss", "latency", "link_loss")
		if f["residual_loss"] != nil {
			repair.ResidualLoss = p.number(f["residual_loss"], "residual_loss", 1e-9, 0.5)
		}
		if f["latency"] != nil {
			repair.Latency = p.duration(f["latency"], "latency")
		}
		if f["link_loss"] != nil {
			repair.LinkLoss = p.number(f["link_loss"], "link_loss", 0, 0.5)
		}
	}
	if !on {
		repair.ResidualLoss = 0
	}
	return repair
}
