package netfile

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

func (p *parser) parseSessions(top fields) {
	n, list := p.network, top["sessions"]
	if is(list, "permutations") || list.Kind == yaml.MappingNode {
		if err := p.generate(list); err != nil {
			p.fail(list, "%v", err)
		}
		if p.err != nil {
			return
		}
		traffic := p.parseTraffic(top["traffic"])
		for flow := range n.Flows {
			flow.Repair = p.repairOf(flow, top["fec"], nil)
			flow.Traffic = traffic
			p.checkReplies(flow, list)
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
		session := p.parseSession(item, top)
		if p.err != nil {
			return
		}
		key := session.Key()
		if line, ok := lines[key]; ok {
			p.fail(item, "this session has the same paths as the one on line %d; keep one, and add their weights", line)
		}
		lines[key] = item.Line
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
	f := p.fields(given, "pairs", "among", "sample", "seed", "demands", "listed", "replies", "routes", "lasting")
	if f["pairs"] == nil {
		return errors.New("pairs is missing: the number of flows in each session, as in {pairs: 1}")
	}
	pairs := prior.Pairs{Flows: p.whole(f["pairs"], "pairs", 1, topology.MaxFlows), Seed: 1, Unlisted: f["listed"] != nil && !p.flag(f["listed"], "listed")}
	n.Pairs = pairs.Flows
	pairs.Replies = p.flag(f["replies"], "replies")
	if pairs.Replies && 2*pairs.Flows > topology.MaxFlows {
		p.fail(f["pairs"], "with replies, %d pairs have %d paths, and the limit is %d", pairs.Flows, 2*pairs.Flows, topology.MaxFlows)
	}
	if f["among"] != nil {
		pairs.Among = slices.Sorted(slices.Values(p.distinctNodes(f["among"], "among")))
	} else {
		for id := range n.Nodes {
			pairs.Among = append(pairs.Among, topology.ID(id))
		}
	}
	if f["routes"] != nil {
		pairs.Routing = p.parseRouting(f["routes"])
	}
	if f["lasting"] != nil {
		p.parseLasting(&pairs, f)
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

func (p *parser) parseRouting(n *yaml.Node) prior.Routing {
	if n.Kind != yaml.MappingNode {
		if !is(n, "fewest_hops") && !is(n, "least_delay") {
			p.fail(n, "routes must be fewest_hops, least_delay, or {among: 4} to draw from so many best ones")
		}
		return prior.Routing{LeastDelay: is(n, "least_delay")}
	}
	f := p.fields(n, "among", "by")
	if f["among"] == nil {
		p.fail(n, "routes needs among, the number of best ones to draw from, as in {among: 4}")
		return prior.Routing{}
	}
	return prior.Routing{Among: p.whole(f["among"], "among", 1, prior.MostRoutes), LeastDelay: p.choice(f["by"], "by", "least_delay", "fewest_hops") == "least_delay"}
}

func (p *parser) parseLasting(pairs *prior.Pairs, f fields) {
	p.network.Lasting = p.whole(f["lasting"], "lasting", 1, spec.LongestLife)
	p.network.Secret = spec.Ends
	pairs.Unlisted = true // since the attacker follows one flow, and no whole session
	if f["sample"] != nil {
		p.fail(f["sample"], "a flow cannot last among a sample of sessions; remove sample")
	}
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
