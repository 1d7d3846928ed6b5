package optimize

import (
	"math"

	"github.com/veilhop/veilhop/internal/model/spec"
)

// A Point is an anonymity (α) and the sum-rate reached with it, in cells per second.
type Point struct {
	Anonymity float64 `json:"alpha"`
	SumRate   float64 `json:"sum_rate"`
	// MeanDelay is from end to end, in seconds: the mean over each session's flows.
	MeanDelay float64 `json:"mean_delay_s"`
	// Price is the cells on the air for each delivered cell.
	Price float64 `json:"price,omitzero"`
	// LowerBound is set if the adversary was given more than it may be able to get, so that the true α can be higher.
	LowerBound bool `json:"alpha_is_lower_bound,omitempty"`
}

// Curves are the corners of R(α) for the three strategies, by rising anonymity.
// Deterministic is a staircase; between the others' corners the curve is straight.
type Curves struct {
	Deterministic []Point `json:"deterministic"`
	TimeShared    []Point `json:"time_shared"`
	Randomized    []Point `json:"randomized"`
	// Auto is the least price for each anonymity, with cover: auto. The others are then for cover: all.
	Auto []Point `json:"auto_cover,omitempty"`
}

// Steps returns the point of the deterministic curve that reaches an anonymity.
func Steps(curve []Point, anonymity float64) (Point, bool) {
	for _, p := range curve {
		if p.Anonymity >= anonymity {
			return p, true
		}
	}
	return Point{}, false
}

// Interpolate returns the point of one of the other curves at an anonymity.
func Interpolate(curve []Point, anonymity float64) (Point, bool) {
	for i := 1; i < len(curve); i++ {
		a, b := curve[i-1], curve[i]
		if a.Anonymity < anonymity && anonymity <= b.Anonymity {
			between := figuresOf(a).towards(figuresOf(b), (anonymity-a.Anonymity)/(b.Anonymity-a.Anonymity))
			between.anonymity = anonymity
			return between.point(), true
		}
	}
	return Steps(curve, anonymity)
}

// figures are a Point in terms that are linear in the strategy, but for the anonymity, which is concave.
type figures struct {
	anonymity, sumRate, meanDelay, onAir float64
	lowerBound                           bool
}

func figuresOf(p Point) figures {
	return figures{p.Anonymity, p.SumRate, p.MeanDelay, p.Price * p.SumRate, p.LowerBound}
}

// price is +Inf if nothing is delivered.
func (f figures) price() float64 {
	if f.sumRate <= 0 {
		return math.Inf(1)
	}
	return f.onAir / f.sumRate
}

func (f figures) point() Point {
	p := Point{Anonymity: f.anonymity, SumRate: f.sumRate, MeanDelay: f.meanDelay, LowerBound: f.lowerBound}
	if f.sumRate > 0 {
		p.Price = f.price()
	}
	return p
}

// towards returns the figures of using g for a share of the sessions, and f for the others. Their true anonymity is at least as high.
func (f figures) towards(g figures, share float64) figures {
	return figures{
		anonymity:  f.anonymity + share*(g.anonymity-f.anonymity),
		sumRate:    f.sumRate + share*(g.sumRate-f.sumRate),
		meanDelay:  f.meanDelay + share*(g.meanDelay-f.meanDelay),
		onAir:      f.onAir + share*(g.onAir-f.onAir),
		lowerBound: f.lowerBound || g.lowerBound,
	}
}

// A utility is what a solver maximizes beside the anonymity. It has the worth of a delivered cell, and the
// costs of a second of delay and of a cell on the air.
type utility struct{ rate, delay, air float64 }

// objectiveOf returns the sum-rate or the delay, whichever the network asks for.
func objectiveOf(network *spec.Network) utility {
	if network.MinimizesDelay() {
		return utility{delay: 1}
	}
	return utility{rate: 1}
}

func (u utility) of(f figures) float64 { return u.rate*f.sumRate - u.delay*f.meanDelay - u.air*f.onAir }

// scale returns the size against which a gain in utility counts as small.
func (u utility) scale(f figures) float64 {
	if u.air > 0 {
		return u.air * f.onAir
	}
	return math.Abs(u.of(f))
}

// near reports whether each weight is within a share of the other's.
func (u utility) near(other utility, share float64) bool {
	within := func(a, b float64) bool { return math.Abs(a-b) <= share*b }
	return within(u.rate, other.rate) && within(u.delay, other.delay) && within(u.air, other.air)
}
