package measure

import (
	"math"
	"time"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
)

// A Hop is a pair in one session.
type Hop struct {
	Pair int
	*Recording
}

// A Total is a cue added up over many short pieces of some hops.
type Total struct {
	Cue
	Reading
	// dispersion is the variance that the pieces show, over Poisson's. It rests on so many of them.
	dispersion, freedom float64
}

// Share returns the excess as a share of the second channel's cells.
func (t Total) Share() float64 { return t.Excess / max(t.Cells, 1) }

// Beyond returns by how many σ the excess, or the deficit, passes a share of the cells. Where
// chance puts several cells into the window after each one, that share is of their standard deviation.
func (t Total) Beyond(share float64) float64 {
	margin := math.Copysign(share*math.Sqrt(t.Cells*max(t.Cells, t.Variance)), t.Excess)
	if t.Cells == 0 || math.Abs(margin) >= math.Abs(t.Excess) {
		return 0
	}
	if t.Excess -= margin; !t.OnGrid() {
		t.Variance += margin
	}
	studentized := t.Sigma(t.Reading) / math.Sqrt(t.dispersion)
	tail := distuv.StudentsT{Sigma: 1, Nu: t.freedom}.CDF(-math.Abs(studentized))
	if tail < 1e-300 {
		return studentized
	}
	return math.Copysign(distuv.UnitNormal.Quantile(tail), studentized)
}

// Sum returns a total for each cue. The noise is measured on the pieces, so it holds for every
// kind of schedule. Two periodic channels coincide by their phases alone, so only their
// lateness counts.
func (m *Meter) Sum(hops []Hop) []Total {
	var whole time.Duration
	for _, hop := range hops {
		whole += hop.Length
	}
	g, pieces, bounds := m.Gauge(), make([][]Reading, len(m.Cues)), make([]float64, len(m.Cues))
	for _, hop := range hops {
		pair := m.All[hop.Pair]
		from, to := hop.Tracks[pair.From], &hop.Tracks[pair.To]
		n := max(hop.Length/m.pieceFor(hop, whole), 1)
		for i := range n {
			for c, r := range g.Read(&pair, &from, to, traffic.Span{Start: i * (hop.Length / n), End: (i + 1) * (hop.Length / n)}) {
				if cue := m.Cues[c]; r.Cells > 0 && cue.OnGrid() {
					pieces[c], bounds[c] = append(pieces[c], r), 1
				} else if r.Cells > 0 && !pair.Locked {
					pieces[c], bounds[c] = append(pieces[c], r), max(bounds[c], m.Dispersion(&pair, cue.Width(), int(r.Cells)))
				}
			}
		}
	}
	totals := make([]Total, len(m.Cues))
	for c, cue := range m.Cues {
		totals[c] = total(cue, pieces[c], bounds[c])
	}
	return totals
}

// pieceFor returns a length that is long beside the lags, the links' delay and the memory of
// the schedules. Within that, it aims at enough pieces to measure their noise.
func (m *Meter) pieceFor(hop Hop, whole time.Duration) time.Duration {
	const enough, most, fewestGaps = 128, 20_000, 32
	pair := &m.All[hop.Pair]
	lag, cells := correlogram.Edge(m.Bins), max(min(len(hop.Tracks[pair.From].Epochs), len(hop.Tracks[pair.To].Epochs)), 1)
	gaps := float64(fewestGaps)
	if !pair.Locked {
		gaps = max(gaps, 8*m.Memory(pair, cells))
	}
	return max(min(whole/enough, 16*lag), 4*lag, 16*pair.Origin, whole/most, time.Duration(gaps*float64(hop.Length)/float64(cells)), 1)
}

// total caps each piece at mostSigmas from the median one. A leak is in all of them, while a
// stall puts a clump of coincidences into one. The bound on the dispersion counts for some
// pieces, and so stands in where there are few.
func total(cue Cue, pieces []Reading, bound float64) Total {
	const mostSigmas, boundWeight, fewCounts = 4, 16, 5
	t := Total{Cue: cue}
	if len(pieces) == 0 {
		return t
	}
	shares, residuals := make([]float64, len(pieces)), make([]float64, len(pieces))
	for i, r := range pieces {
		shares[i] = r.Excess / r.Cells
	}
	typical := correlogram.Median(shares)
	variance := func(r Reading, share float64) float64 { // a count that is higher is also noisier
		if cue.OnGrid() {
			return r.Variance
		}
		return r.Variance + max(share*r.Cells, 0)
	}
	for i := range pieces {
		r := &pieces[i]
		room := mostSigmas * math.Sqrt(bound*variance(*r, typical))
		if !cue.OnGrid() {
			room += mostSigmas // the tail of a small count is longer
		}
		r.Excess = max(typical*r.Cells-room, min(r.Excess, typical*r.Cells+room))
		t.Add(*r)
	}
	for i, r := range pieces {
		residuals[i] = r.Excess - t.Share()*r.Cells
	}
	n := float64(len(pieces))
	t.freedom = n - 1 + boundWeight
	t.dispersion = (n*n*stat.Moment(2, residuals, nil)/max(variance(t.Reading, t.Share()), 1e-300) + boundWeight*bound) / t.freedom
	if cue.OnGrid() || t.Variance < fewCounts*n {
		t.dispersion = max(t.dispersion, 1)
	}
	return t
}

// Less returns t with an excess that is lower by so many standard deviations.
func (t Total) Less(sigmas float64) Total {
	variance := t.Variance
	if !t.OnGrid() {
		variance += max(t.Excess, 0)
	}
	t.Excess -= sigmas * math.Sqrt(t.dispersion*variance)
	return t
}
