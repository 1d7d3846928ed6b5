package clocks

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
)

// outliers is the share of a pair's samples that may lie anywhere.
const outliers = 0.1

// A lineFit looks for parallel lines through samples: one for each direction in which cells flow.
type lineFit struct {
	// lines is the most that there can be, and apart the least distance between two.
	lines int
	apart time.Duration
	// drifts is set unless the two channels' clocks run at the same speed.
	drifts bool
}

// peaks returns a sharp peak for each line, the one with the most samples first.
func (f lineFit) peaks(samples []sample) (peaks []peak) {
	groups := f.inliers(samples, 0)
	slope := 0.0
	if f.drifts {
		groups = f.consensus(samples, groups)
		slope = commonSlope(groups)
	}
	for _, group := range groups {
		stray := len(group) < 3 && float64(len(group)) <= outliers*float64(len(groups[0]))
		if !stray {
			peaks = append(peaks, peakThrough(group, slope))
		}
	}
	return peaks
}

// peakThrough returns the line of a given slope through the middle of some samples.
func peakThrough(samples []sample, slope float64) peak {
	starts := make([]float64, len(samples))
	for i, s := range samples {
		starts[i] = float64(s.lag) - slope*float64(s.at)
	}
	return peak{middle: line{correlogram.Median(starts), slope}, width: medianWidth(samples), samples: samples}
}

func medianWidth(samples []sample) time.Duration {
	widths := make([]float64, len(samples))
	for i, s := range samples {
		widths[i] = float64(s.width)
	}
	return time.Duration(correlogram.Median(widths))
}

// consensus is RANSAC: it tries the slopes between random pairs of samples. A slope must explain
// clearly more than the level groups do, since lags also change when the direction of the traffic does.
func (f lineFit) consensus(samples []sample, level [][]sample) [][]sample {
	const tries = 300 // which all miss a line of a sixth of the samples less than once in 1000 times
	tolerance := toleranceOf(samples)
	best := level
	toBeat := support(level, 0, tolerance) + outliers*float64(len(samples))
	rng := rand.New(rand.NewPCG(1, 1))
	for try := 0; try < tries && toBeat < float64(len(samples)); try++ {
		x := samples[rng.IntN(len(samples))]
		y := samples[rng.IntN(len(samples))]
		slope := float64(y.lag-x.lag) / float64(y.at-x.at)
		if x.at == y.at || math.Abs(slope) > maxDrift {
			continue
		}
		groups := f.inliers(samples, slope)
		score := support(groups, slope, tolerance)
		if score > toBeat {
			best = groups
			toBeat = score
		}
	}
	return best
}

// support is the score of MSAC: a sample counts as 1 on its line, and as less the farther it is off.
// A plain count would be as high for a line that slants from one direction's samples to the other's.
func support(groups [][]sample, slope float64, tolerance time.Duration) (score float64) {
	for _, group := range groups {
		fitted := peakThrough(group, slope).middle
		for _, s := range group {
			off := float64(s.lag-fitted.at(s.at)) / float64(tolerance)
			score += 1 - off*off
		}
	}
	return score
}

// toleranceOf returns the range within which the samples of one line lie.
func toleranceOf(samples []sample) time.Duration { return max(medianWidth(samples), pairs.Forwarding) }

// inliers returns the largest groups of samples that lie on lines of the given slope.
func (f lineFit) inliers(samples []sample, slope float64) (groups [][]sample) {
	tolerance := toleranceOf(samples)
	start := func(s sample) time.Duration { return s.lag - time.Duration(slope*float64(s.at)) }
	rest := slices.SortedFunc(slices.Values(samples), func(x, y sample) int { return cmp.Compare(start(x), start(y)) })
	for len(groups) < f.lines && len(rest) > 0 {
		group := slices.Clone(densest(rest, tolerance, start))
		groups = append(groups, group)
		middle := start(group[len(group)/2])
		rest = slices.DeleteFunc(rest, func(s sample) bool { return (start(s) - middle).Abs() <= max(f.apart, tolerance) })
	}
	return groups
}

// commonSlope returns the least-squares slope within the groups, as in an analysis of covariance.
// It is zero if a t-test finds that it could be noise.
func commonSlope(groups [][]sample) float64 {
	// leastNoise stands in where few samples happen to agree: the error of the middle of a narrowest window.
	const leastNoise = float64(narrowest) / 6
	var timeSquares, lagSquares, products float64
	freedom := -1.0 // for the slope
	for _, group := range groups {
		var meanTime, meanLag float64
		for _, s := range group {
			meanTime += float64(s.at) / float64(len(group))
			meanLag += float64(s.lag) / float64(len(group))
		}
		for _, s := range group {
			x := float64(s.at) - meanTime
			y := float64(s.lag) - meanLag
			timeSquares += x * x
			lagSquares += y * y
			products += x * y
		}
		freedom += float64(len(group) - 1)
	}
	if freedom < 1 || timeSquares == 0 {
		return 0
	}
	slope := products / timeSquares
	variance := max((lagSquares-slope*products)/freedom, leastNoise*leastNoise)
	standardError := math.Sqrt(variance / timeSquares)
	if math.Abs(slope) < significant*standardError {
		return 0
	}
	return slope
}
