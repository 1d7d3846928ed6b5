// Package clocks finds the offset and the drift of each channel's clock, and the delay of
// each visible link, from the lags at which channels repeat each other.
package clocks

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Clock is that of one channel.
type Clock struct {
	// Offset is how far it was ahead in the middle of the run, in seconds, and Drift how much
	// faster it ran. Tied is set if another channel follows it or is followed by it; otherwise
	// only the ends of the run can show an offset.
	Offset float64 `json:"clock_offset_s"`
	Drift  float64 `json:"clock_drift_ppm"`
	Tied   bool    `json:"clock_tied"`
}

// A Link is the lag at which a channel was seen to repeat its neighbour, on the corrected clocks.
type Link struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Delay is the middle, and Spread the width, in seconds.
	Delay  float64 `json:"delay_s"`
	Spread float64 `json:"spread_s"`
}

// lagged is a pair's peak, with the lag counted in the pair's own direction.
type lagged struct {
	peak
	pair int
	// sure is set unless the direction is a guess.
	sure bool
}

func (l *lagged) earliest() line { return l.middle.plus(line{start: -float64(l.width) / 2}) }

// A tie says by how much the clock of a pair's second channel is ahead of its first's.
type tie struct {
	from, to topology.ID
	ahead    line
	peak     lagged
}

// alignment is what the capture says of the channels' clocks and the links' delays.
type alignment struct {
	*search
	end    time.Duration
	peaks  []lagged
	clocks []line // by node: how far it is ahead
	tied   topology.Set
}

// Align finds each channel's clock, corrects its epochs, and moves the origin of each pair
// whose lag is not the one that the network file implies. A capture from one host with true
// links is left exactly as it is.
func Align(m *pairs.Set, epochs [][]time.Duration, heard *traffic.Traffic, facts *public.Facts) ([]Clock, []Link) {
	sessions := heard.Sessions
	a := &alignment{search: newSearch(m, epochs, sessions), end: sessions[len(sessions)-1].End, clocks: make([]line, len(epochs))}
	seeds := a.seeds()
	found := make([][]lagged, len(seeds))
	parallel.For(len(seeds), func(i int) { found[i] = a.peaksOf(a.searched[i], seeds[i]) })
	var ties []tie
	for _, peaks := range found {
		if a.peaks = append(a.peaks, peaks...); len(peaks) > 0 && !heard.ShareClock(m.All[peaks[0].pair].From, m.All[peaks[0].pair].To) {
			ties = append(ties, a.tieOf(peaks))
		}
	}
	for _, group := range a.join(ties) {
		a.anchor(group)
	}
	for id, clock := range a.clocks {
		for i := 0; clock != (line{}) && i < len(epochs[id]); i++ {
			epochs[id][i] -= clock.at(epochs[id][i])
		}
	}
	for i := range a.peaks {
		l := &a.peaks[i]
		pair := &m.All[l.pair]
		l.middle = l.middle.plus(a.clocks[pair.From]).plus(a.clocks[pair.To].negated())
		if turned, expected := a.explain(l.pair, l.peak); expected && (turned.pair == l.pair || !l.sure || a.clocks[pair.From] == a.clocks[pair.To]) {
			*l = turned
		} else {
			pair.Origin = l.earliest().at(a.end/2) - l.width/4 - 8*time.Microsecond - m.Channels[pair.To].Tick
		}
	}
	clocks := make([]Clock, len(a.clocks))
	for id, clock := range a.clocks {
		clocks[id] = Clock{clock.at(a.end / 2).Seconds(), math.Round(1e8*clock.slope) / 100, a.tied.Has(topology.ID(id))}
	}
	return clocks, a.links()
}

