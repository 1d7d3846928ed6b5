package clocks

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
)

// maxDrift is the most by which two clocks may differ in speed: 100 ppm each, and some room.
const maxDrift = 250e-6

// A line is a lag or a clock's offset that drifts. Its value at time zero is in nanoseconds.
type line struct{ start, slope float64 }

func (l line) at(t time.Duration) time.Duration { return time.Duration(l.start + l.slope*float64(t)) }
func (l line) plus(o line) line                 { return line{l.start + o.start, l.slope + o.slope} }
func (l line) negated() line                    { return line{-l.start, -l.slope} }

// A peak is the lag at which one channel follows another.
type peak struct {
	middle line
	width  time.Duration
	// sigma is its height, or for a strong peak the number of fixes on it.
	sigma float64
	// strong is set if a good part of the cells follow, as through a visible relay.
	strong bool
}

// The grid on which a peak is refined: slabs of time, and bins of lag around the present line.
const slabs, zoomBins = 16, 128

// plain is the height, in σ, that chance does not reach among all the windows that are tried.
const plain = 6.5

var zoomWidths = [...]int{1, 2, 3, 4, 6, 8, 12, 16, 24, 32}

// refine follows the seed of a peak that is too faint for track, over more and more of the
// run. It returns the best line without drift, and one with drift if that is clearly
// better. Each step visits about work pairs of epochs. A seed may not hold up, since channels
// that fall silent in some sessions make the noise of the wide search uneven.
func (s *search) refine(a, b []time.Duration, from seed, work float64) (steady peak, drifting *peak, found bool) {
	whole := traffic.Span{Start: max(a[0], 0), End: min(a[len(a)-1], s.sessions[len(s.sessions)-1].End) + 1}
	p, bin := peak{middle: line{start: float64(from.lag)}, width: from.width, sigma: from.sigma}, max(from.width/8, s.bin/4)
	steady, held := zoom(traffic.Between(a, whole.Start, whole.End), b, whole, p.middle, bin, work, 0)
	ok := false
	if !held { // over the whole run, sessions with a peak and sessions with a dip can cancel
		own := traffic.Span{Start: max(from.during.Start, whole.Start), End: min(from.during.End, whole.End)}
		there, _ := zoom(traffic.Between(a, own.Start, max(own.Start, own.End)), b, own, p.middle, bin, work, 0)
		steady.middle, steady.width, held = p.middle, p.width, there.sigma > plain
	}
	for during := from.during; ; {
		during = traffic.Span{Start: max(during.Start, whole.Start), End: min(during.End, whole.End)}
		if p, ok = zoom(traffic.Between(a, during.Start, during.End), b, during, p.middle, bin, work, maxDrift); !ok || during == whole {
			break
		}
		length := during.End - during.Start
		during = traffic.Span{Start: during.Start - 3*length/2, End: during.End + 3*length/2}
	}
	// The peak shows in some sessions only, and a tilt through those can win by chance.
	const earned = 30
	if ok && p.sigma*p.sigma > 1.1*steady.sigma*steady.sigma+earned {
		drifting = &p
	}
	return steady, drifting, held || drifting != nil
}

// zoom finds the best tilt and window near a line. It fails if the peak is lost in the noise.
func zoom(a, b []time.Duration, during traffic.Span, around line, bin time.Duration, work, drift float64) (best peak, ok bool) {
	length := during.End - during.Start
	if len(a) == 0 || length < slabs {
		return best, false
	}
	perEpoch := 1 + float64(len(traffic.Between(b, during.Start, during.End)))/float64(length)*float64(zoomBins*bin)
	stride := 1 + int(float64(len(a))*perEpoch/work)
	var counts [slabs][zoomBins]float64
	for i := 0; i < len(a); i += stride {
		slab, low := min(int((a[i]-during.Start)/(length/slabs)), slabs-1), a[i]+around.at(a[i])-zoomBins/2*bin
		first, _ := slices.BinarySearch(b, low)
		for k := first; k < len(b) && b[k] < low+zoomBins*bin; k++ {
			counts[slab][(b[k]-low)/bin]++
		}
	}
	const room = zoomBins / 4 // for the tilt, on either side
	mid := during.Start + length/2
	for step := range 2*room + 1 {
		tilt := (step + 1) / 2 * (1 - step%2*2) // 0, -1, 1, -2 and so on, in bins at the ends
		slope := float64(tilt) * float64(bin) / float64(length/2)
		if math.Abs(around.slope+slope) > drift {
			continue
		}
		var sum [zoomBins - 2*room]float64
		for slab := range counts {
			floats.Add(sum[:], counts[slab][room+int(math.Round(float64(tilt*(2*slab+1-slabs))/slabs)):][:len(sum)])
		}
		low, width, sigma := highestWindow(sum[:])
		if tilt != 0 && sigma < best.sigma+0.5+0.003*best.sigma && best.middle.slope == around.slope || sigma <= best.sigma {
			continue // a drift must earn its place
		}
		offset := float64(bin) * (float64(low-room) + float64(width)/2)
		best = peak{middle: around.plus(line{offset - slope*float64(mid), slope}), width: time.Duration(width) * bin, sigma: sigma}

	}
	return best, best.sigma > 4.5
}

// highestWindow measures against the median bin.
func highestWindow(counts []float64) (low, width int, sigma float64) {
	level := correlogram.Median(slices.Clone(counts))
	for _, w := range zoomWidths {
		sum := floats.Sum(counts[:w-1])
		for i := 0; i+w <= len(counts); i++ {
			sum += counts[i+w-1]
			if s := (sum - level*float64(w)) / math.Sqrt((level+0.5)*float64(w)); s > sigma {
				low, width, sigma = i, w, s
			}
			sum -= counts[i]
		}
	}
	return low, width, sigma
}
