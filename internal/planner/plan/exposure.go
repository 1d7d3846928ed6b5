package plan

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Case is a session with one of its covert sets.
type Case struct {
	Session, Option int
	// Probability is that of both together. Look numbers what the eavesdropper sees.
	Probability float64
	Look        int
}

// Cases are all that a strategy can draw, in the order of the prior.
type Cases struct {
	Network  *topology.Network
	Strategy Strategy
	All      []Case
	// Alike holds, for each look, the indexes of its cases, and Seen its probability.
	Alike [][]int
	Seen  []float64
	first []int // by session
}

// NewCases lists the cases of a strategy.
func NewCases(network *topology.Network, strategy Strategy) *Cases {
	c, looks := &Cases{Network: network, Strategy: strategy}, map[string]int{}
	for s, options := range strategy {
		c.first = append(c.first, len(c.All))
		for i, option := range options {
			key := network.Appearance(s, option.Covert)
			look, known := looks[key]
			if !known {
				look, looks[key] = len(looks), len(looks)
				c.Alike, c.Seen = append(c.Alike, nil), append(c.Seen, 0)
			}
			p := network.Sessions[s].Probability * option.Probability
			c.Alike[look], c.Seen[look] = append(c.Alike[look], len(c.All)), c.Seen[look]+p
			c.All = append(c.All, Case{s, i, p, look})
		}
	}
	return c
}

// Covert returns the covert relays of a case.
func (c *Cases) Covert(i int) topology.Set {
	return c.Strategy[c.All[i].Session][c.All[i].Option].Covert
}

// Fragments returns the observation behind a look. It can lack fragments of cover.
func (c *Cases) Fragments(look int) topology.Observation {
	i := c.Alike[look][0]
	return c.Network.Sessions[c.All[i].Session].Observe(c.Covert(i))
}

// Of returns the cases of a session.
func (c *Cases) Of(session int) []Case { return c.All[c.first[session]:][:len(c.Strategy[session])] }

// Find returns the case that looks like a session with a covert set, or -1.
func (c *Cases) Find(session int, covert topology.Set) int {
	key := c.Network.Appearance(session, covert)
	for i, option := range c.Strategy[session] {
		if c.Network.Appearance(session, option.Covert) == key {
			return c.first[session] + i
		}
	}
	return -1
}

// Certainty returns the probability of a case's session, given its look.
func (c *Cases) Certainty(i int) float64 {
	given, joint := c.All[i], 0.0
	for _, other := range c.Of(given.Session) {
		if other.Look == given.Look {
			joint += other.Probability
		}
	}
	return min(joint/c.Seen[given.Look], 1)
}

// Anonymity returns α.
func (c *Cases) Anonymity() float64 {
	bits := 0.0
	for i, one := range c.All {
		bits -= one.Probability * math.Log2(c.Certainty(i))
	}
	return share(bits, theory.Entropy(c.Network.Prior()))
}

// Identifying is the posterior from which a session counts as identified.
const Identifying = 0.99

// An Exposure is what the mean α does not show.
type Exposure struct {
	// Identified is the share of sessions that the eavesdropper can name.
	Identified float64 `json:"identified"`
	// Sources holds the anonymity of each source's destination: its entropy given what
	// is seen and that the source sends, over its entropy given only the latter. A
	// source with one possible destination is left out.
	Sources map[string]float64 `json:"sources"`
	// Worst is the source for which that is lowest.
	Worst string `json:"worst_source"`
}

// Note enters a source.
func (e *Exposure) Note(source string, anonymity float64) {
	if e.Sources[source] = anonymity; e.Worst == "" || anonymity < e.Sources[e.Worst] {
		e.Worst = source
	}
}

// A Sender is a source, with the sessions in which it sends.
type Sender struct {
	Name     string
	Sessions []int
	// Targets is indexed like Sessions. Equal numbers mean the same destinations.
	Targets []int
	// Entropy is that of its target, in bits.
	Entropy float64
}

// Senders returns the sources that have a choice of destination.
func Senders(n *topology.Network) (senders []Sender) {
	all, numbers := make([]Sender, len(n.Nodes)), map[string]int{}
	for s, session := range n.Sessions {
		targets := map[topology.ID]topology.Path{}
		for _, flow := range session.Flows {
			targets[flow.Path[0]] = append(targets[flow.Path[0]], flow.Path.Destination())
		}
		for source, destinations := range targets {
			slices.Sort(destinations)
			key := topology.Observation{destinations}.Key()
			if _, known := numbers[key]; !known {
				numbers[key] = len(numbers)
			}
			all[source].Sessions, all[source].Targets = append(all[source].Sessions, s), append(all[source].Targets, numbers[key])
		}
	}
	for id, sender := range all {
		var targets distribution[int]
		for i, s := range sender.Sessions {
			targets.add(sender.Targets[i], n.Sessions[s].Probability)
		}
		if sender.Name, sender.Entropy = n.Nodes[id].Name, targets.entropy(); len(targets.weights) > 1 {
			senders = append(senders, sender)
		}
	}
	return senders
}

// Exposure returns what the strategy gives away.
func (c *Cases) Exposure() Exposure {
	e := Exposure{Sources: map[string]float64{}}
	for i, one := range c.All {
		if c.Certainty(i) >= Identifying {
			e.Identified += one.Probability
		}
	}
	e.Identified = math.Round(e.Identified*1e9) / 1e9
	for _, sender := range Senders(c.Network) {
		var looks distribution[int]
		var joint distribution[[2]int]
		for i, s := range sender.Sessions {
			for _, one := range c.Of(s) {
				looks.add(one.Look, one.Probability)
				joint.add([2]int{one.Look, sender.Targets[i]}, one.Probability)
			}
		}
		e.Note(sender.Name, share(joint.entropy()-looks.entropy(), sender.Entropy))
	}
	return e
}

// A distribution adds up weights by key, in an order that does not vary.
type distribution[K comparable] struct {
	index   map[K]int
	weights []float64
}

func (d *distribution[K]) add(key K, weight float64) {
	if d.index == nil {
		d.index = map[K]int{}
	}
	if _, known := d.index[key]; !known {
		d.index[key], d.weights = len(d.weights), append(d.weights, 0)
	}
	d.weights[d.index[key]] += weight
}

func (d *distribution[K]) entropy() float64 {
	return theory.Entropy(floats.ScaleTo(make([]float64, len(d.weights)), 1/floats.Sum(d.weights), d.weights))
}
