package exposure

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Sender is a source, with the sessions in which it sends.
type Sender struct {
	Name     string
	Sessions []int
	// Targets is indexed like Sessions. Equal numbers mean the same destinations.
	Targets []int
	// Entropy is that of its target, in bits.
	Entropy float64
}

// Senders returns the sources that have a choice of destination. It takes the entries of the prior for its sessions.
func Senders(n *spec.Network) (senders []Sender) {
	all := make([]Sender, len(n.Nodes))
	numbers := map[string]int{}
	for s, session := range n.Prior.Entries() {
		targets := map[topology.ID]topology.Path{}
		for _, flow := range session.Flows {
			targets[flow.Path[0]] = append(targets[flow.Path[0]], flow.Path.Destination())
		}
		for source, destinations := range targets {
			slices.Sort(destinations)
			key := topology.Observation{slices.Compact(destinations)}.Key()
			number, known := numbers[key]
			if !known {
				number = len(numbers)
				numbers[key] = number
			}
			all[source].Sessions = append(all[source].Sessions, s)
			all[source].Targets = append(all[source].Targets, number)
		}
	}
	for id, sender := range all {
		var targets sparse[int]
		for i, s := range sender.Sessions {
			targets.add(sender.Targets[i], n.Prior.Entries()[s].Probability)
		}
		if len(targets.weights) > 1 {
			floats.Scale(1/floats.Sum(targets.weights), targets.weights)
			sender.Name = n.Nodes[id].Name
			sender.Entropy = theory.Entropy(targets.weights)
			senders = append(senders, sender)
		}
	}
	return senders
}
