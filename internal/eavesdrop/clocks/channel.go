package clocks

import (
	"math"
	"math/rand/v2"
	"sort"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A channel is one node's epochs, and the times at which they came at a steady rate.
//
// Only those times are evidence. A stalled host leaves a silence and then a burst, and a session
// leaves a step in the rate. Any two of those, in any two channels, would correlate more than all
// the repeated cells do.
type channel struct {
	id     topology.ID
	epochs []time.Duration
	// blur is the step of the channel's grid, from a tick, a batch or rounding, or zero.
	blur   time.Duration
	steady []steadySpan
}

type steadySpan struct {
	traffic.Span
	// rate is that of all the session's steady spans, in cells per nanosecond.
	rate float64
}

func newChannel(id topology.ID, epochs []time.Duration, blur time.Duration, sessions []traffic.Span) channel {
	c := channel{id: id, epochs: epochs, blur: blur}
	for _, session := range sessions {
		c.steady = append(c.steady, steadySpans(c.during(session), blur)...)
	}
	return c
}

func (c *channel) during(s traffic.Span) []time.Duration {
	return traffic.Between(c.epochs, s.Start, max(s.Start, s.End))
}

// steadySpans cuts a session's epochs at each gap that is too long for a Poisson schedule, and
// leaves out the time after it in which a node sends what is overdue.
func steadySpans(epochs []time.Duration, blur time.Duration) (spans []steadySpan) {
	if len(epochs) < 2 {
		return nil
	}
	gaps := float64(len(epochs) - 1)
	meanGap := float64(epochs[len(epochs)-1]-epochs[0]) / gaps
	longestGap := blur + time.Duration(meanGap*math.Log(gaps/correlogram.FalseAlarm))
	// A span ends half a step before a burst and lasts for whole steps, so it cuts no burst.
	catchUp := pairs.HostZone
	if blur > 0 {
		catchUp = (pairs.HostZone/blur+1)*blur + blur/2
	}

	var cells int
	var length time.Duration
	first := 0
	for next := 1; next <= len(epochs); next++ {
		if next < len(epochs) && epochs[next]-epochs[next-1] <= longestGap {
			continue
		}
		span := traffic.Span{Start: epochs[first] + catchUp, End: epochs[next-1] - blur/2}
		if span.Start < span.End {
			spans = append(spans, steadySpan{Span: span})
			cells += len(traffic.Between(epochs[first:next], span.Start, span.End))
			length += span.End - span.Start
		}
		first = next
	}
	for i := range spans {
		spans[i].rate = float64(cells) / float64(length)
	}
	return spans
}

// steadyDuring returns the steady spans that overlap s.
func (c *channel) steadyDuring(s traffic.Span) []steadySpan {
	first := sort.Search(len(c.steady), func(i int) bool { return c.steady[i].End > s.Start })
	end := sort.Search(len(c.steady), func(i int) bool { return c.steady[i].Start >= s.End })
	return c.steady[first:max(first, end)]
}

// steadyThrough reports whether one steady span covers s.
func (c *channel) steadyThrough(s traffic.Span) bool {
	spans := c.steadyDuring(s)
	return len(spans) == 1 && spans[0].Start <= s.Start && s.End <= spans[0].End
}

// A series is a channel's counts in bins of time. Outside the steady spans, all of it is zero.
type series struct {
	// mean is what the rate gives, and excess the count less that.
	mean, excess []float64
}

// binned starts at a time that, like the bins' length, is on a clock which the channel's is
// ahead of. Each cell is dithered within the step of its grid. That turns a ticked Poisson schedule
// back into a Poisson one, so that two grids give no comb.
func (c *channel) binned(start, bin time.Duration, bins int, ahead line) series {
	s := series{mean: make([]float64, bins), excess: make([]float64, bins)}
	origin := start + ahead.at(start)
	width := float64(bin) * (1 + ahead.slope)
	position := func(at time.Duration) float64 { return float64(at-origin) / width }
	reach := traffic.Span{Start: origin - c.blur, End: origin + time.Duration(width*float64(bins)) + c.blur}

	rng := rand.New(rand.NewPCG(uint64(c.id), uint64(start)))
	for _, span := range c.steadyDuring(reach) {
		low := max(position(span.Start), 0)
		high := min(position(span.End), float64(bins))
		for i := int(low); float64(i) < high; i++ {
			covered := min(high, float64(i+1)) - max(low, float64(i))
			s.mean[i] += span.rate * width * covered
		}
		for _, at := range c.during(overlap(span.Span, reach)) {
			dither := time.Duration((rng.Float64() - 0.5) * float64(c.blur))
			place := position(at + dither)
			if place >= 0 && place < float64(bins) {
				s.excess[int(place)]++
			}
		}
	}
	for i, mean := range s.mean {
		s.excess[i] -= mean
	}
	return s
}

// overlap ends before it starts if the two have nothing in common.
func overlap(a, b traffic.Span) traffic.Span {
	return traffic.Span{Start: max(a.Start, b.Start), End: min(a.End, b.End)}
}