// peaksOf returns the lags of a pair, each with a direction.
func (a *alignment) peaksOf(p int, seeds []seed) []lagged {
	if len(seeds) == 0 {
		return nil
	}
	forth, back := &a.All[p], &a.All[p+1]
	from, to, most := a.epochs[forth.From], a.epochs[forth.To], 1
	if forth.Ordered() && back.Ordered() {
		most = 2
	}
	if fixes := a.track(from, to, seeds, most, 0); len(fixes) > 0 {
		if direct := a.prompt(p, fixes); len(direct) > 0 {
			return direct
		}
		apart := (forth.Origin + back.Origin) / 2
		lines, expected := fitLines(fixes, most, apart), a.asExpected(p, fixes)
		if slope := lines[0].middle.slope; slope != 0 { // which has smeared each fix
			if sharper := a.track(from, to, seeds, most, slope); len(sharper) > 0 {
				lines = fitLines(sharper, most, apart)
			}
		}
		// A small offset puts both directions on one side. Under one kernel there is none, and
		// two lags are those of a busy and an idle host.
		steady := time.Duration(math.Abs(lines[0].middle.slope)*float64(a.end)) <= max(lines[0].width, forth.Spread, back.Spread)/2
		if len(expected) > 0 && (forth.OneHost || steady && len(lines) <= len(expected)) {
			return expected
		}
		return a.direct(p, lines)
	}
	found, drifting, held := a.refine(from, to, seeds[0], min(1e6, 1e8/float64(len(a.searched))))
	if !held {
		return nil
	}
	if _, expected := a.explain(p, found); drifting != nil && (most == 1 || !expected) {
		found = *drifting
	}
	// A faint peak around zero is what a shared host leaves, and says nothing of clocks.
	if lag := found.middle.at(a.end / 2).Abs(); lag <= found.width/4 || forth.OneHost && lag <= pairs.HostZone {
		return nil
	}
	if l, expected := a.explain(p, found); expected {
		return []lagged{l}
	}
	return a.direct(p, []peak{found})
}

// explain gives a peak the direction in which the network file expects it, if there is one.
func (a *alignment) explain(p int, found peak) (l lagged, expected bool) {
	if l = (lagged{peak: found, pair: p}); a.All[p].Ordered() && a.fits(&l) {
		return l, true
	}
	l.pair, l.middle = a.All[p].Reverse, found.middle.negated()
	return l, a.All[l.pair].Ordered() && a.fits(&l)
}

// asExpected returns nil unless the network file explains nearly all fixes.
func (a *alignment) asExpected(p int, fixes []fix) (peaks []lagged) {
	var directions [2][]fix
	for _, f := range fixes {
		if l, expected := a.explain(p, peak{middle: line{start: float64(f.lag)}, width: f.width, strong: true}); expected {
			directions[l.pair-p] = append(directions[l.pair-p], fix{f.at, l.middle.at(0), f.width})
		}
	}
	for i, group := range directions {
		if _, lag := centre(group); len(group) > 0 && 10*(len(directions[0])+len(directions[1])) >= 9*len(fixes) {
			peaks = append(peaks, lagged{peak{line{start: lag}, widthOf(group), float64(len(group)), true}, p + i, true})
		}
	}
	return peaks
}

// prompt is for many flows at once, where two nodes also share cells by way of others, at lags that say nothing of clocks. It
// returns the peaks at just the lag of the pair's own links, if a good part of the fixes are there and do not drift.
func (a *alignment) prompt(p int, fixes []fix) (peaks []lagged) {
	if a.Network.Prior.Listed() {
		return nil
	}
	var directions [2][]fix
	for _, f := range fixes {
		for i, lag := range [...]time.Duration{f.lag, -f.lag} {
			if pair := &a.All[p+i]; pair.Ordered() && lag >= pair.Origin && lag <= pair.Origin+pair.Spread+2*pairs.Forwarding {
				directions[i] = append(directions[i], fix{f.at, lag, f.width})
			}
		}
	}
	if 3*(len(directions[0])+len(directions[1])) < len(fixes) {
		return nil
	}
	for i, group := range directions {
		if _, lag := centre(group); len(group) > 0 {
			if math.Abs(slopeOf([][]fix{group}))*float64(a.end) > float64(pairs.HostZone) {
				return nil
			}
			peaks = append(peaks, lagged{peak{line{start: lag}, widthOf(group), float64(len(group)), true}, p + i, true})
		}
	}
	return peaks
}

// direct takes the later of two peaks to run from the pair's first channel to its second.
// One peak alone, of a pair that can run both ways, takes the direction that is nearer.
func (a *alignment) direct(p int, peaks []peak) []lagged {
	forth, back := &a.All[p], &a.All[p+1]
	slices.SortFunc(peaks, func(x, y peak) int { return cmp.Compare(y.middle.at(a.end/2), x.middle.at(a.end/2)) })
	var directed []lagged
	for i, found := range peaks {
		l := lagged{found, p, len(peaks) == 2 || !forth.Ordered() || !back.Ordered()}
		if i == 1 || !forth.Ordered() || len(peaks) == 1 && back.Ordered() && 2*found.middle.at(a.end/2) < forth.Origin-back.Origin {
			l.pair, l.middle = p+1, found.middle.negated()
		}
		directed = append(directed, l)
	}
	return directed
}

