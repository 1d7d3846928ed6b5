package theory

import "math"

// Entropy returns the entropy of a distribution, in bits.
func Entropy(p []float64) float64 {
	h := 0.0
	for _, x := range p {
		if x > 0 {
			h -= x * math.Log2(x)
		}
	}
	return h
}

// BinaryEntropy returns that of an event with probability p, in bits.
func BinaryEntropy(p float64) float64 { return Entropy([]float64{p, 1 - p}) }

// Fano returns the least error rate of any attacker who must name one of n = 2^bits
// sessions with the given equivocation, in bits. It solves the full inequality
// h(e) + e·log(n-1) ≥ H, of which the paper prints the weaker (H-1)/log n.
func Fano(equivocation, bits float64) float64 {
	if bits < 0.5 || equivocation <= 0 {
		return 0
	}
	low, high := 0.0, 1-math.Exp2(-bits)
	for range 60 {
		e := (low + high) / 2
		if Entropy([]float64{e, 1 - e})+e*(bits+math.Log2(1-math.Exp2(-bits))) < equivocation {
			low = e
		} else {
			high = e
		}
	}
	return low
}
