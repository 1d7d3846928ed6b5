package likelihood

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/lag"
)

// Two periodic lanes keep their phase. So they meet in a narrow window either with every cell or with none,
// and a full window proves only as much as that phase is unlikely.

// locked reports whether a probe is such a window.
func (m *Model) locked(p *probe) bool { return m.lockedWith(p, m.windowOf(p)) }

func (m *Model) lockedWith(p *probe, w window) bool {
	from, to := &m.reading.Meter.Channels[p.from], &m.reading.Meter.Channels[p.to]
	return from.Periodic() && to.Periodic() && w.width().Seconds()*m.sendsPerSecond(p) < 0.5
}

// sendsPerSecond returns how often one lane of a probe's second channel can send.
func (m *Model) sendsPerSecond(p *probe) float64 {
	to := &m.reading.Meter.Channels[p.to]
	if to.Tick > 0 {
		return min(to.Fastest, 1/to.Tick.Seconds())
	}
	return to.Fastest
}

// logLocked weighs that a locked probe finds so many cells. Chance adds anything from nothing to its mean, and
// a lane that happens to be in phase adds all its cells.
func (e *Evidence) logLocked(p *probe, expected, variance float64) float64 {
	found := e.excessOf(p)
	seen := found.cells + found.chance
	most := expected*(1+found.perBurst) + found.chance
	if e.onGrids(p) { // where a repeated lane is its own chance
		most = expected * (1 + found.perBurst)
	}
	nearest := max(expected, min(seen, most))
	fit := logStudent(seen-nearest, variance) - logStudent(0, variance)
	if seen <= most {
		return fit
	}
	return floats.LogSumExp([]float64{fit, -e.logOddsOfForwarding(p)})
}

// logOddsOfForwarding weighs that the cells in a window were forwarded, against a chance of phase. By chance, two phases
// are that close in a share lag × rate of all sessions. A relay also inherits the lateness of each cell, and never
// sends one before it has come.
func (e *Evidence) logOddsOfForwarding(p *probe) float64 {
	// A host makes nodes late together, the beats of a channel with several lanes are easily mistaken, and
	// another lane may by chance be just ahead. So no finding counts for more than the chance of that.
	const mostForLateness, mostForEarly = 3, 6
	const justBefore = 3 * lag.Forwarding
	w := e.windowOf(p)
	low := w.low + w.unstated
	from, to := e.sent(p.from), e.sent(p.to)
	var lags []time.Duration
	early := 0
	for _, at := range from {
		early += len(traffic.Between(to, at+low-justBefore, at+low))
		for _, later := range traffic.Between(to, at+low, at+low+w.width()) {
			lags = append(lags, later-at-low)
		}
	}
	if len(lags) == 0 {
		return 0
	}
	slices.Sort(lags)
	peak := max(lags[len(lags)*9/10], lag.LeastForwarding)
	odds := -math.Log(min(peak.Seconds()*e.sendsPerSecond(p), 1))
	// A visible relay is seldom much slower than usual.
	usual := max(3*lag.Forwarding*time.Duration(len(p.way)), p.way.Spread())
	odds -= 2 * math.Log(float64(max(peak, usual))/float64(usual))
	tracks := e.session.Tracks
	inherited := measure.Inherited(&tracks[p.from], &tracks[p.to], low, low+peak, e.length) / 2 // neighbouring beats share their errors
	return max(-mostNats, odds+max(-mostForLateness, min(inherited, mostForLateness))-float64(min(early, mostForEarly)))
}
