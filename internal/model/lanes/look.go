package lanes

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Look returns a key that two draws share if the eavesdropper could never tell them apart.
func (b *Builder) Look(session *topology.Session, c topology.Choice) string {
	n, seen := b.network, session.Observe(c.Covert)
	e, key := &n.Eavesdropper, ""
	if n.AutoCover { // the key says which nodes are silent, and is then as if those gave cover too
		key = topology.Observation{n.Cover.Without(c.Cover).Without(session.Senders()).Members()}.Key()
	}
	if e.Unheard.Empty() {
		key += seen.Beyond(n.Cover).Key()
	} else {
		key += b.overheard(seen)
	}
	if e.Corrupt.Empty() {
		return key
	}
	var all []string
	for _, flow := range session.Flows {
		if told, whole := e.Told(flow.Path); len(told) > 0 {
			all = append(all, topology.Observation{told}.Key()+strconv.FormatBool(whole))
		}
	}
	slices.Sort(all)
	return key + "\x00" + strings.Join(all, "")
}

// A trace is the heard nodes of some fragments, with the kind and the rates of their cells there.
type trace struct {
	nodes    topology.Path
	schedule schedule.Kind
	tick     time.Duration
	rates    []float64
}

// overheard follows each fragment through the nodes that are heard. It leaves out what looks like cover.
func (b *Builder) overheard(seen topology.Observation) string {
	n := b.network
	rates, err := b.ratesOf(seen)
	if err != nil {
		return seen.Key() // which Build then refuses
	}
	var traces []trace
	for f, fragment := range seen {
		t := trace{nodes: n.Eavesdropper.Of(fragment), schedule: n.Nodes[fragment[0]].Schedule, tick: n.Nodes[fragment[0]].Tick}
		Sending(n, fragment, rates[f], func(id topology.ID, rate float64) {
			if n.Eavesdropper.Hears(id) {
				t.rates = append(t.rates, rate)
			}
		})
		if i := slices.IndexFunc(traces, func(o trace) bool {
			return slices.Equal(o.nodes, t.nodes) && o.schedule == t.schedule && o.tick == t.tick
		}); i >= 0 {
			floats.Add(traces[i].rates, t.rates)
		} else if len(t.nodes) > 0 {
			traces = append(traces, t)
		}
	}
	var keys []string
	for _, t := range traces {
		for i := range t.rates {
			t.rates[i] = Roughly(t.rates[i])
		}
		if node := &n.Nodes[t.nodes[0]]; len(t.nodes) > 1 || !n.Cover.Has(t.nodes[0]) || t.rates[0] != Roughly(node.Rate) || t.schedule != node.Schedule || t.tick != node.Tick {
			keys = append(keys, fmt.Sprint(t))
		}
	}
	slices.Sort(keys)
	return strings.Join(keys, "")
}

// Roughly keeps eight bits of a rate, which is about what a long session tells of it.
func Roughly(rate float64) float64 {
	fraction, exponent := math.Frexp(rate)
	return math.Ldexp(math.Round(fraction*256)/256, exponent)
}
