package exposure

import (
	"slices"

	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/subset"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Pair is a source and a destination. They talk in a session that has a flow from the one to the other, be it
// of replies. So who called is no part of whether they talk.
type Pair struct {
	Ends [2]topology.ID
	// TwoWay is set if they never talk without replies. The pair then stands for its reverse too.
	TwoWay bool
}

// Pairs are those that can talk under a prior.
type Pairs struct {
	All []Pair
	// Of holds, by entry of the prior, indexes into All.
	Of [][]int
}

// PairsOf numbers them in the order of the prior.
func PairsOf(p prior.Prior) Pairs {
	oneWay := map[[2]topology.ID]bool{}
	for _, entry := range p.Entries() {
		for _, flow := range entry.Flows {
			if flow.Partner == 0 {
				oneWay[unordered(flow.Path)] = true
			}
		}
	}
	pairs, numbers := Pairs{Of: make([][]int, len(p.Entries()))}, map[Pair]int{}
	for e, entry := range p.Entries() {
		for _, flow := range entry.Flows {
			pair := Pair{Ends: [2]topology.ID{flow.Path[0], flow.Path.Destination()}}
			if !oneWay[unordered(flow.Path)] {
				pair = Pair{Ends: unordered(flow.Path), TwoWay: true}
			}
			number, known := numbers[pair]
			if !known {
				number = len(pairs.All)
				numbers[pair] = number
				pairs.All = append(pairs.All, pair)
			}
			if !slices.Contains(pairs.Of[e], number) {
				pairs.Of[e] = append(pairs.Of[e], number)
			}
		}
	}
	return pairs
}

func unordered(path topology.Path) [2]topology.ID {
	return [2]topology.ID{min(path[0], path.Destination()), max(path[0], path.Destination())}
}

// twins returns, for a prior that is not listed, the entries in which the same two nodes talk: the routes of one
// caller, and those of the other. It returns nil if no pair has two callers.
func (p Pairs) twins(sessions prior.Prior) subset.Twins {
	ends := sessions.Ends()
	if len(p.All) == 1+slices.Max(ends) {
		return nil
	}
	byPair := make([][]int, len(p.All))
	for entry, pairs := range p.Of {
		byPair[pairs[0]] = append(byPair[pairs[0]], entry)
	}
	twins := slices.Repeat(subset.Twins{subset.NoTwin}, len(p.Of))
	for entry, pairs := range p.Of {
		alike := byPair[pairs[0]]
		place := slices.IndexFunc(alike, func(other int) bool { return ends[other] != ends[entry] })
		if place >= 0 {
			twins[entry] = alike[place]
		}
	}
	return twins
}

// hasSeveralFlows reports whether any session has, not counting replies.
func hasSeveralFlows(p prior.Prior) bool {
	return p.Size() > 1 || slices.ContainsFunc(p.Entries(), func(entry topology.Session) bool {
		return len(entry.Flows) > 2 || len(entry.Flows) == 2 && entry.Flows[0].Partner == 0
	})
}
