package clocks

import (
	"cmp"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
)

// A peak is the lag at which one channel follows another.
type peak struct {
	middle line
	width  time.Duration
	// samples holds those on a sharp peak. A broad one has none, and its height in sigma.
	samples []sample
	sigma   float64
}

// sharp reports whether a good part of the cells follow closely, as through a visible relay.
func (p *peak) sharp() bool { return len(p.samples) > 0 }

func (s sample) peak() peak {
	return peak{middle: constant(s.lag), width: s.width, samples: []sample{s}}
}

// corrected takes off what the clocks add to the lag. A sharp peak is then fitted again, without
// drift, since a slope of its own from a few sessions is less sure than that of the clocks.
func (p *peak) corrected(ahead line) peak {
	if !p.sharp() {
		return peak{middle: p.middle.minus(ahead), width: p.width, sigma: p.sigma}
	}
	samples := slices.Clone(p.samples)
	for i, s := range samples {
		samples[i].lag -= ahead.at(s.at)
	}
	return peakThrough(samples, 0)
}

// A directed peak has its lag counted in the direction in which the cells flow.
type directed struct {
	peak
	pair int
	// sure is set unless the direction or the route is a guess.
	sure bool
}

// reversed takes a peak of a pair for one of its reverse.
func (a *aligner) reversed(d directed) directed {
	d.pair = a.All[d.pair].Reverse
	d.middle = d.middle.negated()
	d.samples = slices.Clone(d.samples)
	for i, s := range d.samples {
		d.samples[i].lag = -s.lag
	}
	return d
}

// An explanation is how the network file accounts for a peak.
type explanation int

const (
	unexplained explanation = iota
	byRoute
	byDetour
)

// explain gives a peak the direction in which the network file expects it, if there is one. A
// sharp peak may be later than expected by the slack.
func (a *aligner) explain(p int, found peak, slack time.Duration) (directed, explanation) {
	forth := directed{peak: found, pair: p}
	both := [directions]directed{forth, a.reversed(forth)}
	for _, d := range both {
		if a.onRoute(d, slack) {
			return d, byRoute
		}
	}
	for _, d := range both {
		onDetour := func(way lagRange) bool { return a.within(d, way, slack) }
		if d.sharp() && slices.ContainsFunc(a.routes[d.pair].detours, onDetour) {
			return d, byDetour
		}
	}
	return forth, unexplained
}

// onRoute reports whether a peak lies where the network file puts that of its pair's route.
func (a *aligner) onRoute(d directed, slack time.Duration) bool {
	pair := &a.All[d.pair]
	if !pair.Ordered() {
		return false
	}
	if d.sharp() || a.isLink(d) {
		return a.within(d, a.routes[d.pair].own, slack)
	}
	// Any other broad peak may be a leak that comes through the queues, at any lag that the cues reach.
	reached := lagRange{pair.Origin - d.width/4, pair.Origin + pair.Spread + correlogram.Edge(a.Bins) + d.width/4}
	return a.within(d, reached, pairs.HostZone)
}

// within reports whether the middle half of a peak touches a range throughout the run, and drifts
// by less than a relay's own time varies.
func (a *aligner) within(d directed, r lagRange, slack time.Duration) bool {
	pair := &a.All[d.pair]
	tolerance := d.width / 4
	if a.Blur(pair.To) > a.Channels[pair.To].Tick { // the capture is rounded
		tolerance += a.Blur(pair.To)
	}
	first, last := d.middle.at(0), d.middle.at(a.end)
	inRange := min(first, last)+tolerance >= r.earliest && max(first, last)-tolerance <= r.latest+slack
	return inRange && d.middle.driftOver(a.end) < d.width+2*pairs.Forwarding
}

// oneKernel reports whether a pair's two clocks must be the same, or nearly.
func (a *aligner) oneKernel(pair *pairs.Pair) bool {
	return pair.OneHost || a.heard.ShareClock(pair.From, pair.To)
}

// slackFor allows for a relay that waits for a core, where a late peak cannot be an offset.
func (a *aligner) slackFor(pair *pairs.Pair) time.Duration {
	if a.oneKernel(pair) {
		return pairs.HostZone
	}
	return 0
}

