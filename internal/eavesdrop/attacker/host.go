package attacker

import (
	"math"
	"time"
)

// A baseline is what the shared host does to channels that no path connects.
// Processes that stall together, or wait for one core, coincide more often than
// chance at some lags. The control pairs show by how much, and how unevenly.
type baseline struct {
	model        *model
	correlograms []Correlogram // by pair
	length       time.Duration // of one recording
	windows      []window
	bursts       []burstiness // by node
	// The sums over the control pairs, by window.
	seen, expected, squares []float64
	controls                int
}

func (m *model) newBaseline(correlograms []Correlogram, bins int, length time.Duration, bursts []burstiness) *baseline {
	windows := windowsOf(bins)
	b := &baseline{m, correlograms, length, windows, bursts, make([]float64, len(windows)), make([]float64, len(windows)), make([]float64, len(windows)), 0}
	var controls []int
	for p := range m.pairs {
		if b.isControl(p) {
			controls = append(controls, p)
		}
	}
	b.controls = len(controls)
	for i, w := range windows {
		for _, p := range controls {
			seen, expected := correlograms[p].sum(w)
			b.seen[i], b.expected[i] = b.seen[i]+seen, b.expected[i]+expected
		}
		for _, p := range controls {
			b.squares[i] += b.square(p, i)
		}
	}
	return b
}

func (b *baseline) isControl(p int) bool {
	pair, c := &b.model.pairs[p], b.correlograms[p]
	return !pair.ordered() && !b.model.pairs[pair.reverse].ordered() && !pair.locked && len(c.Expected) > 0 && c.Expected[0] > 0
}

func (b *baseline) square(p, i int) float64 {
	seen, expected := b.correlograms[p].sum(b.windows[i])
	d := deviation(seen, expected*b.seen[i]/b.expected[i])
	return d * d
}

// variance is that of a window's count between independent channels, in units of Poisson's.
func (b *baseline) variance(p *pair, width time.Duration) float64 {
	return b.model.dispersion(p, width, b.length) * b.bursts[p.from].over(width) * b.bursts[p.to].over(width)
}

// fewestControls are needed to estimate a spread.
const fewestControls = 4

// tests returns every window of a pair's correlogram, given that of its reverse, corrected
// for the host. A control pair is
// left out of its own correction.
func (b *baseline) tests(p int, c, back Correlogram) []test {
	pair, into := &b.model.pairs[p], make([]test, 0, len(b.windows))
	if len(c.Expected) == 0 || c.Expected[0] == 0 {
		return into // too short, or a silent channel, which the rates speak for
	}
	reverse := &b.model.pairs[pair.reverse]
	mirrored := pair.origin == 0 && reverse.origin == 0 && !pair.locked
	stalled := 0.0
	if mirrored && pair.oneHost {
		stalled = b.fromStalls(pair, back)
	}
	for i, w := range b.windows {
		variance := b.variance(pair, LagEdge(w.high)-LagEdge(w.low))
		t := test{window: w}
		t.seen, t.expected = c.sum(w)
		seen, expected, squares, controls := b.seen[i], b.expected[i], b.squares[i], b.controls
		if b.isControl(p) {
			seen, expected, squares, controls = seen-t.seen, expected-t.expected, squares-b.square(p, i), controls-1
		}
		switch {
		case controls >= fewestControls && pair.origin < hostZone:
			variance = max(variance, squares/float64(controls-1))
		case mirrored && (!pair.ordered() || !reverse.ordered()):
			// A stall has no direction, and a leak runs along the path.
			if seen, expected = back.sum(w); math.Abs(deviation(seen, expected)) > 2*math.Sqrt(variance) {
				variance *= 2 // the correction is as noisy as the count
			}
		default:
			expected = 0
		}
		if t.least, t.spread = t.expected, math.Sqrt(variance); expected > 0 {
			t.least, t.expected = t.least*min(seen/expected, 1), t.expected*max(seen/expected, 1)
		}
		t.sigma = deviation(t.seen, min(max(t.seen, t.least), t.expected)) / t.spread
		if t.leak = t.sigma; mirrored && pair.oneHost && LagEdge(w.low) < hostZone && math.Abs(t.sigma) > 1 {
			t.leak = b.unexplained(pair, &t, c, back, stalled)
		}
		into = append(into, t)
	}
	return into
}

