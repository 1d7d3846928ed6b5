package learner

import (
	"fmt"

	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
)

var holders = [roles]string{
	IntoRelay: "a covert relay and the node before it", IntoDestination: "a destination and the node before it",
	TwoHops: "two nodes that are two hops apart on a path", FurtherHops: "two nodes that are over two hops apart on a path", Hidden: "two nodes on a path",
	Source: "a source", Relay: "a relay", Destination: "a destination", OnPath: "on a path", Hop: "on a path",
	SourceByOthers: "a source", RelayByOthers: "a relay", DestinationByOthers: "a destination",
}

// Holders says in words who has a role.
func (r Role) Holders() string { return holders[r] }

// Describe says what a test shows, if it stands out by so many σ.
func (b *Board) Describe(t Test, sigma float64) string {
	network := b.Cases.Network()
	if t.Role.Timing() && t.Subject == Pooled {
		return fmt.Sprintf("the timing of %s gives them away %s (%.1f σ)", holders[t.Role], b.Meter.Where(t.Cue), sigma)
	} else if t.Role.Timing() {
		return b.Dependence(t, sigma).String()
	}
	var cue, holder string
	switch {
	case t.Role >= SourceByOthers:
		heard := network.Nodes[b.nodes.Subjects[t.Cue/len(b.nodes.Cues)][0]].Name
		cue, holder = fmt.Sprintf(b.nodes.Cues[t.Cue%len(b.nodes.Cues)], heard), network.Nodes[t.Subject].Name
	case t.Role == Hop && t.Subject == Pooled:
		cue, holder = fmt.Sprintf(b.links.Cues[t.Cue], "a link"), "it"
	case t.Role == Hop:
		ends := network.Names(b.links.Subjects[t.Subject][:])
		cue, holder = fmt.Sprintf(b.links.Cues[t.Cue], ends[0]+" → "+ends[1]), "that link"
	case t.Subject == Pooled:
		cue, holder = fmt.Sprintf(b.nodes.Cues[t.Cue], "a node"), "it"
	default:
		holder = network.Nodes[b.nodes.Subjects[t.Subject][0]].Name
		cue = fmt.Sprintf(b.nodes.Cues[t.Cue], holder)
	}
	return fmt.Sprintf("%s, shows whether %s is %s (%.1f σ)", cue, holder, holders[t.Role], sigma)
}

// Dependence returns the test of one pair as a dependence.
func (b *Board) Dependence(t Test, sigma float64) measure.Dependence {
	return b.Meter.Dependence(b.Measured[t.Subject], t.Cue, sigma)
}
