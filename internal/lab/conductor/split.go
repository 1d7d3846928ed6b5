package conductor

import (
	"crypto/rand"
	mathrand "math/rand/v2"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/pkg/wire"
)

// Parts are the parts of all nodes in one session, indexed by node.
type Parts struct {
	Nodes []control.Part
	// Ends holds, for each flow, its index in Part.Ends at its source and at its
	// destination.
	Ends [][2]int
	// Labels holds, for each flow, that of its route at each node after the source.
	Labels []map[topology.ID]uint16

	layout *lanes.Layout
	// lanes holds, for each of the layout's, its index at its node.
	lanes []int
}

// Split cuts a session into parts, with a fresh end-to-end key for each flow.
// Flows are taken in random order, so that a label says nothing about the rest of
// its path. The caller sets the fields that all parts share.
func Split(network *spec.Network, o *predict.Outcome, windows *predict.Windows, rng *mathrand.Rand) Parts {
	l, streams := o.Layout, streamsOf(o, windows, rng)
	p := Parts{Nodes: make([]control.Part, len(network.Nodes)), Ends: make([][2]int, len(l.Flows))}
	relays, segmented := make(predict.Relays, len(network.Nodes)), network.LongestTick() > 0
	relays.Add(o, 1)
	outfits := outfits(network)
	for id, node := range network.Nodes {
		part := &p.Nodes[id]
		part.Deadline, part.Tick, part.Segmented, part.Mix, part.PredictedLoss = node.VisibleDeadline(), node.Tick, segmented, node.Mix, relays[id].Loss()
		part.Air, part.Relaying, part.Streams = windows.Air, windows.Relays[topology.ID(id)], outfits[id].streams
		for _, to := range node.Neighbours {
			p.Nodes[to].HeardRate += node.Rate
		}
	}
	local := make([]int, len(l.Lanes))
	p.layout, p.lanes = l, local
	for _, i := range rng.Perm(len(l.Lanes)) {
		lane, part := &l.Lanes[i], &p.Nodes[l.Lanes[i].Node]
		local[i] = len(part.Lanes)
		part.Lanes = append(part.Lanes, control.Lane{Rate: lane.Rate, Schedule: lane.Schedule, Policy: lane.Policy, OwnShare: lane.OwnShare, Shares: lane.Shares})
	}
	p.Labels = make([]map[topology.ID]uint16, len(l.Flows))
	leaving := make([]map[topology.ID]control.Hop, len(l.Flows))
	for _, f := range rng.Perm(len(l.Flows)) {
		flow := &l.Flows[f]
		var key wire.Key
		rand.Read(key[:])
		source, destination := flow.Path[0], flow.Path.Destination()
		p.Ends[f][1] = addEnd(&p.Nodes[destination], control.End{Key: key, Window: windows.Flows[f], Stream: facing(streams[f], network.Nodes[source].Name)})
		leaving[f], p.Labels[f] = map[topology.ID]control.Hop{}, map[topology.ID]uint16{}
		route, leg := control.Route{Action: control.Deliver, End: p.Ends[f][1]}, len(flow.Legs)-1
		for i := len(flow.Path) - 1; i > 0; i-- { // backwards, since a hop needs the next node's label
			id, previous := flow.Path[i], flow.Path[i-1]
			route.From, route.Link = network.Nodes[previous].Name, network.Link(previous, id)
			hop := control.Hop{To: network.Nodes[id].Name, Label: uint16(len(p.Nodes[id].Routes))}
			p.Nodes[id].Routes, leaving[f][previous] = append(p.Nodes[id].Routes, route), hop
			p.Labels[f][id] = hop.Label
			route = control.Route{Action: control.Forward, Next: hop}
			if at := flow.Legs[leg]; l.Lanes[at.Lane].Node == previous {
				route, leg = control.Route{Action: control.Queue, Next: hop, Lane: local[at.Lane], Class: at.Class}, leg-1
			}
		}
		p.Ends[f][0] = addEnd(&p.Nodes[source], control.End{
			Source: true, Key: key, Window: windows.Flows[f], Lane: route.Lane, Next: route.Next,
			Stream: facing(streams[f], network.Nodes[destination].Name),
		})
	}
	for i, lane := range l.Lanes {
		at := &p.Nodes[lane.Node].Lanes[local[i]]
		for _, fragment := range lane.Fragments {
			hop := control.Hop{}
			if flow := l.Fragments[fragment].Flow; flow != lanes.NoFlow {
				hop = leaving[flow][lane.Node]
			}
			at.Dummies = append(at.Dummies, hop)
		}
	}
	for id, node := range network.Nodes {
		outfits[id].setClocks(&p.Nodes[id], node.Rate)
	}
	return p
}

func addEnd(p *control.Part, end control.End) int {
	p.Ends = append(p.Ends, end)
	return len(p.Ends) - 1
}
