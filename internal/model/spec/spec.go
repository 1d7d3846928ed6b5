// Package spec holds what a network file asks for, in its five parts: a graph, a prior over sessions,
// an adversary, a defence and an objective.
package spec

import (
	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// A Network is the whole of a file.
type Network struct {
	*topology.Graph
	Prior prior.Prior
	// Sampled is set if the prior is a sample of a larger one.
	Sampled bool
	// Stay is the probability that a session repeats instead of being drawn anew.
	Stay float64
	// Pairs, if set, is the number of pairs that the prior draws for each session.
	Pairs int
	// Lasting, if set, is the number of sessions for which one flow keeps its pair. The others are drawn anew in each.
	Lasting int
	// Adversary is the one that the defender knows. With Unknown it only has the marks, and hears all from outside.
	Adversary adversary.Adversary
	Unknown   *adversary.Unknown
	Defence
	Objective
	// Service is what the applications need. Libraries holds every one that a flow's traffic draws from.
	Service   workload.Service
	Libraries []*workload.Library
	Open      Open
}

// Open says which settings the file leaves to the planner. Until it has settled them, the graph holds stand-ins.
type Open struct{ Rate, Deadline, Repair bool }

// A Defence is what the file fixes of the strategy.
type Defence struct {
	// Covert is the set of covert relays. It applies if the objective names no Strategy.
	Covert topology.Set
	// Cover holds the nodes that send dummies when no fragment needs them. With AutoCover, the
	// planner chooses among them for each session.
	Cover     topology.Set
	AutoCover bool
	// KeepCovert makes a session that stays keep its covert relays and its cover.
	KeepCovert bool
}

// An Objective is what the planner aims at.
type Objective struct {
	// Secret is what Anonymity, and every α without further words, refers to.
	Secret Secret
	// Strategy is how it reaches Anonymity (α). It is empty if the file fixes the covert relays,
	// which leaves only AutoCover to reach it.
	Strategy  Strategy
	Anonymity float64
	// MaxPrice, if set, bounds the cells on the air for each delivered cell. Highest asks
	// for the highest anonymity at that price.
	MaxPrice float64
	Highest  bool
	// MaxLoss, if set, makes it minimize the mean delay while no flow loses more than this,
	// instead of maximizing the sum-rate.
	MaxLoss float64
}

// A Secret is what the adversary is not to learn.
type Secret string

// The routes are the whole session. The ends are only who talks to whom.
const (
	Routes Secret = "routes"
	Ends   Secret = "ends"
)

// The largest bounds that a file may give.
const (
	LargestMaxLoss  = 0.9
	LargestMaxPrice = 1e9
	LongestLife     = 10_000 // sessions
)

// MinimizesDelay reports whether the objective is latency.
func (o *Objective) MinimizesDelay() bool { return o.MaxLoss > 0 }

// Strategy names a way to reach a required anonymity.
type Strategy string

// The strategies of Theorem 4, its corollary and Theorem 5.
const (
	Deterministic Strategy = "deterministic"
	TimeShared    Strategy = "time_shared"
	Randomized    Strategy = "randomized"
)

// Against returns the same network with an adversary that the analysis knows. It keeps the marks.
func (n *Network) Against(a adversary.Adversary) *Network {
	other := *n
	a.Marks = n.Adversary.Marks
	other.Adversary, other.Unknown = a, nil
	return &other
}

// Session returns the one that some entries of the prior make.
func (n *Network) Session(entries []int) *topology.Session { return n.Prior.Session(entries) }

// HasSecret reports whether there is more than one session.
func (n *Network) HasSecret() bool { return len(n.Prior.Entries()) > n.Prior.Size() }

// Relays returns the nodes that are inside a path of any session.
func (n *Network) Relays() topology.Set {
	var relays topology.Set
	for _, entry := range n.Prior.Entries() {
		for _, flow := range entry.Flows {
			relays.Add(flow.Path.Relays()...)
		}
	}
	return relays
}

// Flows goes through those of all entries of the prior.
func (n *Network) Flows(yield func(*topology.Flow) bool) {
	for _, entry := range n.Prior.Entries() {
		for f := range entry.Flows {
			if !yield(&entry.Flows[f]) {
				return
			}
		}
	}
}

// HasMessages reports whether any flow carries those of an application, real or made up.
func (n *Network) HasMessages() bool {
	for flow := range n.Flows {
		if flow.HasMessages() {
			return true
		}
	}
	return false
}

// HasTraffic reports whether the file describes the messages of any flow that is not idle.
func (n *Network) HasTraffic() bool {
	for flow := range n.Flows {
		if flow.Traffic != nil && !flow.Traffic.Idle() {
			return true
		}
	}
	return false
}

// ExpectsMessages reports whether the file has traffic, and no tunnel without it.
func (n *Network) ExpectsMessages() bool {
	for flow := range n.Flows {
		if flow.Traffic == nil && flow.HasMessages() {
			return false
		}
	}
	return n.HasTraffic()
}

// HeardTransmitters returns the nodes whose cover would reach the adversary.
func (n *Network) HeardTransmitters() topology.Set {
	return n.Transmitters().Without(n.Adversary.Unheard)
}

// MostFlows returns the number in the largest session.
func (n *Network) MostFlows() int {
	most := 0
	for _, entry := range n.Prior.Entries() {
		most = max(most, len(entry.Flows))
	}
	return most * n.Prior.Size()
}

// Choice returns the one with the given names. Cover counts only with AutoCover.
func (n *Network) Choice(covert, cover []string) (topology.Choice, error) {
	choice := topology.Choice{Cover: n.Cover}
	var err error
	choice.Covert, err = n.Set(covert)
	if err == nil && n.AutoCover {
		choice.Cover, err = n.Set(cover)
	}
	return choice, err
}

// Observer returns what works out the adversary's looks.
func (n *Network) Observer() *adversary.Observer {
	return adversary.NewObserver(n.Graph, &n.Adversary, n.Cover)
}
