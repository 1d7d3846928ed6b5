package netfile

import (
	"cmp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/veilhop/veilhop/internal/model/topology"
)

// A written path is its place in the file, and the keys that it has of its own.
type written struct{ at, fec, traffic *yaml.Node }

func (p *parser) parseSession(n *yaml.Node, top fields) topology.Session {
	f := p.fields(n, "weight", "paths", "replies")
	session := topology.Session{Probability: p.weight(f["weight"], "weight")}
	replies, most := p.flag(f["replies"], "replies"), topology.MaxFlows
	if replies {
		most /= 2
	}
	if f["paths"] == nil || len(f["paths"].Content) == 0 || len(f["paths"].Content) > most {
		p.fail(n, "a session needs paths: a list of 1 to %d, such as [[S, B, D]]", most)
		return session
	}
	var paths []written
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
		session.Flows, paths = append(session.Flows, flow), append(paths, own)
		if !replies {
			continue
		}
		if !p.network.HasPath(flow.Path.Reversed()) {
			p.fail(item, "the replies of %s need its links in the other direction too; write two_way: true", p.network.List(flow.Path))
		}
		session.AddReply()
		paths = append(paths, own)
	}
	session.PairReplies()
	for i := range session.Flows {
		flow := &session.Flows[i]
		flow.Repair = p.repairOf(flow, top["fec"], paths[i].fec)
		flow.Traffic = p.parseTraffic(cmp.Or(paths[i].traffic, top["traffic"]))
	}
	pairTraffic(session.Flows, paths)
	for i := range session.Flows {
		p.checkReplies(&session.Flows[i], paths[i].at)
		p.checkTCP(&session, &session.Flows[i], paths[i].at)
	}
	return session
}

// pairTraffic finds the paths that carry the replies of a recording or of a tunnel, and gives them its traffic. Such
// a path leads back, comes later in the session, and has no traffic of its own.
func pairTraffic(flows []topology.Flow, paths []written) {
	for i := range flows {
		forth := &flows[i]
		for j := i + 1; j < len(flows) && forth.Traffic != nil && forth.Partner == 0; j++ {
			back := &flows[j]
			answers := back.Answers == forth.Listen && back.Listen == "" && (forth.Listen != "" || forth.Traffic.Library != nil)
			if answers && back.Partner == 0 && paths[j].traffic == nil && back.Path.Reverses(forth.Path) {
				forth.Partner, back.Partner = j-i, i-j
				back.Traffic = forth.Traffic
			}
		}
	}
}

func (p *parser) checkTCP(session *topology.Session, flow *topology.Flow, at *yaml.Node) {
	answers := func(back topology.Flow) bool {
		return back.Answers == flow.Listen && back.Listen == "" && back.Path.Reverses(flow.Path)
	}
	if flow.TCP && flow.Listen != "" && !slices.ContainsFunc(session.Flows, answers) {
		p.fail(at, "protocol: tcp needs a path back that is no tunnel itself; add one to this session, or write replies: true beside paths")
	}
}

func (p *parser) parseFlow(n *yaml.Node) (topology.Flow, written) {
	if n.Kind != yaml.MappingNode {
		return topology.Flow{Path: p.parsePath(n)}, written{at: n}
	}
	var flow topology.Flow
	f := p.fields(n, "path", "listen", "deliver", "protocol", "fec", "traffic")
	switch {
	case f["path"] == nil:
		p.fail(n, "path is missing")
		return flow, written{}
	case (f["listen"] == nil) != (f["deliver"] == nil):
		p.fail(n, "a tunnel needs both listen and deliver")
	case f["listen"] != nil:
		flow.Listen, flow.Deliver = p.tunnelEnd(f["listen"], "listen"), p.tunnelEnd(f["deliver"], "deliver")
		flow.TCP = p.choice(f["protocol"], "protocol", "udp", "tcp") == "tcp"
	case f["protocol"] != nil:
		p.fail(f["protocol"], "protocol is that of a tunnel; add listen and deliver")
	}
	flow.Path = p.parsePath(f["path"])
	return flow, written{at: n, fec: f["fec"], traffic: f["traffic"]}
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
