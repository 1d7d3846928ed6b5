package measure

import (
	"math"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
)

// A Hop is a pair in one session.
type Hop struct {
	Pair int
	*Recording
}

// A stretch is a short time of one session, with the hops that run in it.
type stretch struct {
	hops []Hop
	traffic.Span
}

// A piece is a cue's reading for one hop during one stretch.
type piece struct {
	Reading
	stretch int
}

// Sum returns a total for each cue. The hops of one session must come together.
//
// The noise is measured on the pieces, by the method of batch means, so it holds for every kind of schedule.
// Two periodic channels coincide by their phases alone, so only their lateness counts.
func (m *Meter) Sum(hops []Hop) []Total {
	gauge, stretches := m.Gauge(), m.stretchesOf(hops)
	pieces := make([][]piece, len(m.Cues))
	bounds := make([]float64, len(m.Cues))
	for s, stretch := range stretches {
		for _, hop := range stretch.hops {
			pair := &m.All[hop.Pair]
			for c, reading := range gauge.Read(pair, &hop.Tracks[pair.From], &hop.Tracks[pair.To], stretch.Span) {
				if m.counts(hop, c, reading) {
					pieces[c] = append(pieces[c], piece{reading, s})
					bounds[c] = max(bounds[c], m.dispersionBound(hop, c, reading))
				}
			}
		}
	}
	totals := make([]Total, len(m.Cues))
	for c, cue := range m.Cues {
		totals[c] = total(cue, pieces[c], bounds[c])
	}
	m.allowForSharedCells(totals, pieces, stretches)
	return totals
}

// counts reports whether a reading says anything of a hop.
func (m *Meter) counts(hop Hop, cue int, r Reading) bool {
	return r.Cells > 0 && (m.Cues[cue].OnGrid() || !m.All[hop.Pair].Locked)
}

func (m *Meter) dispersionBound(hop Hop, cue int, r Reading) float64 {
	if m.Cues[cue].OnGrid() {
		return 1
	}
	pair := &m.All[hop.Pair]
	return m.Dispersion(pair.From, pair.To, m.Cues[cue].Width(), int(r.Cells))
}

// stretchesOf cuts each session into equal stretches that suit all its hops.
func (m *Meter) stretchesOf(hops []Hop) (stretches []stretch) {
	var sessions [][]Hop
	var whole time.Duration
	for i, hop := range hops {
		if i == 0 || hop.Recording != hops[i-1].Recording {
			sessions = append(sessions, nil)
			whole += hop.Length
		}
		sessions[len(sessions)-1] = append(sessions[len(sessions)-1], hop)
	}
	for _, together := range sessions {
		var least time.Duration
		for _, hop := range together {
			least = max(least, m.leastStretch(hop, whole))
		}
		count := max(together[0].Length/least, 1)
		length := together[0].Length / count
		for i := range count {
			stretches = append(stretches, stretch{together, traffic.Span{Start: i * length, End: (i + 1) * length}})
		}
	}
	return stretches
}

// leastStretch returns a length that is long beside the lags, the links' delay and the memory of
// the schedules. Within that, it aims at enough stretches to measure their noise.
func (m *Meter) leastStretch(hop Hop, whole time.Duration) time.Duration {
	const enough, most = 128, 20_000
	const fewestGaps, memories = 32, 8
	pair := &m.All[hop.Pair]
	cells := max(min(len(hop.Tracks[pair.From].Epochs), len(hop.Tracks[pair.To].Epochs)), 1)
	gaps := float64(fewestGaps)
	if !pair.Locked {
		gaps = max(gaps, memories*m.Memory(pair.From, pair.To, cells))
	}
	forGaps := time.Duration(gaps * float64(hop.Length) / float64(cells))
	longestLag := correlogram.Edge(m.Bins)
	wanted := min(whole/enough, 16*longestLag)
	return max(wanted, 4*longestLag, 16*pair.Origin, forGaps, whole/most, 1)
}

// total winsorizes the pieces around the median one, and adds them up. A leak is in all of them, while a
// stall puts a clump of coincidences into one. The bound on the dispersion counts as so many
// further pieces, and so stands in where there are few.
func total(cue Cue, pieces []piece, bound float64) Total {
	const mostSigmas, boundWeight, fewCounts = 4, 16, 5
	t := Total{Cue: cue}
	if len(pieces) == 0 {
		return t
	}
	perCell := make([]float64, len(pieces))
	for i, p := range pieces {
		perCell[i] = p.Excess / p.Cells
	}
	typical := correlogram.Median(perCell)
	for i := range pieces {
		p := &pieces[i]
		room := mostSigmas * math.Sqrt(bound*cue.noise(p.Reading, typical))
		if !cue.OnGrid() {
			room += mostSigmas // the tail of a small count is longer
		}
		p.Excess = max(typical*p.Cells-room, min(p.Excess, typical*p.Cells+room))
		t.Add(p.Reading)
	}
	squares := 0.0
	for _, p := range pieces {
		residual := t.residual(p)
		squares += residual * residual
	}
	count := float64(len(pieces))
	measured := squares / max(cue.noise(t.Reading, t.perCell()), math.SmallestNonzeroFloat64)
	t.freedom = count - 1 + boundWeight
	t.dispersion = (count*measured + boundWeight*bound) / t.freedom
	if cue.OnGrid() || t.Variance < fewCounts*count { // too rough to show that it is under Poisson's
		t.dispersion = max(t.dispersion, 1)
	}
	return t
}

func (t Total) residual(p piece) float64 { return p.Excess - t.perCell()*p.Cells }
