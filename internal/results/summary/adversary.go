package summary

import (
	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/spec"
)

// An Adversary says against whom a result holds.
type Adversary struct {
	// Known is set if the plan knew which nodes it hears and has corrupted. PlannedFor is set if the plan was made for
	// it, be that only by their numbers.
	Known      bool `json:"known"`
	PlannedFor bool `json:"planned_for"`
	// Drawn is set if its nodes are drawn at random. Only the counts are then given, and not the names.
	Drawn    bool `json:"drawn"`
	HearsAll bool `json:"hears_all"`
	// Hears holds the nodes whose channels it has, unless those are all. If Drawn, what its corrupt nodes hear comes on
	// top of HearsCount.
	Hears        []string `json:"hears,omitempty"`
	HearsCount   int      `json:"hears_count"`
	Corrupt      []string `json:"corrupt,omitempty"`
	CorruptCount int      `json:"corrupt_count"`
	// Nodes counts those of the network.
	Nodes int `json:"nodes"`
	// Marks holds the links that it marks.
	Marks [][2]string `json:"marks,omitempty"`
}

// AdversaryOf describes the one that a network is planned for.
func AdversaryOf(network *spec.Network) *Adversary {
	a := &Adversary{Known: network.Unknown == nil, PlannedFor: true, Drawn: network.Unknown != nil, Nodes: len(network.Nodes)}
	for _, link := range network.Adversary.Marks.Links {
		a.Marks = append(a.Marks, [2]string(network.Names(link[:])))
	}
	if a.Drawn {
		a.HearsCount, a.CorruptCount = network.Unknown.Hears, network.Unknown.Corrupt
		a.HearsAll = a.HearsCount == adversary.Everyone || a.HearsCount == a.Nodes
	} else {
		a.HearsAll = network.Adversary.HearsAll()
		a.Hears = network.Names(network.HeardTransmitters().Members())
		a.Corrupt = network.Names(network.Adversary.Corrupt.Members())
		a.HearsCount, a.CorruptCount = len(a.Hears), len(a.Corrupt)
	}
	if a.HearsAll {
		a.Hears, a.HearsCount = nil, a.Nodes
	}
	return a
}

// Unplanned returns the same adversary, for a plan that was made for another.
func (a Adversary) Unplanned() *Adversary {
	a.Known, a.PlannedFor = false, false
	return &a
}
