package adversary

import (
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Look is all that the plan gives away of a session.
type Look struct {
	// Silent holds the nodes that could give cover, and send nothing. All other such nodes send.
	Silent topology.Set
	// Fragments are those that the adversary knows node by node. One that cover would put on the
	// air anyway is left out.
	Fragments topology.Observation
	// Traces stand for the fragments of which it hears a part.
	Traces []Trace
	// Told is what the corrupt nodes give away.
	Told []Conversation
	// Generous is set if the look holds more than an attacker may be able to get. It is no part of the key.
	Generous bool
}

// Key returns a string that only equal looks share.
func (l *Look) Key() string {
	key := l.Fragments.Key()
	if l.Silent.Empty() && len(l.Traces)+len(l.Told) == 0 {
		return key
	}
	parts := make([]string, 0, len(l.Traces)+len(l.Told))
	for i := range l.Traces {
		parts = append(parts, l.Traces[i].key())
	}
	for i := range l.Told {
		parts = append(parts, l.Told[i].Key())
	}
	slices.Sort(parts)
	// No fragment is empty, so a lone zero ends the list of them.
	return key + "\x00" + topology.Observation{l.Silent.Members()}.Key() + strings.Join(parts, "")
}

// An Observer works out the looks of one network. It is safe for concurrent use.
type Observer struct {
	*Adversary
	graph *topology.Graph
	// cover holds the nodes that can give cover.
	cover   topology.Set
	builder *lanes.Builder
}

// NewObserver takes the nodes that can give cover.
func NewObserver(graph *topology.Graph, a *Adversary, cover topology.Set) *Observer {
	return &Observer{Adversary: a, graph: graph, cover: cover.Without(a.Unheard), builder: lanes.NewBuilder(graph)}
}

// Cover returns the nodes that can give cover, as far as they are heard.
func (o *Observer) Cover() topology.Set { return o.cover }

// Look returns that of a session under a choice.
func (o *Observer) Look(session *topology.Session, choice topology.Choice) Look {
	if o.HearsAll() {
		return o.WholeLook(session, choice)
	}
	seen := session.Observe(choice.Covert)
	rates, err := o.builder.Rates(seen)
	if err != nil { // which the planner then refuses
		return o.WholeLook(session, choice)
	}
	look := Look{Silent: o.silent(session, choice), Told: o.told(session, choice.Covert)}
	look.Traces, look.Generous = o.traces(seen, rates)
	for _, conversation := range look.Told {
		for i := range conversation {
			conversation[i].addRates(seen, rates)
		}
	}
	if len(look.Told) == 1 && len(look.Told[0]) == 1 {
		o.forgetUnheardTail(&look.Told[0][0])
	}
	look.Generous = look.Generous || o.toldTooMuch(look.Told)
	return look
}

// WholeLook is a look without traces or rates. In their place it gives away every fragment that could
// move the rate of a heard node, so a flow's part in it does not depend on the other flows' rates. That lets
// a law count the sessions behind it without listing them. It is Look for an adversary that hears all.
func (o *Observer) WholeLook(session *topology.Session, choice topology.Choice) Look {
	look := Look{Silent: o.silent(session, choice), Told: o.told(session, choice.Covert)}
	look.Generous = o.toldTooMuch(look.Told)
	seen := session.Observe(choice.Covert)
	if !o.HearsAll() {
		exposed := o.exposed(seen, look.Told)
		seen = slices.DeleteFunc(seen, func(fragment topology.Path) bool { return !exposed.Has(fragment[0]) })
		look.Generous = look.Generous || !seen.Nodes().Intersect(o.Unheard).Empty()
	}
	look.Fragments = seen.Beyond(o.cover)
	return look
}

// Exposed returns the nodes whose fragments a WholeLook gives away.
func (o *Observer) Exposed(look *Look) topology.Set { return o.exposed(look.Fragments, look.Told) }

// exposed returns the heard nodes, those of the lanes that were told, and all that a chain of fragments
// ties to them. Fragments that share a node share its rate.
func (o *Observer) exposed(seen topology.Observation, told []Conversation) topology.Set {
	exposed := o.graph.Transmitters().Without(o.Unheard)
	for i := range told {
		exposed = exposed.Union(told[i].Lanes().Nodes())
	}
	for {
		before := exposed
		for _, fragment := range seen {
			if slices.ContainsFunc(fragment, exposed.Has) {
				exposed.Add(fragment...)
			}
		}
		if exposed == before {
			return exposed
		}
	}
}

func (o *Observer) silent(session *topology.Session, choice topology.Choice) topology.Set {
	resting := o.cover.Without(choice.Cover)
	if resting.Empty() {
		return resting
	}
	return resting.Without(session.Senders())
}
