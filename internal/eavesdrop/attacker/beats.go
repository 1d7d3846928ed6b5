package attacker

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"
)

// beats are the sends of a channel that has a grid. Two such channels coincide by
// their phases alone, so what can leak is how each beat differs from the grid.
type beats struct {
	period time.Duration
	// due is when each beat should have left, by the beats before it.
	due []time.Duration
	// late is by how much it missed that, in nanoseconds. Extra is the cells that it had
	// beyond its share, and is nil without ticks. Both are zero where the host stalled.
	late, extra []float64
}

// beatsOf returns nil for a channel without a grid, and for one whose grid cannot be found.
func (c *channel) beatsOf(epochs []time.Duration) *beats {
	const fewest = 24
	if !c.gridded() || len(epochs) < fewest {
		return nil
	}
	b, combs := &beats{period: c.tick}, 2
	if c.tick > 0 {
		epochs, b.extra = bursts(epochs, c.tick)
	} else if b.period, combs = periodOf(epochs); b.period == 0 {
		return nil
	}
	tolerance := min(b.period/time.Duration(4*combs), 250*time.Microsecond)
	var misses []float64
	for i, at := range epochs {
		misses = misses[:0]
		for _, before := range epochs[max(0, i-4*combs-1):i] {
			if miss := (at-before+b.period/2)%b.period - b.period/2; miss.Abs() < tolerance {
				misses = append(misses, float64(miss))
			}
		}
		late := 0.0
		if len(misses) >= 2 {
			late = median(misses)
		}
		if b.due, b.late = append(b.due, at-time.Duration(late)), append(b.late, late); i > 0 {
			b.due[i] = max(b.due[i], b.due[i-1])
		}
	}
	trim(b.late, 50e3)
	trim(b.extra, 2)
	return b
}

