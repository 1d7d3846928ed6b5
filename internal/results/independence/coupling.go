package independence

import (
	"math"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/results/summary"
)

func (o *Outcome) between(t *Test) string {
	if t.Pooled {
		return t.Role.Holders()
	}
	from, to := o.meter.Names(t.Pair)
	return from + " and " + to
}

func (o *Outcome) describe(between string, cue int, total measure.Total) *summary.Coupling {
	return &summary.Coupling{Between: between, Where: o.meter.Where(cue), Share: total.Share(), Sigma: total.Beyond(0)}
}

// Coupling returns the clearest dependence that is no leak, or nil. It looks at some neighbours in the sessions in which
// no path passes both. Unless there is a leak, it also looks at the tested hops, whose dependence then stays within the bound.
func (o *Outcome) Coupling(apart []measure.Hop, leak bool) (clearest *summary.Coupling) {
	const sides = 2
	tests := o.Tests
	if leak {
		tests = nil
	}
	threshold := correlogram.Threshold(sides * (1 + len(tests)) * len(o.meter.Cues))
	// Among those that are surely there, the clearest is the one that stands highest over Poisson noise.
	highest := 0.0
	consider := func(between string, totals []measure.Total) {
		for cue, total := range totals {
			height := math.Abs(total.Sigma(total.Reading))
			if height > highest && math.Abs(total.Beyond(0)) > threshold {
				clearest, highest = o.describe(between, cue, total), height
			}
		}
	}
	consider("neighbours that share no path", o.meter.Sum(apart))
	for i := range tests {
		consider(o.between(&tests[i]), tests[i].Totals)
	}
	return clearest
}

// Unsettled returns a dependence that is surely there, and seems to pass the bound but not surely. It may be nil.
func (o *Outcome) Unsettled() *summary.Coupling {
	for i := range o.Tests {
		t := &o.Tests[i]
		for cue, total := range t.Totals {
			if math.Abs(total.Beyond(0)) > t.Threshold && total.Beyond(t.Bound) != 0 {
				return o.describe(o.between(t), cue, total)
			}
		}
	}
	return nil
}
