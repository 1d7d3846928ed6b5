package verdict

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/pkg/wire"
)

const (
	// fewestEpochs on a typical channel let even a visible link go unnoticed.
	fewestEpochs = 100
	// widestInterval is the widest that still says something.
	widestInterval = 0.4
	// leastDrop is the least fall in α that is called a leak by itself.
	leastDrop = 0.02
	maxLeaks  = 12
)

func (s *scorer) tooShort() bool {
	var epochs []int
	for _, session := range s.Result.Sessions {
		epochs = append(epochs, session.Epochs)
	}
	slices.Sort(epochs)
	return len(epochs) == 0 || epochs[len(epochs)/2] < fewestEpochs
}

// verdict takes the bits that the attacker gained over the plan, in all sessions
// together. Without a leak, a gain of g bits has a probability of at most 2^-g.
func (s *scorer) verdict(a *summary.Anonymity, gain float64) *summary.Verdict {
	s.hidden, s.untested = s.Pairs(Hidden)
	leaks, coupled := s.unexplained()
	v := &summary.Verdict{Result: summary.NoLeak, Leaks: describe(leaks), Warnings: s.warnings(a, coupled)}
	n := len(s.Result.Sessions)
	fallen := a != nil && gain > -math.Log2(attacker.FalseAlarm) && gain/float64(n) > leastDrop*s.entropy
	switch {
	case fallen:
		v.Result, v.Reason = summary.Leak, fmt.Sprintf("the eavesdropper learned %.2f bits more of each session than the plan allows", gain/float64(n))
		if len(leaks) == 0 && len(s.hidden) > 0 {
			v.Leaks = describe([]attacker.Dependence{s.hidden[0].Dependence})
		}
	case len(leaks) > 0:
		v.Result, v.Reason = summary.Leak, "channels that should be independent are not"
	case n == 0:
		v.Result, v.Reason = summary.TooLittleData, "the capture covers no session"
	case s.tooShort():
		v.Result, v.Reason = summary.TooLittleData, fmt.Sprintf("a typical channel has under %d epochs in a session; use a longer --duration", fewestEpochs)
	case a == nil:
		v.Reason = "no channel depends on another beyond the plan; with one session in the prior there is no anonymity to measure"
	case a.High-a.Low > widestInterval || n < 3:
		v.Result, v.Reason = summary.TooLittleData, fmt.Sprintf("no leak was found, but measuring anonymity takes more sessions than %d; raise --sessions", n)
	default:
		v.Reason = "the eavesdropper learned no more than the plan allows"
	}
	return v
}

// unexplained returns the dependences that no true fragment accounts for.
func (s *scorer) unexplained() (leaks, coupled []attacker.Dependence) {
	for i := range s.Result.Sessions {
		session := &s.Result.Sessions[i]
		for _, found := range session.Found {
			if kind, _ := s.Classify(session, found); kind == Hidden {
				leaks = append(leaks, found)
			} else if kind == Unrelated {
				coupled = append(coupled, found)
			}
		}
	}
	for _, pair := range s.hidden {
		if pair.Sigma > s.Result.Threshold {
			leaks = append(leaks, pair.Dependence)
		}
	}
	return leaks, coupled
}

// describe names each pair once, at its strongest.
func describe(found []attacker.Dependence) []string {
	slices.SortStableFunc(found, func(a, b attacker.Dependence) int { return cmp.Compare(b.Sigma, a.Sigma) })
	lines, named := []string{}, map[[2]string]bool{}
	for _, d := range found {
		if pair := [2]string{d.From, d.To}; !named[pair] && len(lines) < maxLeaks {
			named[pair] = true
			low, high := d.Lags()
			lines = append(lines, fmt.Sprintf("%s follows %s at a lag of %v to %v (%.1f σ)", d.To, d.From, low, high, d.Sigma))
		}
	}
	return lines
}

func (s *scorer) warnings(a *summary.Anonymity, coupled []attacker.Dependence) []string {
	warnings := []string{}
	warn := func(applies bool, format string, args ...any) {
		if applies {
			warnings = append(warnings, fmt.Sprintf(format, args...))
		}
	}
	r, seconds := s.Result, 0.0
	for _, session := range r.Sessions {
		seconds += session.Seconds
	}
	warn(len(r.Sessions) < len(s.Draws), "the capture covers %d of the %d sessions", len(r.Sessions), len(s.Draws))
	warn(r.Stalled > 0.05*seconds, "for %.1f of %.1f s all channels were silent together, through stalls or gaps in the capture; that time was left out", r.Stalled, seconds)
	warn(s.untested > 0, "%d pairs of periodic channels were not tested for leaks, because their phases are locked with or without one", s.untested)
	warn(a != nil && a.Low > a.Planned+leastDrop && !s.tooShort(), "the eavesdropper did worse than the plan assumes, so the measured anonymity flatters the network; observe for longer, and check that the capture has every channel")
	if lines := describe(coupled); len(lines) > 0 {
		warn(true, "channels that share no path depend on each other, as processes that compete for a core do: %s", lines[0])
	}
	for _, c := range r.Channels {
		warn(slices.ContainsFunc(c.Sizes, func(size int) bool { return size != wire.CellSize }), "%s has packets of %v bytes, and a cell has %d", c.Node, c.Sizes, wire.CellSize)
	}
	return warnings
}
