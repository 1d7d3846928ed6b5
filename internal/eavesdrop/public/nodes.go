package public

import (
	"errors"
	"fmt"
	"slices"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/spec"
)

// Nodes are those of one session's adversary, where the defender does not know them.
type Nodes struct {
	// Hears holds all whose channels it has, those that its corrupt nodes hear too.
	Hears   []string `json:"hears"`
	Corrupt []string `json:"corrupt"`
}

// NodesOf names those of an adversary.
func NodesOf(network *spec.Network, a adversary.Adversary) *Nodes {
	heard := network.Transmitters().Without(a.Unheard)
	return &Nodes{Hears: network.Names(heard.Members()), Corrupt: network.Names(a.Corrupt.Members())}
}

func (n *Nodes) resolve(network *spec.Network) (adversary.Adversary, error) {
	heard, unknownHeard := network.Set(n.Hears)
	corrupt, unknownCorrupt := network.Set(n.Corrupt)
	a := adversary.Listening(network.Graph, heard, corrupt)
	a.Marks = network.Adversary.Marks
	return a, errors.Join(unknownHeard, unknownCorrupt)
}

// Adversary returns that of the session: the one that was drawn for it, or else the network's. Check must have passed.
func (in *Inside) Adversary(network *spec.Network) adversary.Adversary {
	if in.Nodes == nil {
		return network.Adversary
	}
	a, _ := in.Nodes.resolve(network)
	return a
}

// Check reports a session that cannot be of a run of the network.
func (in *Inside) Check(network *spec.Network) error {
	switch {
	case in.Nodes == nil && network.Unknown == nil:
		return nil
	case in.Nodes == nil:
		return errors.New("it names no adversary, and the network file has known: false")
	case network.Unknown == nil:
		return errors.New("it names an adversary of its own, and the network file lacks known: false")
	}
	a, err := in.Nodes.resolve(network)
	if err != nil {
		return err
	}
	if count := len(a.Corrupt.Members()); count != network.Unknown.Corrupt {
		return fmt.Errorf("it has %d corrupt nodes, and the network file has %d", count, network.Unknown.Corrupt)
	}
	for _, sight := range in.Sights {
		if !slices.Contains(in.Nodes.Corrupt, sight.Node) {
			return fmt.Errorf("%s tells of it, and is not corrupt in it", sight.Node)
		}
	}
	return nil
}

// AdversaryOf returns that of the session at an index into Windows.
func (f *Facts) AdversaryOf(network *spec.Network, index int) adversary.Adversary {
	if index >= len(f.Inside) {
		return network.Adversary
	}
	return f.Inside[index].Adversary(network)
}

// HasInside reports whether the runs of a network have an inside.json.
func HasInside(network *spec.Network) bool {
	return network.Adversary.IsInside() || network.Unknown != nil
}
