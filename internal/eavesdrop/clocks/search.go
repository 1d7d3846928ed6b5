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
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/parallel"
)

// The wide search correlates counts in coarse bins, a block at a time. Within one block
// no drift that is allowed smears a peak by much.
const (
	transformSize = 8192
	widestLag     = 1024 // bins, either way
	blockBins     = transformSize - widestLag
	// mostBlocks and mostProducts bound the search. Later parts of a long run only refine it.
	mostBlocks, mostProducts = 100, 60_000
	// Beyond mostSearched pairs, only neighbours are searched.
	mostSearched = 200
)

var seedWidths = [...]int{1, 2, 4, 8, 16, 32}

// A seed is a coarse peak of the lag from one channel to another, seen during some time.
type seed struct {
	during     traffic.Span
	lag, width time.Duration
	sigma      float64
	// summed is set if it comes from all blocks together.
	summed bool
}

// A search looks for the lags at which channels follow each other, whatever their clocks.
type search struct {
	*pairs.Set
	epochs   [][]time.Duration
	sessions []traffic.Span
	bin      time.Duration
	// searched holds one direction of each pair.
	searched []int
}

func newSearch(m *pairs.Set, epochs [][]time.Duration, sessions []traffic.Span) *search {
	s := &search{Set: m, epochs: epochs, sessions: sessions, bin: time.Millisecond}
	for p := 0; p < len(m.All); p += 2 {
		if forth, back := &m.All[p], &m.All[p+1]; (len(m.All) <= 2*mostSearched || forth.Adjacent() || back.Adjacent()) && !forth.Locked && len(epochs[forth.From]) > 0 && len(epochs[forth.To]) > 0 {
			s.searched = append(s.searched, p)
			s.bin = max(s.bin, (2*traffic.MaxOffset+max(forth.Origin, back.Origin)+correlogram.Edge(m.Bins)/4)/(widestLag-64), m.Channels[forth.From].Tick, m.Channels[forth.To].Tick)
		}
	}
	return s
}

// A block is the spectrum of one channel's counts, less each session's mean, and those means.
type block struct {
	spectrum []complex128
	means    []float64
}

func (s *search) transform(id int, start time.Duration, fft *fourier.FFT) (b block) {
	end := start + blockBins*s.bin
	epochs := traffic.Between(s.epochs[id], start, end)
	if len(epochs) == 0 {
		return b
	}
	counts := make([]float64, transformSize)
	for _, at := range epochs {
		counts[(at-start)/s.bin]++
	}
	b.means = make([]float64, transformSize)
	for _, session := range s.sessions {
		if first, last := max(session.Start-start, 0)/s.bin, (min(session.End, end)-start)/s.bin; first < last {
			floats.AddConst(floats.Sum(counts[first:last])/float64(last-first), b.means[first:last])
		}
	}
	floats.Sub(counts, b.means)
	b.spectrum = fft.Coefficients(nil, counts)
	return b
}

// seeds returns each searched pair's significant peaks, the strongest first.
func (s *search) seeds() [][]seed {
	start, end := time.Duration(math.MaxInt64), s.sessions[len(s.sessions)-1].End
	for _, p := range s.searched {
		start = min(start, max(s.epochs[s.All[p].From][0], 0))
	}
	found, sums, expected := make([][]seed, len(s.searched)), make([][]float64, len(s.searched)), make([]float64, len(s.searched))
	if len(s.searched) == 0 || start >= end {
		return found
	}
	length := blockBins * s.bin
	blocks := min(int((end-start)/length)+1, mostBlocks, 1+mostProducts/len(s.searched))
	threshold := correlogram.Threshold(len(s.searched)*(blocks+1)*2*widestLag*len(seedWidths)) + 0.3
	transforms := sync.Pool{New: func() any { return fourier.NewFFT(transformSize) }}
	withFFT := func(n int, work func(int, *fourier.FFT)) {
		parallel.For(n, func(i int) {
			fft := transforms.Get().(*fourier.FFT)
			work(i, fft)
			transforms.Put(fft)
		})
	}
	for n := range time.Duration(blocks) {
		during, spectra := traffic.Span{Start: start + n*length, End: start + (n+1)*length}, make([]block, len(s.epochs))
		withFFT(len(spectra), func(id int, fft *fourier.FFT) { spectra[id] = s.transform(id, during.Start, fft) })
		withFFT(len(s.searched), func(i int, fft *fourier.FFT) {
			a, b := spectra[s.All[s.searched[i]].From], spectra[s.All[s.searched[i]].To]
			if a.spectrum == nil || b.spectrum == nil {
				return
			}
			excess, mean := crossCorrelate(a.spectrum, b.spectrum, fft), floats.Dot(a.means, b.means)
			if sums[i] == nil {
				sums[i] = make([]float64, len(excess))
			}
			floats.Add(sums[i], excess)
			found[i], expected[i] = append(found[i], s.peaks(excess, mean, during, threshold)...), expected[i]+mean
		})
	}
	for i := range found {
		found[i] = append(found[i], s.peaks(sums[i], expected[i], traffic.Span{Start: start, End: start + time.Duration(blocks)*length}, threshold)...)
		slices.SortStableFunc(found[i], func(a, b seed) int { return cmp.Compare(b.sigma, a.sigma) })
	}
	return found
}

// crossCorrelate returns the excess at each lag, from -widestLag on.
func crossCorrelate(a, b []complex128, fft *fourier.FFT) []float64 {
	product := make([]complex128, len(a))
	for k := range product {
		product[k] = cmplx.Conj(a[k]) * b[k] / transformSize
	}
	circular := fft.Sequence(nil, product)
	return slices.Concat(circular[transformSize-widestLag:], circular[:widestLag])
}

// peaks returns up to two, one for each direction. It alters excess. The noise is measured
// at the other lags, so it holds for every kind of schedule.
func (s *search) peaks(excess []float64, expected float64, during traffic.Span, threshold float64) (found []seed) {
	for len(found) < 2 && expected > 0 {
		cumulative := floats.CumSum(make([]float64, len(excess)+1), append([]float64{0}, excess...))
		var best seed
		var place, bins int
		for _, width := range seedWidths {
			sums := floats.SubTo(make([]float64, len(excess)+1-width), cumulative[width:], cumulative[:len(cumulative)-width])
			at := floats.MaxIdx(sums)
			before, after := sums[:max(at-2*width-8, 0)], sums[min(at+2*width+8, len(sums)):]
			mean := expected * float64(width)
			spread := math.Sqrt((floats.Dot(before, before) + floats.Dot(after, after)) / float64(len(before)+len(after)) / mean)
			// Few windows of this width are independent, so their spread is itself uncertain.
			spread = max(spread*(1+4*math.Sqrt(float64(width)/float64(4*len(sums)))), 0.5)
			if sigma := correlogram.Deviation(mean+sums[at], mean) / spread; sigma > best.sigma {
				best = seed{during, time.Duration(2*(at-widestLag)+width-1) * s.bin / 2, time.Duration(width) * s.bin, sigma, during.End-during.Start > blockBins*s.bin}
				place, bins = at, width
			}
		}
		if best.sigma < threshold {
			break
		}
		found = append(found, best)
		clear(excess[max(place-bins-2, 0):min(place+3*bins+2, len(excess))])
	}
	return found
}