// handover covers one thread's turn on a core: its guard, its work and its send.
const handover = 200 * time.Microsecond

// fromStalls returns the coincidences that stalls have added in the direction against a
// pair's. Its leak cannot cause those, since no cell follows one that is yet to be sent.
// A leak the other way could, so they count up to a share of the cells.
func (b *baseline) fromStalls(p *pair, back Correlogram) (added float64) {
	const mostShare = 0.1
	for high := 1; high <= min(binOf(handover), len(back.Seen)); high++ {
		if seen, expected := back.sum(window{0, high}); deviation(seen, expected) > 3*math.Sqrt(b.variance(p, LagEdge(high))) {
			added = max(added, seen-expected)
		}
	}
	if added == 0 {
		return 0
	}
	return min(added, mostShare*b.cells(p, back))
}

// cells returns about how many cells of the slower channel a correlogram covers.
func (b *baseline) cells(p *pair, c Correlogram) float64 {
	return c.Expected[0] / LagEdge(1).Seconds() / max(b.model.channels[p.from].fastest, b.model.channels[p.to].fastest)
}

// beyond returns by how many σ a test lies outside a margin around chance.
func (t *test) beyond(chance, margin float64) float64 {
	return deviation(t.seen, min(max(t.seen, chance-margin), chance+margin)) / t.spread
}

// unexplained returns the part of a test that the host cannot have caused, and needs no
// control pair. A host does two things. It stalls both channels together, which adds only
// a little, and about as much in both directions. The lags differ, because a relay has
// to read before it catches up. And it makes threads on one core take turns, which moves
// coincidences to a nearby lag but adds none. Threads on two cores do that now and then,
// since the cores of a virtual machine share real ones.
func (b *baseline) unexplained(pair *pair, t *test, forth, back Correlogram, stalled float64) float64 {
	const mostFromStalls, lopsided, netRoom = 1.5, 1.5, 1.25
	const mostOfWindow, mostOfCells = 0.25, 0.01 // that two cores move
	near := min(binOf(handover), len(forth.Seen))
	_, chance := forth.sum(t.window)
	netSeen, netExpected := forth.sum(window{0, max(t.high, near)})
	backSeen, backExpected := back.sum(window{0, near})
	netSeen, netExpected = netSeen+backSeen, netExpected+backExpected
	leak := t.sigma
	if seen, expected := back.sum(t.window); math.Abs(deviation(seen, expected)) > 2*t.spread && netSeen < mostFromStalls*netExpected {
		leak = weaker(leak, (t.seen-seen)/math.Sqrt(t.seen+seen+1)/t.spread)
	}
	if stalled > 0 && t.low < near && netSeen < mostFromStalls*netExpected {
		leak = weaker(leak, t.beyond(chance, lopsided*stalled))
	}
	moved := weaker(leak, netRoom*deviation(netSeen, netExpected)/math.Sqrt(b.variance(pair, LagEdge(max(t.high, near)))))
	switch {
	case pair.crowded:
		return moved
	case t.low >= near:
		return leak
	}
	tooMany := weaker(leak, t.beyond(chance, min(mostOfWindow*chance, mostOfCells*b.cells(pair, forth))))
	return math.Copysign(max(math.Abs(moved), math.Abs(tooMany)), leak)
}

// weaker returns the one nearer to zero, or zero if they disagree.
func weaker(a, b float64) float64 { return max(min(a, b), 0) + min(max(a, b), 0) }
