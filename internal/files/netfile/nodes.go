package netfile

import (
	"maps"
	"slices"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/match"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
)

const (
	maxShares = 8 // entries in a time-shared list
	// maxBacklog leaves a queue room for the fluctuation around its mean length.
	maxBacklog = match.MaxCells * 3 / 4
	// maxPerTick leaves the same room in a tick.
	maxPerTick = 256
	// standInRate holds the place of rate: auto, and breaks no limit.
	standInRate = 0.01
)

// parseNodes applies the file's defaults and then each node's overrides.
func (p *parser) parseNodes(top fields) {
	n := p.network
	defaults := topology.Node{Schedule: schedule.Poisson}
	if n.Open.Rate {
		top = maps.Clone(top)
		delete(top, "rate")
		defaults.Rate = standInRate
	}
	if n.Open.Deadline {
		defaults.Deadlines = []topology.Deadline{{Limit: n.Service.Within, Share: 1}}
	}
	p.parseSettings(&defaults, top)
	p.rate, p.kind = defaults.Rate, defaults.Schedule
	for i := range n.Nodes {
		defaults.Name, defaults.Neighbours, defaults.Links = n.Nodes[i].Name, n.Nodes[i].Neighbours, n.Nodes[i].Links
		n.Nodes[i] = defaults
	}
	for _, e := range p.entries(top["nodes"]) {
		id := p.node(e.key, "nodes")
		f := p.fields(e.value, "rate", "deadline", "mean_delay", "schedule", "priority", "address", "management", "tick", "mix", "position")
		p.parseSettings(&n.Nodes[id], f)
		if f["priority"] != nil {
			p.parsePriority(id, f["priority"])
		}
		if f["position"] != nil {
			n.Nodes[id].Position = p.position(f["position"])
		}
		if f["address"] != nil {
			n.Nodes[id].Address = p.hostAddress(f["address"], "address")
		}
		if f["management"] != nil {
			n.Nodes[id].Management = p.host(f["management"], "management")
		}
	}
	relays := n.Relays()
	for i := range n.Nodes {
		node, id := &n.Nodes[i], topology.ID(i)
		var wait time.Duration
		if relays.Has(id) {
			wait = max(node.MeanDelay, node.LongestDeadline(), node.Mix.Exponential, node.Mix.Batch)
		}
		backlog := 0.0 // a node also holds the cells that its links delay
		for _, from := range n.Heard(id) {
			backlog += n.Nodes[from].Rate * (wait + n.Link(from, id).Delay).Seconds()
		}
		switch {
		case node.Rate == 0 && len(node.Neighbours) > 0:
			p.fail(top["links"], "%s has no rate; add, for example, rate: 500", node.Name)
		case node.Rate*node.Tick.Seconds() > maxPerTick:
			p.fail(top["links"], "%s would send %.0f cells in each tick, and the limit is %d; shorten its tick", node.Name, node.Rate*node.Tick.Seconds(), maxPerTick)
		case relays.Has(id) && node.VisibleDeadline() == 0:
			p.fail(top["links"], "relay %s has no deadline; add, for example, deadline: 4ms or mean_delay: 5ms", node.Name)
		case backlog > maxBacklog:
			p.fail(top["links"], "%s could have to hold %.0f cells, and the limit is %d; shorten its deadline or its links' delays, or lower its neighbours' rates", node.Name, backlog, maxBacklog)
		}
	}
}

func (p *parser) parseSettings(node *topology.Node, f fields) {
	if f["rate"] != nil {
		node.Rate = p.number(f["rate"], "rate", 0.01, 1e6)
	}
	if f["schedule"] != nil {
		node.Schedule = p.schedule(f["schedule"])
	}
	if f["tick"] != nil {
		node.Tick = p.tick(f["tick"])
	}
	if f["mix"] != nil {
		node.Mix = p.mix(f["mix"])
	}
	switch deadline, mean := f["deadline"], f["mean_delay"]; {
	case deadline != nil && mean != nil:
		p.fail(mean, "deadline and mean_delay exclude each other; keep one")
	case mean != nil:
		node.Deadlines, node.MeanDelay = nil, p.duration(mean, "mean_delay")
	case deadline != nil:
		node.Deadlines, node.MeanDelay = nil, 0
		for _, s := range p.shared(deadline, "deadline") {
			node.Deadlines = append(node.Deadlines, topology.Deadline{Limit: p.duration(s.value, "deadline"), Share: s.share})
		}
	}
}

