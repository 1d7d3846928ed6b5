package exposure

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/model/topology"
)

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
	// Flows is for sessions of several flows, and has the worst first.
	Flows []Ends `json:"flows,omitempty"`
}

// Ends are those of a flow. Anonymity is the entropy of whether they talk given what is seen, over
// that entropy before.
type Ends struct {
	From      string  `json:"source"`
	To        string  `json:"destination"`
	Anonymity float64 `json:"alpha"`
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
func Senders(n *spec.Network) (senders []Sender) {
	all, numbers := make([]Sender, len(n.Nodes)), map[string]int{}
	for s, session := range n.Prior.Entries() {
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
			targets.add(sender.Targets[i], n.Prior.Entries()[s].Probability)
		}
		if sender.Name, sender.Entropy = n.Nodes[id].Name, targets.entropy(); len(targets.weights) > 1 {
			senders = append(senders, sender)
		}
	}
	return senders
}

// Of returns what the strategy gives away.
func Of(c *law.Listing) Exposure {
	e := Exposure{Sources: map[string]float64{}}
	for i, one := range c.Cases {
		if c.Certainty(i) >= Identifying {
			e.Identified += one.Probability
		}
	}
	e.Identified = math.Round(e.Identified*1e9) / 1e9
	for _, sender := range Senders(c.Network()) {
		var looks distribution[int]
		var joint distribution[[2]int]
		for i, s := range sender.Sessions {
			for _, one := range c.CasesOf(s) {
				looks.add(one.Look, one.Probability)
				joint.add([2]int{one.Look, sender.Targets[i]}, one.Probability)
			}
		}
		e.Note(sender.Name, law.Share(joint.entropy()-looks.entropy(), sender.Entropy))
	}
	if c.Network().MostFlows() > 1 {
		e.Flows = ends(c)
	}
	return e
}

func ends(c *law.Listing) (all []Ends) {
	prior, bits, given := map[[2]topology.ID]float64{}, map[[2]topology.ID]float64{}, map[[2]topology.ID]float64{}
	for look, class := range c.Looks {
		clear(given)
		for _, i := range class.Cases {
			flows := c.Network().Prior.Entries()[c.Cases[i].Session].Flows
			for f, flow := range flows {
				if from, to := flow.Path[0], flow.Path.Destination(); !slices.ContainsFunc(flows[:f], func(o topology.Flow) bool { return o.Path[0] == from && o.Path.Destination() == to }) {
					given[[2]topology.ID{from, to}] += c.Cases[i].Probability
				}
			}
		}
		for pair, p := range given {
			prior[pair], bits[pair] = prior[pair]+p, bits[pair]+c.Looks[look].Mass*theory.BinaryEntropy(p/c.Looks[look].Mass)
		}
	}
	for pair, p := range prior {
		if p < 1-1e-6 {
			all = append(all, Ends{c.Network().Nodes[pair[0]].Name, c.Network().Nodes[pair[1]].Name, law.Share(bits[pair], theory.BinaryEntropy(p))})
		}
	}
	return WorstFirst(all)
}

// WorstFirst sorts flows by their anonymity.
func WorstFirst(all []Ends) []Ends {
	slices.SortFunc(all, func(a, b Ends) int {
		return cmp.Or(cmp.Compare(a.Anonymity, b.Anonymity), cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To))
	})
	return all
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
