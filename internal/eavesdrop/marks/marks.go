// Package marks looks for the eavesdropper's own watermarks in the channels behind the marked links.
//
// A mark impairs one of every two slots, by a secret pattern. The test is one of randomization: it holds the
// true pattern against others that could as well have been applied.
package marks

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/listen"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

const (
	// FalseAlarms is the rate at which a channel that lacks a mark is taken to show it.
	FalseAlarms = 0.01
	// FewestSlots let the test fire: they have 2⁷ patterns, and the true one is then rarer than FalseAlarms.
	FewestSlots = 14
	// Up to patternBits pairs of slots, all patterns are tried. Beyond that, as many are drawn.
	patternBits = 10
	mostSlots   = 4096
)

// A Sign says how much a channel shows the mark on a link.
type Sign struct {
	// Link is an index into the network's marks.
	Link int         `json:"link"`
	Node topology.ID `json:"-"`
	Name string      `json:"channel"`
	// P is the chance that a pattern which was never applied fits as well.
	P float64 `json:"p_value"`
}

// Shows reports whether the channel is taken to carry the marked cells.
func (s Sign) Shows() bool { return s.P <= FalseAlarms }

// Testable reports whether a session is long enough for any channel to show a mark.
func Testable(mark topology.Mark, length time.Duration) bool { return length >= FewestSlots*mark.Slot }

// A Detector serves all sessions of a network.
type Detector struct {
	network *spec.Network
	// behind holds, by marked link and by node, the quickest way there from the link's start, or nil.
	behind [][]lag.Way
}

// NewDetector finds the channels that can lie behind each marked link.
func NewDetector(network *spec.Network) *Detector {
	d := &Detector{network: network}
	for _, link := range network.Adversary.Marks.Links {
		ways := make([]lag.Way, len(network.Nodes))
		for _, entry := range network.Prior.Entries() {
			for _, flow := range entry.Flows {
				d.addWays(ways, flow.Path, link)
			}
		}
		d.behind = append(d.behind, ways)
	}
	return d
}

func (d *Detector) addWays(ways []lag.Way, path topology.Path, link [2]topology.ID) {
	if !path.Crosses(link) {
		return
	}
	rest := path.Senders()[slices.Index(path, link[0]):]
	whole := lag.Visible(d.network, rest)
	for i, id := range rest[1:] {
		way := whole[:i+1]
		if ways[id] == nil || way.Travel() < ways[id].Travel() {
			ways[id] = way
		}
	}
}

// Signs tests each mark in every channel that can lie behind it.
func (d *Detector) Signs(session *listen.Session) (signs []Sign) {
	for l, link := range d.network.Adversary.Marks.Links {
		mark := session.Inside.Mark(d.network, link[0], link[1])
		if mark.Slot == 0 || session.Whole < 2*mark.Slot {
			continue
		}
		patterns := patternsOf(mark, int(min(session.Whole/mark.Slot, mostSlots))/2)
		for id, way := range d.behind[l] {
			sent := session.Tracks[id].Sent
			if way != nil && len(sent) > 0 {
				signs = append(signs, Sign{Link: l, Node: topology.ID(id), Name: d.network.Nodes[id].Name, P: test(mark, way, patterns, sent)})
			}
		}
	}
	return signs
}

// patternsOf returns the mark's own pattern, and then the others. A pattern has, for each pair of slots,
// +1 if the first is marked and else -1.
func patternsOf(mark topology.Mark, pairs int) [][]float64 {
	own := make([]float64, pairs)
	for pair := range own {
		own[pair] = -1
		if mark.Marks(int64(2 * pair)) {
			own[pair] = 1
		}
	}
	patterns := [][]float64{own}
	rng := rand.New(rand.NewPCG(mark.Key, 1))
	for number := 1; number < 1<<min(pairs, patternBits); number++ {
		other := slices.Clone(own)
		for pair := range other {
			flips := number>>pair&1 == 1
			if pairs > patternBits {
				flips = rng.IntN(2) == 1
			}
			if flips {
				other[pair] = -other[pair]
			}
		}
		patterns = append(patterns, other)
	}
	return patterns
}

// test returns the share of the patterns that fit a channel as well as the first. Mixes on the way shift a
// slot and widen its edges, if they were not covert relays at the time, so a fit is the best of three guesses.
func test(mark topology.Mark, way lag.Way, patterns [][]float64, sent []time.Duration) float64 {
	guesses := [...]struct{ lag, edge time.Duration }{
		{way.Travel(), mark.Delay},
		{way.Mean(), mark.Delay},
		{way.Travel(), min(mark.Delay+2*way.Mixing(), mark.Slot)},
	}
	fits := slices.Repeat([]float64{math.Inf(-1)}, len(patterns))
	for _, guess := range guesses {
		contrasts := make([]float64, len(patterns[0]))
		for pair := range contrasts {
			first := guess.lag + time.Duration(2*pair)*mark.Slot
			contrasts[pair] = impairment(mark, sent, first, guess.edge) - impairment(mark, sent, first+mark.Slot, guess.edge)
		}
		norm := max(floats.Norm(contrasts, 2), math.SmallestNonzeroFloat64)
		for i, pattern := range patterns {
			fits[i] = max(fits[i], floats.Dot(pattern, contrasts)/norm)
		}
	}
	const rounding = 1e-9
	asGood := floats.Count(func(fit float64) bool { return fit >= fits[0]-rounding }, fits)
	return float64(asGood) / float64(len(fits))
}

// impairment says how much a slot looks marked. A drop thins it out. A delay moves cells from its start to behind its end.
func impairment(mark topology.Mark, sent []time.Duration, start, edge time.Duration) float64 {
	count := func(from, length time.Duration) float64 {
		return float64(len(traffic.Between(sent, from, from+length)))
	}
	thinned := -mark.Drop * count(start, mark.Slot)
	if mark.Delay == 0 {
		return thinned
	}
	return thinned + (1-mark.Drop)*(count(start+mark.Slot, edge)-count(start, edge))
}