// fits reports whether a peak lies where the network file puts it.
func (a *alignment) fits(l *lagged) bool {
	pair := &a.All[l.pair]
	earliest, latest := pair.Origin-pairs.HostZone/100, pair.Origin+pair.Spread+pairs.HostZone
	if !l.strong { // which is placed only roughly, and may be a leak that comes through the queues
		earliest, latest = earliest-l.width/2, latest+correlogram.Edge(a.Bins)
	}
	for _, t := range [...]time.Duration{0, a.end} {
		if lag := l.middle.at(t); lag < earliest || lag-l.width/2 > latest {
			return false
		}
	}
	return time.Duration(math.Abs(l.middle.slope)*float64(a.end)) < l.width+pairs.HostZone/10
}

// tieOf splits a lag into the link's delay and the clocks' offset. One direction cannot
// tell them apart, so the delay is then the network file's. Two can, if the link is symmetric.
func (a *alignment) tieOf(peaks []lagged) tie {
	beyond := func(l *lagged) line {
		pair := &a.All[l.pair]
		return l.earliest().plus(line{start: -float64(pair.Origin + a.Channels[pair.To].Tick + l.width/4 + 16*time.Microsecond)})
	}
	first := &peaks[0]
	t := tie{from: a.All[first.pair].From, to: a.All[first.pair].To, peak: *first}
	switch {
	case a.fits(first) && a.fits(&peaks[len(peaks)-1]):
	case len(peaks) == 1:
		t.ahead = beyond(first)
	default:
		twice := beyond(first).plus(beyond(&peaks[1]).negated())
		t.ahead = line{twice.start / 2, twice.slope / 2}
	}
	return t
}

// join sets the clocks by a spanning forest of the best-measured ties, and returns its trees.
func (a *alignment) join(ties []tie) (groups [][]topology.ID) {
	rank := func(t tie) float64 {
		if t.peak.strong && t.peak.sure {
			return -1 - t.peak.sigma/float64(t.peak.width)
		} else if t.peak.strong {
			return -t.peak.sigma / float64(t.peak.width)
		}
		return 1 / t.peak.sigma
	}
	slices.SortStableFunc(ties, func(x, y tie) int { return cmp.Compare(rank(x), rank(y)) })
	groupOf := make([]int, len(a.clocks))
	for id := range groupOf {
		groupOf[id], groups = id, append(groups, []topology.ID{topology.ID(id)})
	}
	for _, t := range ties {
		if keep, move := groupOf[t.from], groupOf[t.to]; keep != move {
			shift := a.clocks[t.from].plus(t.ahead).plus(a.clocks[t.to].negated())
			for _, id := range groups[move] {
				a.clocks[id], groupOf[id] = a.clocks[id].plus(shift), keep
			}
			groups[keep], groups[move] = append(groups[keep], groups[move]...), nil
			a.tied.Add(t.from, t.to)
		}
	}
	return slices.DeleteFunc(groups, func(group []topology.ID) bool { return group == nil })
}

// anchor sets a group's clocks against the controller's. It takes the middle one to be
// right, unless the group would then send well before the run or after it.
func (a *alignment) anchor(group []topology.ID) {
	const slack = 20 * time.Millisecond
	slices.SortStableFunc(group, func(x, y topology.ID) int { return cmp.Compare(a.clocks[x].at(a.end/2), a.clocks[y].at(a.end/2)) })
	shift := a.clocks[group[len(group)/2]].negated()
	first, last := time.Duration(math.MaxInt64), time.Duration(math.MinInt64)
	for _, id := range group {
		a.clocks[id] = a.clocks[id].plus(shift)
		if epochs := a.epochs[id]; len(epochs) > 0 {
			first, last = min(first, epochs[0]-a.clocks[id].at(0)), max(last, epochs[len(epochs)-1]-a.clocks[id].at(a.end))
		}
	}
	var ahead time.Duration
	switch {
	case first > last || last-first > a.end+slack:
	case first < -slack && first > -2*traffic.MaxOffset-slack:
		ahead = first
	case last > a.end+slack && last < a.end+2*traffic.MaxOffset+slack:
		ahead = last - a.end
	}
	for _, id := range group {
		a.clocks[id].start += float64(ahead)
	}
}

// links returns the strong peaks between neighbours.
func (a *alignment) links() []Link {
	links := []Link{}
	for _, l := range a.peaks {
		if pair := &a.All[l.pair]; l.strong && pair.Adjacent() {
			links = append(links, Link{a.Network.Nodes[pair.From].Name, a.Network.Nodes[pair.To].Name, l.middle.at(a.end / 2).Seconds(), l.width.Seconds()})
		}
	}
	return links
}
