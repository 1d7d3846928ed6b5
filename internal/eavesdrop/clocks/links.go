package clocks

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
)

// A Link is the lag at which a channel was seen to repeat its neighbour, on the corrected clocks.
type Link struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Delay is the middle, and Spread the width, in seconds.
	Delay  float64 `json:"delay_s"`
	Spread float64 `json:"spread_s"`
}

// isLink reports whether a peak is between neighbours that some fragment joins. A broad peak counts
// only where the network file spreads the cells, since elsewhere a visible relay gives a sharp one.
func (a *aligner) isLink(d directed) bool {
	scatter := a.scatter(&a.All[d.pair])
	return a.routes[d.pair].visible && (d.sharp() || scatter > 0 && fills(d.peak, scatter))
}

// fills reports whether a peak is wide enough to hold most of the cells that are scattered so far.
// An exponential mix scatters them over seven times its mean.
func fills(p peak, scatter time.Duration) bool { return 8*p.width >= scatter }

// links lists the visible links among some peaks, in the order of the pairs.
func (a *aligner) links(peaks []directed) []Link {
	slices.SortStableFunc(peaks, func(x, y directed) int { return cmp.Compare(x.pair, y.pair) })
	peaks = slices.CompactFunc(peaks, func(x, y directed) bool { return x.pair == y.pair })
	links := []Link{}
	for _, d := range peaks {
		pair := &a.All[d.pair]
		if a.isLink(d) {
			links = append(links, Link{
				From:   a.Network.Nodes[pair.From].Name,
				To:     a.Network.Nodes[pair.To].Name,
				Delay:  d.middle.at(a.end / 2).Seconds(),
				Spread: a.spreadOf(d).Seconds(),
			})
		}
	}
	return links
}

// spreadOf returns the width of a peak without the dither that a broad one was measured with.
// Independent spreads add in squares.
func (a *aligner) spreadOf(d directed) time.Duration {
	if d.sharp() {
		return d.width
	}
	pair := &a.All[d.pair]
	width := float64(d.width)
	dither := math.Hypot(float64(a.Blur(pair.From)), float64(a.Blur(pair.To)))
	return max(time.Duration(math.Sqrt(max(width*width-dither*dither, 0))), finestBroadBin)
}

// scatter returns the range over which jitter and a mix spread the cells between two neighbours.
func (a *aligner) scatter(pair *pairs.Pair) time.Duration {
	return 2*a.Network.Link(pair.From, pair.To).Jitter + a.Network.Nodes[pair.To].Mix.Longest()
}

// measurePlanned measures the visible links of a pair and its reverse, where the network file puts them.
func (a *aligner) measurePlanned(p int) (peaks []directed) {
	for _, direction := range [...]int{p, a.All[p].Reverse} {
		if !a.routes[direction].visible {
			continue
		}
		found, seen := a.measureLink(direction)
		if seen {
			peaks = append(peaks, directed{found, direction, true})
		}
	}
	return peaks
}

func (a *aligner) measureLink(p int) (found peak, seen bool) {
	pair := &a.All[p]
	samples := a.samplesOnRoute(p)
	if len(samples) > 0 {
		found = peakThrough(samples, 0)
	}
	// Of a mix's peak, only the tip may be sharp.
	if fills(found, a.scatter(pair)) {
		return found, found.sharp()
	}
	f := a.follower(p, pair.Spread/2)
	broad := f.best(f.whole, constant(pair.Origin+pair.Spread/2), 0)
	d := directed{peak: broad, pair: p}
	if broad.sigma > significant && a.isLink(d) && a.onRoute(d, 0) {
		return broad, true
	}
	return found, found.sharp()
}

// samplesOnRoute looks into every session until it has enough, since few may use the link.
func (a *aligner) samplesOnRoute(p int) (samples []sample) {
	const enough = 15 // for a median
	pair := &a.All[p]
	around := pair.Spread + pairs.HostZone
	pr := a.probe(p, pair.Origin-around, pair.Origin+pair.Spread+around)
	perSession := max(mostStretches/len(a.heard.Sessions), 1)
	for _, session := range a.heard.Sessions {
		stretches := 0
		for stretch := range pr.stretches(session) {
			for _, s := range pr.measure(stretch) {
				if a.onRoute(directed{peak: s.peak(), pair: p}, pairs.HostZone) {
					samples = append(samples, s)
				}
			}
			if len(samples) >= enough {
				return samples
			}
			stretches++
			if stretches == min(perSession, enough) {
				break
			}
		}
	}
	return samples
}
