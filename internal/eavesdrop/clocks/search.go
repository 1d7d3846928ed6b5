package clocks

import (
	"cmp"
	"math"
	"math/cmplx"
	"slices"
	"sync"
	"time"

	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// The wide search cross-correlates counts in coarse bins by FFT, a block at a time. Within one
// block, the largest drift smears a peak over less than two bins.
const (
	transformSize = 8192
	widestLag     = 1024 // bins, either way
	// blockBins leaves enough zeros that the circular correlation does not wrap around.
	blockBins = transformSize - widestLag
	finestBin = time.Millisecond
	// mostBlocks and mostCorrelations bound the work. Later parts of a long run only refine a peak.
	mostBlocks       = 100
	mostCorrelations = 60_000
	// widestCandidate is in bins. The widths double from one.
	widestCandidate = 32
	candidateWidths = 6
	// directions is the number of peaks that a pair's own links can give.
	directions = 2
)

// A candidate is a coarse peak of the lag from one channel to another, seen during some time.
type candidate struct {
	during     traffic.Span
	lag, width time.Duration
	sigma      float64
	// summed is set if it comes from several blocks together.
	summed bool
}

// A correlation is the excess of coincidences at each lag from -widestLag on, and what
// independent channels give at any one lag.
type correlation struct {
	excess   []float64
	expected float64
}

// search returns the significant peaks of each of some pairs, the highest first.
func (a *aligner) search(searched []int) [][]candidate {
	found := make([][]candidate, len(searched))
	start := a.end
	var nodes topology.Set
	for _, p := range searched {
		pair := &a.All[p]
		nodes.Add(pair.From, pair.To)
		start = min(start, max(a.channels[pair.From].epochs[0], 0))
		a.bin = max(a.bin, a.binFor(p))
	}
	if start == a.end {
		return found
	}
	length := blockBins * a.bin
	blocks := min(int((a.end-start)/length)+1, mostBlocks, 1+mostCorrelations/len(searched))
	threshold := correlogram.Threshold(len(searched) * (blocks + 1) * 2 * widestLag * candidateWidths)

	members := nodes.Members()
	spectra := make([]spectrum, len(a.channels))
	totals := make([]correlation, len(searched))
	during := traffic.Span{End: start}
	for range blocks {
		during = traffic.Span{Start: during.End, End: during.End + length}
		withFFT(len(members), func(i int, fft *fourier.FFT) {
			spectra[members[i]] = spectrumOf(a.channels[members[i]].binned(during.Start, a.bin, blockBins, line{}), fft)
		})
		withFFT(len(searched), func(i int, fft *fourier.FFT) {
			pair := &a.All[searched[i]]
			c := crossCorrelate(spectra[pair.From], spectra[pair.To], fft)
			totals[i].add(c)
			found[i] = append(found[i], a.candidates(c, during, threshold)...)
		})
	}
	for i := range found {
		if blocks > 1 {
			found[i] = append(found[i], a.candidates(totals[i], traffic.Span{Start: start, End: during.End}, threshold)...)
		}
		slices.SortStableFunc(found[i], func(x, y candidate) int { return cmp.Compare(y.sigma, x.sigma) })
	}
	return found
}

// binFor returns a bin with which the search reaches every lag that a pair can have, with room for a
// wide peak there: the offsets of two clocks, the links' delay, and a relay's deadline.
func (a *aligner) binFor(p int) time.Duration {
	const deadlinesInCorrelogram = 4
	pair := &a.All[p]
	delay := max(pair.Origin, a.All[pair.Reverse].Origin)
	farthest := 2*traffic.MaxOffset + delay + correlogram.Edge(a.Bins)/deadlinesInCorrelogram
	return max(finestBin, farthest/(widestLag-2*widestCandidate), a.Blur(pair.From), a.Blur(pair.To))
}

var transforms = sync.Pool{New: func() any { return fourier.NewFFT(transformSize) }}

// withFFT is parallel.For with a transform of its own for each call.
func withFFT(n int, work func(i int, fft *fourier.FFT)) {
	parallel.For(n, func(i int) {
		fft := transforms.Get().(*fourier.FFT)
		defer transforms.Put(fft)
		work(i, fft)
	})
}

// A spectrum is that of a series' excess. It is empty for a silent one.
type spectrum struct {
	coefficients []complex128
	mean         []float64
}

func spectrumOf(s series, fft *fourier.FFT) spectrum {
	if floats.Sum(s.mean) == 0 {
		return spectrum{}
	}
	padded := make([]float64, transformSize)
	copy(padded, s.excess)
	return spectrum{fft.Coefficients(nil, padded), s.mean}
}

func crossCorrelate(from, to spectrum, fft *fourier.FFT) correlation {
	if from.coefficients == nil || to.coefficients == nil {
		return correlation{}
	}
	product := make([]complex128, len(from.coefficients))
	for k := range product {
		product[k] = cmplx.Conj(from.coefficients[k]) * to.coefficients[k] / transformSize
	}
	circular := fft.Sequence(nil, product)
	negative, positive := circular[transformSize-widestLag:], circular[:widestLag]
	return correlation{slices.Concat(negative, positive), floats.Dot(from.mean, to.mean)}
}

func (c *correlation) add(other correlation) {
	if other.excess == nil {
		return
	}
	if c.excess == nil {
		c.excess = make([]float64, len(other.excess))
	}
	floats.Add(c.excess, other.excess)
	c.expected += other.expected
}

// candidates returns up to one peak for each direction. It overwrites the correlation.
func (a *aligner) candidates(c correlation, during traffic.Span, threshold float64) (found []candidate) {
	for c.expected > 0 && len(found) < directions {
		best := c.highest()
		if best.sigma < threshold {
			break
		}
		lowest := time.Duration(best.low-widestLag) * a.bin
		width := time.Duration(best.bins) * a.bin
		found = append(found, candidate{
			during: during,
			lag:    lowest + (width-a.bin)/2,
			width:  width,
			sigma:  best.sigma,
			summed: during.End-during.Start > blockBins*a.bin,
		})
		low, high := best.skirts(len(c.excess))
		clear(c.excess[low:high])
	}
	return found
}

// A window is some adjacent bins of lag, and its height.
type window struct {
	low, bins int
	sigma     float64
}

// skirts returns the bins that the window's peak may reach: two widths on either side for the
// tail of a mix or a queue, and the two bins that drift smears.
func (w window) skirts(lags int) (low, high int) {
	reach := 2*w.bins + 2
	return max(w.low-reach, 0), min(w.low+w.bins+reach, lags)
}

// highest is a bank of boxcar filters with a constant false-alarm rate: the noise is measured at
// the other lags, so it holds for every kind of schedule.
func (c *correlation) highest() (best window) {
	for bins := 1; bins <= widestCandidate; bins *= 2 {
		sums := movingSums(c.excess, bins)
		w := window{low: floats.MaxIdx(sums), bins: bins}
		low, high := w.skirts(len(sums))
		expected := c.expected * float64(bins)
		noise := noiseOf(slices.Concat(sums[:low], sums[high:]), bins, expected)
		w.sigma = correlogram.Deviation(expected+sums[w.low], expected) / noise
		if w.sigma > best.sigma {
			best = w
		}
	}
	return best
}

// noiseOf bounds the standard deviation of moving sums from above, in units of Poisson's.
func noiseOf(sums []float64, bins int, expected float64) float64 {
	const (
		standardErrors = 3
		// least keeps a regular schedule, whose counts hardly vary, from making much of a few cells.
		least = 0.5
	)
	measured := math.Sqrt(floats.Dot(sums, sums) / float64(len(sums)) / expected)
	independent := float64(len(sums)) / float64(bins)
	relativeError := 1 / math.Sqrt(2*independent)
	return max(measured*(1+standardErrors*relativeError), least)
}

// movingSums returns the sum of each run of so many values.
func movingSums(values []float64, n int) []float64 {
	sums := make([]float64, len(values)-n+1)
	sums[0] = floats.Sum(values[:n])
	for i := 1; i < len(sums); i++ {
		sums[i] = sums[i-1] - values[i-1] + values[i+n-1]
	}
	return sums
}