// median sorts its values.
func median(values []float64) float64 {
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// trim centres values, zeroes those that lie more than room beyond their usual range,
// and clips the rest to it.
func trim(values []float64, room float64) {
	if len(values) == 0 {
		return
	}
	sorted := slices.Clone(values)
	middle := median(sorted)
	usual := sorted[len(sorted)*9/10] - sorted[len(sorted)/10]
	for i, v := range values {
		if values[i] = max(-usual, min(v-middle, usual)); math.Abs(v-middle) > 1.5*usual+room {
			values[i] = 0
		}
	}
	floats.AddConst(-floats.Sum(values)/float64(len(values)), values)
}

// bursts returns the time of each tick that has cells, and their number less the mean
// for the ticks since the burst before.
func bursts(epochs []time.Duration, tick time.Duration) (times []time.Duration, extra []float64) {
	for i, at := range epochs {
		if i == 0 || at-epochs[i-1] > tick/4 || at-times[len(times)-1] > tick*3/4 {
			times, extra = append(times, at), append(extra, 0)
		}
		extra[len(extra)-1]++
	}
	mean := float64(len(epochs)) * float64(tick) / float64(times[len(times)-1]-times[0]+tick)
	for i := 1; i < len(times); i++ {
		extra[i] -= mean * math.Round(float64(times[i]-times[i-1])/float64(tick))
	}
	extra[0] = 0
	return times, extra
}

// periodOf finds the period of a channel that carries some periodic lanes, and how many
// epochs it has in each. It returns zero if there is none.
func periodOf(epochs []time.Duration) (period time.Duration, combs int) {
	const mostCombs, sample = 32, 2000
	epochs = epochs[:min(len(epochs), sample)]
	for combs = 1; combs <= min(mostCombs, len(epochs)/4); combs++ {
		var gaps []float64
		for i := combs; i < len(epochs); i++ {
			gaps = append(gaps, float64(epochs[i]-epochs[i-combs]))
		}
		if middle := median(gaps); middle > 0 && gaps[len(gaps)*3/4]-gaps[len(gaps)/4] < 0.1*middle/float64(combs) {
			return time.Duration(middle), combs
		}
	}
	return 0, 0
}

// A gridTest asks whether something about a channel's beats follows what another
// channel did from low to high before them.
type gridTest struct {
	kind      Test
	low, high time.Duration
	// sum and squares are over blocks of beats. Their ratio needs no model of the noise,
	// and a few stalls cannot make it large. Slack is the part of sum that the host explains.
	sum, squares, slack float64
	// mirror is sum for the same lags after the beats, or zero if that was not taken. No beat
	// follows one that is yet to be sent, so it shows how far the host ties the two together.
	mirror, blocks float64
}

func (g *gridTest) sigma() float64 {
	if math.Abs(g.sum) <= g.slack {
		return 0
	}
	const overlap = 1.2 // neighbouring blocks share the beats that their grid is fitted to
	spread := math.Sqrt(overlap * g.squares)
	sigma := math.Copysign(math.Abs(g.sum)-g.slack, g.sum) / spread
	if math.Abs(g.mirror) > 2*spread {
		const mostCorrelation = 0.3 // beyond which it may be a leak in each direction
		host := min(math.Abs(g.mirror), mostCorrelation*math.Sqrt(g.blocks*g.squares))
		return weaker(sigma, (g.sum-math.Copysign(host, g.sum))/spread)
	}
	return sigma
}

// gridTests are all those of one pair, in an order that does not depend on the session.
type gridTests []gridTest

func (g *gridTests) add(other gridTests) {
	if len(*g) == 0 {
		*g = slices.Clone(other)
		return
	}
	for i, o := range other {
		t := &(*g)[i]
		t.sum, t.squares, t.slack = t.sum+o.sum, t.squares+o.squares, t.slack+o.slack
		t.mirror, t.blocks = t.mirror+o.mirror, t.blocks+o.blocks
	}
}

// hostShift is how far, in nanoseconds, the work of one thread can move the sends of
// another through the caches and the kernel that they share.
const hostShift = 250

// A series is marks at sorted times. Without marks, each time counts one.
type series struct {
	times []time.Duration
	marks []float64
}

// testGrid compares the beats of to, up to length, with what from sent. It returns nil
// if a channel that should have beats has none.
func (m *model) testGrid(p *pair, sent []time.Duration, from, to *beats, length time.Duration) (tests gridTests) {
	source := &m.channels[p.from]
	if !p.ordered() || to == nil || source.gridded() && from == nil || len(sent) == 0 {
		return nil
	}
	n, _ := slices.BinarySearch(to.due, length)
	due, origin := to.due[:n], p.origin+m.channels[p.to].tick
	var skip time.Duration // a send that is late holds up the next one on its core
	if p.crowded {
		skip = 2 * handover
	}
	compare := func(kind Test, causes series, effects []float64, skip time.Duration, slack float64, mirrored bool) {
		first := max(source.tick, 64*time.Microsecond)
		if source.periodic() {
			first = max(first, time.Duration(float64(time.Second)/source.fastest))
		}
		for width := first; width == first || width <= LagEdge(m.bins); width *= 2 {
			t := gridTest{kind: kind, low: m.channels[p.to].tick + skip, high: m.channels[p.to].tick + skip + width}
			t.accumulate(causes.before(due, origin+skip, width), effects, slack)
			if mirrored {
				var after gridTest
				after.accumulate(causes.before(due, -origin-skip-width, width), effects, 0)
				t.mirror = after.sum
			}
			tests = append(tests, t)
		}
	}
	slack := 0.0
	if p.oneHost {
		slack = hostShift
	}
	counts := series{times: sent}
	if from != nil {
		counts = series{from.due, from.extra}
		compare(Deviations, series{from.due, from.late}, to.late, skip, slack, p.oneHost)
	}
	if from == nil || from.extra != nil {
		if compare(Deviations, counts, to.late, skip, slack, false); to.extra != nil {
			compare(Counts, counts, to.extra, 0, 0, false)
		}
	}
	return tests
}

// before adds up, for each of the given times, the marks from lag to lag+width before it.
func (s series) before(times []time.Duration, lag, width time.Duration) []float64 {
	sums, sum, first, last := make([]float64, len(times)), 0.0, 0, 0
	mark := func(i int) float64 {
		if s.marks == nil {
			return 1
		}
		return s.marks[i]
	}
	for i, at := range times {
		for ; last < len(s.times) && s.times[last] < at-lag; last++ {
			sum += mark(last)
		}
		for ; first < last && s.times[first] < at-lag-width; first++ {
			sum -= mark(first)
		}
		sums[i] = sum
	}
	return sums
}

// accumulate alters causes. They are scaled to a variance of one, so that sessions add up.
func (g *gridTest) accumulate(causes, effects []float64, slack float64) {
	const block = 4
	if len(causes) < 2*block {
		return
	}
	floats.AddConst(-floats.Sum(causes)/float64(len(causes)), causes)
	scale := floats.Norm(causes, 2) / math.Sqrt(float64(len(causes)))
	for i := 0; i+block <= len(causes) && scale > 1e-6; i += block {
		product := floats.Dot(causes[i:i+block], effects[i:i+block]) / scale
		g.sum, g.squares, g.slack, g.blocks = g.sum+product, g.squares+product*product, g.slack+block*slack, g.blocks+1
	}
}
