package learner

import (
	"fmt"

	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
)

var holders = [roles]string{
	IntoRelay:       "a covert relay and the node before it",
	IntoDestination: "a destination and the node before it",
	TwoHops:         "two nodes that are two hops apart on a path",
	FurtherHops:     "two nodes that are over two hops apart on a path",
	Hidden:          "two nodes on a path",
	Joined:          "a visible relay and a node before it",

	Source: "a source", Relay: "a relay", Destination: "a destination", OnPath: "on a path", Hop: "on a path",
	SourceByOthers: "a source", RelayByOthers: "a relay", DestinationByOthers: "a destination",
}

// Holders says in words who has a role.
func (r Role) Holders() string { return holders[r] }

// Describe says what a statistic shows, if it stands out by so many σ.
func (f *Features) Describe(s Statistic, sigma float64) string {
	if s.Kind != AnyFlow {
		return f.describeKind(s, sigma)
	}
	if s.Role.OfPair() && s.Subject == Pooled {
		return fmt.Sprintf("the timing of %s gives them away %s (%.1f σ)", holders[s.Role], f.Meter.Where(s.Cue), sigma)
	}
	if s.Role.OfPair() {
		return f.Dependence(s, sigma).String()
	}
	cue, holder := f.phrases(s)
	return fmt.Sprintf("%s, shows whether %s is %s (%.1f σ)", cue, holder, holders[s.Role], sigma)
}

func (f *Features) describeKind(s Statistic, sigma float64) string {
	kind := f.kinds.names[s.Kind-1]
	if !s.Role.OfPair() {
		cue, holder := f.phrases(s)
		return fmt.Sprintf("%s, shows whether %s is %s, in a flow %s (%.1f σ)", cue, holder, holders[s.Role], kind, sigma)
	}
	pair := holders[s.Role]
	if s.Subject != Pooled {
		from, to := f.Meter.Names(f.Pairs[s.Subject])
		pair = from + " and " + to
	}
	return fmt.Sprintf("the timing of %s %s shows whether they carry a flow %s (%.1f σ)", pair, f.Meter.Where(s.Cue), kind, sigma)
}

// phrases names the cue of a node or a link, and the holder of the role.
func (f *Features) phrases(s Statistic) (cue, holder string) {
	network := f.Meter.Network
	switch {
	case s.Role >= SourceByOthers:
		return f.cueOfOthers(s.Cue), network.Nodes[s.Subject].Name
	case s.Role == Hop && s.Subject == Pooled:
		return fmt.Sprintf(f.links.Cues[s.Cue], "a link"), "it"
	case s.Role == Hop:
		ends := network.Names(f.links.Subjects[s.Subject][:])
		return fmt.Sprintf(f.links.Cues[s.Cue], ends[0]+" → "+ends[1]), "that link"
	case s.Subject == Pooled:
		return fmt.Sprintf(f.nodes.Cues[s.Cue], "a node"), "it"
	}
	holder = network.Nodes[f.nodes.Subjects[s.Subject][0]].Name
	return fmt.Sprintf(f.nodes.Cues[s.Cue], holder), holder
}

func (f *Features) cueOfOthers(cue int) string {
	for _, table := range f.others {
		subject := cue / len(table.Cues)
		if subject < len(table.Subjects) {
			return fmt.Sprintf(table.Cues[cue%len(table.Cues)], f.Meter.Network.Nodes[table.Subjects[subject][0]].Name)
		}
		cue -= len(table.Subjects) * len(table.Cues)
	}
	panic("no such cue")
}

// Dependence returns the statistic of one pair as a dependence.
func (f *Features) Dependence(s Statistic, sigma float64) measure.Dependence {
	return f.Meter.Dependence(f.Pairs[s.Subject], s.Cue, sigma)
}