// peaksOf returns the lags of a pair, at most one for each direction.
func (a *aligner) peaksOf(p int, candidates []candidate) []directed {
	if len(candidates) == 0 {
		return nil
	}
	samples := a.samplesNear(p, candidates, 0)
	if len(samples) == 0 {
		return a.broadPeak(p, candidates[0])
	}
	expected, agrees := a.asExpected(p, samples)
	if agrees {
		return expected
	}
	forth := &a.All[p]
	back := &a.All[forth.Reverse]
	fit := lineFit{lines: 1, apart: (forth.Origin + back.Origin) / 2, drifts: !a.oneKernel(forth)}
	if forth.Ordered() && back.Ordered() {
		fit.lines = directions
	}
	peaks := fit.peaks(samples)
	slope := peaks[0].middle.slope
	if slope != 0 { // which has smeared each sample
		sharper := a.samplesNear(p, candidates, slope)
		if len(sharper) > 0 {
			peaks = fit.peaks(sharper)
		}
	}
	return a.direct(p, peaks)
}

// asExpected reports whether the network file explains a pair's samples, outliers aside, and they
// do not drift. It then returns the peaks of the pair's own routes.
func (a *aligner) asExpected(p int, samples []sample) (peaks []directed, agrees bool) {
	pair := &a.All[p]
	byDirection := map[int][]sample{}
	others := 0
	for _, s := range samples {
		d, how := a.explain(p, s.peak(), a.slackFor(pair))
		switch how {
		case byRoute:
			byDirection[d.pair] = append(byDirection[d.pair], d.samples...)
		case unexplained:
			others++
		}
	}
	if float64(others) > outliers*float64(len(samples)) {
		return nil, false
	}
	for _, direction := range [...]int{p, pair.Reverse} {
		group := byDirection[direction]
		if len(group) == 0 {
			continue
		}
		found := peakThrough(group, 0)
		drift := line{slope: commonSlope([][]sample{group})}
		if !a.oneKernel(pair) && drift.driftOver(a.end) > found.width/2+pairs.Forwarding {
			return nil, false
		}
		peaks = append(peaks, directed{found, direction, true})
	}
	return peaks, true
}

// broadPeak returns that of a candidate, or none if it does not hold up or says nothing of clocks.
func (a *aligner) broadPeak(p int, c candidate) []directed {
	pair := &a.All[p]
	f := a.follower(p, c.width)
	found, holds := f.level(c)
	_, how := a.explain(p, found, 0)
	// Where cells flow both ways, a change of direction looks like a drift.
	mayHaveTurned := holds && how == byRoute && pair.Ordered() && a.All[pair.Reverse].Ordered()
	if !a.oneKernel(pair) && !mayHaveTurned {
		drifting, better := f.drifting(c, found)
		if better {
			found, holds = drifting, true
		}
	}
	// A peak around zero is what a shared host leaves.
	lag := found.middle.at(a.end / 2).Abs()
	aroundZero := lag <= max(found.width/4, a.slackFor(pair)) && found.middle.slope == 0
	if !holds || aroundZero {
		return nil
	}
	d, how := a.explain(p, found, 0)
	if how == byRoute {
		return []directed{d}
	}
	return a.direct(p, []peak{found})
}

// direct takes the later of two peaks to run from the pair's first channel to its second.
// One peak alone, of a pair that can run both ways, takes the direction that is nearer.
func (a *aligner) direct(p int, peaks []peak) []directed {
	forth := &a.All[p]
	back := &a.All[forth.Reverse]
	lagOf := func(found peak) time.Duration { return found.middle.at(a.end / 2) }
	oneRoute := len(a.routes[p].detours)+len(a.routes[forth.Reverse].detours) == 0
	slices.SortFunc(peaks, func(x, y peak) int { return cmp.Compare(lagOf(y), lagOf(x)) })

	first := directed{peaks[0], p, oneRoute}
	switch {
	case len(peaks) == directions:
		return []directed{first, a.reversed(directed{peaks[1], p, oneRoute})}
	case !back.Ordered():
		return []directed{first}
	case !forth.Ordered():
		return []directed{a.reversed(first)}
	}
	first.sure = false
	halfway := (forth.Origin - back.Origin) / 2
	if lagOf(first.peak) < halfway {
		first = a.reversed(first)
	}
	return []directed{first}
}
