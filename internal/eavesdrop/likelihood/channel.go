package likelihood

import (
	"cmp"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// shortGap is one within which cells count as sent together.
const shortGap = 50 * time.Microsecond

// A channelTerm is what one node sends.
type channelTerm struct {
	node topology.ID
	rate float64
	// The first cells get there after earliest, and the rest of the way takes them waiting on average.
	earliest, waiting time.Duration
	// unsure is the time for which grids and marks can put the count ahead or behind.
	unsure time.Duration
	// bunched is the share of the cells that follow another in one tick or batch.
	bunched float64
	// crowded is the share of the gaps that are under half their mean. It is zero if the model cannot tell.
	crowded float64
}

func (m *Model) idleTerm(id topology.ID) channelTerm {
	if !m.network.Cover.Has(id) || m.network.AutoCover {
		return channelTerm{node: id}
	}
	cover := lane{topology.Path{id}, m.network.Nodes[id].Rate}
	return m.laneAt(cover, nil).rounded()
}

// channelTerms returns those of the heard nodes that are not as when idle.
func (m *Model) channelTerms(onAir []lane) (terms []term) {
	var channels []channelTerm
	for _, l := range onAir {
		way := lag.Visible(m.network, l.nodes)
		for i, id := range l.nodes {
			if !m.network.Adversary.Hears(id) {
				continue
			}
			more := m.laneAt(l, way[:i])
			at := slices.IndexFunc(channels, func(t channelTerm) bool { return t.node == id })
			if at < 0 {
				channels = append(channels, more)
			} else {
				channels[at] = channels[at].plus(more)
			}
		}
	}
	for _, t := range channels {
		if t.rounded() != m.idle[t.node] {
			terms = append(terms, t.rounded())
		}
	}
	return terms
}

// laneAt returns what a lane makes of the channel at the end of a way along it.
func (m *Model) laneAt(l lane, way lag.Way) channelTerm {
	head, grid := &m.network.Nodes[l.nodes[0]], m.gridAfter(l.nodes, way)
	t := channelTerm{node: l.nodes[len(way)], rate: l.rate * way.Kept(), earliest: way.Earliest()}
	t.waiting = way.Mean() - t.earliest
	t.unsure = (grid + way.Mixing() + way.MarkDelay()) / 2
	if way.IsMarked() {
		marks := &m.network.Adversary.Marks
		t.unsure += time.Duration(marks.Drop * float64(marks.Slot) / 2)
	}
	if grid == 0 && !way.IsMarked() && (head.Schedule == schedule.Poisson || way.Spread() == 0) {
		t.crowded = crowdedGaps(head.Schedule, way.Kept())
	}
	perBurst := t.rate * grid.Seconds()
	switch {
	case perBurst == 0:
	case head.Schedule == schedule.Poisson: // all but the first of each burst that has any
		t.bunched = 1 + math.Expm1(-perBurst)/perBurst
	default:
		t.bunched = max(1-1/perBurst, 0)
	}
	return t
}

// crowdedGaps returns the share of gaps under half their mean, once links have kept only some cells of a schedule.
// It is zero for the schedules whose gaps do not add up to Erlang's.
func crowdedGaps(kind schedule.Kind, kept float64) (share float64) {
	const negligible = 1e-4
	if kind == schedule.Poisson {
		return kind.GapCDF(0.5)
	}
	if kind == schedule.Periodic || kind == schedule.Pareto || kept == 0 {
		return 0
	}
	order := kind.Regularity()
	// A gap that is heard spans one gap of the schedule, and one more for each cell that was lost.
	for spanned, chance := 1.0, kept; chance > negligible; spanned, chance = spanned+1, chance*(1-kept) {
		share += chance * distuv.Gamma{Alpha: spanned * order, Beta: order}.CDF(0.5/kept)
	}
	return max(share, negligible)
}

// gridAfter returns the period of the grid on which a fragment's cells lie at the end of a way along it, or zero.
func (m *Model) gridAfter(fragment topology.Path, way lag.Way) time.Duration {
	grid := m.network.Nodes[fragment[0]].Tick
	for _, hop := range way {
		if hop.Link.Jitter > shortGap || hop.Mix.Exponential > shortGap {
			grid = 0
		}
		grid = cmp.Or(hop.Mix.Batch, grid)
	}
	return grid
}

func (t channelTerm) plus(other channelTerm) channelTerm {
	total := t.rate + other.rate
	mean := func(a, b float64) float64 { return (t.rate*a + other.rate*b) / total }
	sum := channelTerm{node: t.node, rate: total, earliest: min(t.earliest, other.earliest), unsure: max(t.unsure, other.unsure)}
	sum.waiting = time.Duration(mean(float64(t.earliest+t.waiting), float64(other.earliest+other.waiting))) - sum.earliest
	sum.bunched = mean(t.bunched, other.bunched)
	if poisson := crowdedGaps(schedule.Poisson, 1); t.crowded == poisson && other.crowded == poisson {
		sum.crowded = poisson
	}
	return sum
}

// rounded lets more looks share a term.
func (t channelTerm) rounded() channelTerm {
	t.rate, t.bunched, t.crowded = adversary.Roughly(t.rate), adversary.Roughly(t.bunched), adversary.Roughly(t.crowded)
	t.earliest, t.waiting = t.earliest.Truncate(100*time.Microsecond), t.waiting.Round(100*time.Microsecond)
	return t
}

func (t channelTerm) logRatio(e *Evidence) float64 {
	return t.logLikelihood(e) - e.idle[t.node].logLikelihood(e)
}

func (e *Evidence) sent(id topology.ID) []time.Duration {
	return traffic.Between(e.session.Tracks[id].Sent, 0, e.length)
}

func (t channelTerm) logLikelihood(e *Evidence) float64 {
	const perStray = 3 // nats: a silent node seldom has a cell left over from the session before
	sent := e.sent(t.node)
	if t.rate == 0 {
		return -min(perStray*float64(len(sent)), mostNats)
	}
	expected := t.rate * t.filledTime(e.length) * e.awake
	sum := logCount(float64(len(sent)), expected, square(t.rate*t.unsure.Seconds()))
	// One that hears all learns nothing more from the shape of a channel, since it hears what shapes it.
	if !e.network.Adversary.HearsAll() && len(sent) > 0 && !e.coarse() {
		sum += t.logStart(sent[0], e.fill[t.node]) + t.logBunching(sent) + t.logRegularity(sent)
	}
	return sum
}

// filledTime returns the seconds for which the channel has its rate, if the waits are exponential.
func (t channelTerm) filledTime(length time.Duration) float64 {
	left := max(length-t.earliest, 0).Seconds()
	if t.waiting <= 0 {
		return left
	}
	return left + t.waiting.Seconds()*math.Expm1(-left/t.waiting.Seconds())
}

// logCount weighs a number of cells, which has some variance beyond Poisson's and the host's. By Anscombe's
// transform, the root of a Poisson count has a variance of 1/4.
func logCount(seen, expected, variance float64) float64 {
	dispersion := 1 + square(slack)*expected + variance/(expected+1)
	distance := 2 * (math.Sqrt(seen+3.0/8) - math.Sqrt(expected+3.0/8))
	return max(logStudent(distance, dispersion), -mostNats)
}

// logStart weighs the time of a session's first cell, against a time that could be any lane's.
func (t channelTerm) logStart(first, longestFill time.Duration) float64 {
	const leftOver = 0.02 // the chance that the first cell is still of the session before
	if longestFill == 0 {
		return 0
	}
	exponential := func(x, mean float64) float64 { return math.Exp(-x/mean) / mean }
	own := 0.0
	if first >= t.earliest {
		own = exponential((first - t.earliest).Seconds(), 1/t.rate+t.waiting.Seconds())
	}
	anyLane := exponential(first.Seconds(), 1/t.rate+longestFill.Seconds())
	return math.Log(leftOver + (1-leftOver)*own/max(anyLane, math.SmallestNonzeroFloat64))
}

// logBunching weighs the share of short gaps. The model of it is good to about a tenth.
func (t channelTerm) logBunching(sent []time.Duration) float64 {
	const modelError = 0.1
	return logGaps(sent, shortGap, 1-(1-t.bunched)*math.Exp(-t.rate*shortGap.Seconds()), modelError)
}

// logRegularity tells a regular schedule from one that a lossy link has thinned to the same rate.
func (t channelTerm) logRegularity(sent []time.Duration) float64 {
	const modelError = 0.03
	if t.crowded == 0 {
		return 0
	}
	return logGaps(sent, time.Duration(float64(time.Second)/t.rate/2), t.crowded, modelError)
}

// logGaps weighs the share of the gaps that are under some length. It is zero if that is as expected.
func logGaps(sent []time.Duration, length time.Duration, expected, modelError float64) float64 {
	under := 0.0
	for i := 1; i < len(sent); i++ {
		if sent[i]-sent[i-1] < length {
			under++
		}
	}
	cells := float64(len(sent))
	variance := square(modelError) + 1/cells
	return logStudent(under/cells-expected, variance) - logStudent(0, variance)
}
