// Package theory holds the paper's closed forms. Rates are in cells per second
// and times in seconds; a deadline may be +Inf.
package theory

import "math"

// A Relay is a covert relay with a Poisson schedule of rate Out (C_B), fed by
// an independent Poisson stream of rate In (C_S). By Corollary 1, several
// sources of equal priority act as one with the sum of their rates.
type Relay struct{ In, Out float64 }

// Loss returns the fraction of cells that BGM drops (Theorem 1).
func (r Relay) Loss(deadline float64) float64 {
	switch {
	case r.Out == 0:
		return 1
	case math.IsInf(deadline, 1):
		return max(0, 1-r.Out/r.In)
	}
	// The printed form is 0/0 at equal rates. This one is exact there, and an
	// overflow of the exponential gives the right limit.
	growth := 1.0
	if x := deadline * (r.Out - r.In); x != 0 {
		growth = math.Expm1(x) / x
	}
	return 1 / (1 + r.Out*deadline*growth)
}

// Throughput returns the rate of the cells that are relayed.
func (r Relay) Throughput(deadline float64) float64 { return r.In * (1 - r.Loss(deadline)) }

// MeanDelay returns the mean wait of the cells that are relayed (Theorem 3).
func (r Relay) MeanDelay(deadline float64) float64 {
	if math.IsInf(deadline, 1) {
		return 1 / max(0, r.Out-r.In)
	}
	x := deadline * (r.Out - r.In)
	if math.Abs(x) < 1e-3 { // the two terms below would cancel
		return deadline * (0.5 - x/12 + x*x*x/720)
	}
	return deadline * (1/x - 1/math.Expm1(x))
}

// DelayCDF returns the probability that a relayed cell waits at most wait: an
// exponential of rate Out-In, cut off at the deadline.
func (r Relay) DelayCDF(deadline, wait float64) float64 {
	spare := r.Out - r.In
	switch {
	case wait >= deadline:
		return 1
	case spare == 0:
		return wait / deadline
	case spare < 0: // mirrored, so that no exponent is positive
		return 1 - math.Expm1(spare*(deadline-wait))/math.Expm1(spare*deadline)
	}
	return math.Expm1(-spare*wait) / math.Expm1(-spare*deadline)
}

// DeadlineFor returns the deadline Δ* at which the mean delay equals mean, or
// +Inf if the relay stays within it with no deadline (Theorem 3, Corollary 2).
func (r Relay) DeadlineFor(mean float64) float64 {
	if (r.Out-r.In)*mean >= 1-1e-12 {
		return math.Inf(1)
	}
	low, high := mean, 2*mean
	for r.MeanDelay(high) < mean {
		low, high = high, 2*high
	}
	for range 60 {
		if mid := (low + high) / 2; r.MeanDelay(mid) < mean {
			low = mid
		} else {
			high = mid
		}
	}
	return low
}
