package crowd

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/combin"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/theory"
)

// A Law is that of k distinct entries. It is the same as taking each by itself, with odds in
// proportion to its weight, given that k are taken.
type Law struct {
	k       int
	weights []float64
	// chances are those of taking each by itself. They add up to about k.
	chances []float64
	// ways[i*(k+1)+j] is the chance of then taking j of the entries from i on.
	ways []float64
	// LogTotal is that of the products of all sessions, in nats. It is -Inf if there are none.
	LogTotal float64
}

// Tilt returns the factor that makes odds of the weights at which about k are taken.
func Tilt(weights []float64, k float64) float64 {
	tilt := k / floats.Sum(weights)
	for range 60 {
		taken, slope := 0.0, 0.0
		for _, w := range weights {
			taken, slope = taken+tilt*w/(1+tilt*w), slope+tilt*w/((1+tilt*w)*(1+tilt*w))
		}
		if math.Abs(taken-k) < 0.1 {
			break
		}
		tilt *= math.Exp(max(-5, min((k-taken)/slope, 5)))
	}
	return tilt
}

// New takes weights that are not negative.
func New(weights []float64, k int) *Law {
	l := &Law{k: k, weights: weights, LogTotal: math.Inf(-1)}
	if floats.Count(func(w float64) bool { return w > 0 }, weights) < k {
		return l
	}
	tilt, n := Tilt(weights, float64(k)), len(weights)
	l.chances, l.ways = make([]float64, n), make([]float64, (n+1)*(k+1))
	l.ways[n*(k+1)], l.LogTotal = 1, -float64(k)*math.Log(tilt)
	for i, w := range slices.Backward(weights) {
		l.chances[i], l.LogTotal = tilt*w/(1+tilt*w), l.LogTotal+math.Log1p(tilt*w)
		copy(l.from(i), l.from(i+1))
		Include(l.from(i), l.chances[i])
	}
	l.LogTotal += math.Log(l.ways[k])
	return l
}

// Include updates the chances of taking 0, 1, 2 and so on, for one more entry with the given chance.
func Include(counts []float64, chance float64) {
	for j := len(counts) - 1; j > 0; j-- {
		counts[j] += chance * (counts[j-1] - counts[j])
	}
	counts[0] *= 1 - chance
}

func (l *Law) from(i int) []float64 { return l.ways[i*(l.k+1):][:l.k+1] }

// Draw returns entries in ascending order.
func (l *Law) Draw(rng *rand.Rand) (entries []int) {
	if l.k == 1 { // as in every release, so that a seed keeps its sessions
		return []int{schedule.Draw(l.weights, rng)}
	}
	for i := 0; len(entries) < l.k; i++ {
		if left := l.k - len(entries); len(l.weights)-i == left || rng.Float64()*l.from(i)[left] < l.chances[i]*l.from(i + 1)[left-1] {
			entries = append(entries, i)
		}
	}
	return entries
}

// LogProbability returns that of a session, in nats.
func (l *Law) LogProbability(entries []int) float64 {
	sum := -l.LogTotal
	for _, i := range entries {
		sum += math.Log(l.weights[i])
	}
	return sum
}

// Shares returns, for each entry, the probability that a session has it.
func (l *Law) Shares() []float64 {
	shares, before := make([]float64, len(l.weights)), make([]float64, l.k)
	before[0] = 1
	for i, chance := range l.chances {
		for j, way := range before {
			shares[i] += chance * way * l.from(i + 1)[l.k-1-j] / l.ways[l.k]
		}
		Include(before, chance)
	}
	return shares
}

// Entropy returns H(S), in bits.
func (l *Law) Entropy() float64 {
	if l.k == 1 {
		return theory.Entropy(l.weights)
	}
	nats := l.LogTotal
	for i, share := range l.Shares() {
		if share > 0 {
			nats -= share * math.Log(l.weights[i])
		}
	}
	return nats / math.Ln2
}

// Bits returns the logarithm of the number of sessions.
func (l *Law) Bits() float64 {
	return combin.LogGeneralizedBinomial(float64(len(l.weights)), float64(l.k)) / math.Ln2
}