func (p *parser) schedule(n *yaml.Node) schedule.Kind {
	if n.Kind == yaml.MappingNode {
		if order := p.fields(n, "erlang")["erlang"]; order != nil {
			return schedule.Erlang(p.whole(order, "erlang", 1, schedule.MaxOrder))
		}
	}
	kind := schedule.Kind(n.Value)
	if kind != schedule.Poisson && kind != schedule.Periodic && kind != schedule.Pareto {
		p.fail(n, "schedule is %q; it must be one of: poisson, periodic, pareto, {erlang: 16}", n.Value)
	}
	return kind
}

func (p *parser) mix(n *yaml.Node) (mix match.Mix) {
	if isOff(n) {
		return mix
	}
	var f fields
	if n.Kind == yaml.MappingNode {
		f = p.fields(n, "exponential", "batch")
	}
	switch {
	case len(f) != 1:
		p.fail(n, "mix must be off, {exponential: 2ms} or {batch: 4ms}")
	case f["batch"] != nil:
		mix.Batch = p.duration(f["batch"], "batch")
	case f["exponential"] != nil:
		mix.Exponential = p.duration(f["exponential"], "exponential")
	}
	return mix
}

func (p *parser) tick(n *yaml.Node) time.Duration {
	length, err := ParseDuration(n.Value)
	if isOff(n) || err == nil && length == 0 {
		return 0
	}
	return p.durationIn(n, "tick", 100*time.Microsecond, time.Second)
}

func (p *parser) position(n *yaml.Node) *[2]float64 {
	if n.Kind != yaml.SequenceNode || len(n.Content) != 2 {
		p.fail(n, "position must be [east, north], such as [13.4, 52.5]")
		return nil
	}
	return &[2]float64{p.number(n.Content[0], "position", -1e9, 1e9), p.number(n.Content[1], "position", -1e9, 1e9)}
}

func (p *parser) parsePriority(relay topology.ID, n *yaml.Node) {
	var upstream topology.Set
	for _, session := range p.network.Prior.Entries() {
		for _, flow := range session.Flows {
			if at := slices.Index(flow.Path.Relays(), relay); at >= 0 {
				upstream = upstream.Union(topology.SetOf(flow.Path[:at+1]...))
			}
		}
	}
	node := &p.network.Nodes[relay]
	for _, s := range p.shared(n, "order") {
		order := p.distinctNodes(s.value, "priority")
		for _, id := range order {
			if !upstream.Has(id) {
				p.fail(s.value, "priority names %s, but %s relays no path from it; it relays for %s",
					p.network.Nodes[id].Name, node.Name, p.network.List(upstream.Members()))
			}
		}
		node.Priorities = append(node.Priorities, topology.Priority{Order: order, Share: s.share})
	}
}

type share struct {
	value *yaml.Node
	share float64
}

// shared reads either one value, or a list of {key: value, share: weight}.
func (p *parser) shared(n *yaml.Node, key string) []share {
	if n.Kind != yaml.SequenceNode || len(n.Content) == 0 || n.Content[0].Kind != yaml.MappingNode {
		return []share{{n, 1}}
	}
	if len(n.Content) > maxShares {
		p.fail(n, "%d entries share the time; the limit is %d", len(n.Content), maxShares)
	}
	var shares []share
	total := 0.0
	for _, item := range n.Content {
		f := p.fields(item, key, "share")
		if f[key] == nil {
			p.fail(item, "each entry needs %s, and may have share", key)
			return nil
		}
		shares = append(shares, share{f[key], p.weight(f["share"], "share")})
		total += shares[len(shares)-1].share
	}
	for i := range shares {
		shares[i].share /= total
	}
	return shares
}
