package verdict

import (
	"cmp"
	"fmt"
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
	// mostRise is the rise in α from which the attacker counts as blind.
	mostRise = 0.1
	maxLeaks = 12
)

func (s *scorer) tooShort() bool {
	var epochs []int
	for _, session := range s.Result.Sessions {
		epochs = append(epochs, session.Epochs)
	}
	slices.Sort(epochs)
	return len(epochs) == 0 || epochs[len(epochs)/2] < fewestEpochs
}

func (s *scorer) verdict(a *summary.Anonymity) *summary.Verdict {
	s.hidden = s.Pairs(Hidden)
	leaks, coupled := s.unexplained()
	v := &summary.Verdict{Result: summary.Leak, Leaks: describe(leaks), Missing: []string{}, Warnings: s.warnings(a, coupled)}
	n := float64(len(s.Result.Sessions))
	if s.Summary != nil {
		s.behind = s.Summary.Behind(s.Network)
	}
	// Nodes that are far behind send when their turn on a core comes, which ties them to each other.
	names := s.Network.Names(s.behind)
	overload := len(names) > 0 && !slices.ContainsFunc(leaks, func(d attacker.Dependence) bool {
		return !slices.Contains(names, d.From) && !slices.Contains(names, d.To)
	})
	switch {
	case overload && n > 0:
		v.Result, v.Reason, v.Missing = summary.Inconclusive, "the host shaped the traffic, so a leak can be neither found nor ruled out", s.uncaptured()
		for _, line := range v.Leaks[:min(len(v.Leaks), 3)] {
			v.Missing = append(v.Missing, "a leak, or the overload: "+line)
		}
		v.Leaks = []string{}
	// Without a leak, a gain of g bits has a probability of at most 2^-g.
	case a != nil && s.gain/s.repeats > enoughBits && s.gain/n > leastDrop*s.entropy:
		v.Reason = fmt.Sprintf("the eavesdropper learned %.2f bits more of each session than the plan allows", s.gain/n)
		if len(leaks) == 0 && len(s.hidden) > 0 {
			v.Leaks = describe([]attacker.Dependence{s.hidden[0].Dependence})
		}
	case len(leaks) > 0:
		v.Reason = "channels that should be independent are not"
	case taught(a):
		v.Reason, v.Leaks = fmt.Sprintf("the learning attacker guesses sessions better than the plan allows, with %.0f bits of evidence", a.Learned.Evidence), a.Learned.Cues
	case n == 0:
		v.Result, v.Reason = summary.TooLittleData, "the capture covers no session"
	default:
		s.earn(a, v)
	}
	return v
}

// earn decides among the verdicts for a run in which no leak was found.
func (s *scorer) earn(a *summary.Anonymity, v *summary.Verdict) {
	missing, n := s.uncaptured(), len(s.Result.Sessions)
	if len(missing) == 0 && s.tooShort() {
		v.Result, v.Reason = summary.TooLittleData, fmt.Sprintf("a typical channel has under %d epochs in a session; use a longer --duration", fewestEpochs)
		return
	}
	if len(missing) == 0 {
		missing, v.Sensitivity = s.untested()
		// A mix is planned as visible, and is there to make the attacker do worse.
		missing.add(outdone(a) && -s.gain/float64(n) > mostRise*s.entropy && !s.Network.HasMix(),
			"the eavesdropper could not follow links that the plan gives away, so it could have missed a leak too; use a longer --duration, and keep the clocks within 250 ms")
	}
	if ahead(a, suspectBits) {
		missing.add(true, "the learning attacker is ahead of the plan by %.1f of the %.0f bits that make a leak; three times the sessions should settle it", a.Learned.Evidence, enoughBits)
	}
	switch v.Result = summary.NoLeak; {
	case len(missing) > 0:
		v.Result, v.Reason, v.Missing = summary.Inconclusive, "no leak was found, but this capture could hide one", missing
	case a == nil:
		v.Reason = "no channel depends on another beyond the plan; with one session in the prior there is no anonymity to measure"
	case a.High-a.Low > widestInterval || n < 3:
		v.Result, v.Reason = summary.TooLittleData, fmt.Sprintf("no leak was found, but measuring anonymity takes more sessions than %d; raise --sessions", n)
		if n < len(s.Draws) {
			v.Reason = fmt.Sprintf("no leak was found, but the capture covers only %d of the %d sessions; give all its files with --capture, or raise --max-capture", n, len(s.Draws))
		}
	default:
		v.Reason = "the eavesdropper learned no more than the plan allows"
	}
}

// outdone reports whether the attacker did worse than the plan assumes.
func outdone(a *summary.Anonymity) bool { return a != nil && a.Low > a.Planned+leastDrop }

// unexplained returns the dependences that no true fragment accounts for.
func (s *scorer) unexplained() (leaks, coupled []attacker.Dependence) {
	for i := range s.Result.Sessions {
		session := &s.Result.Sessions[i]
		for _, found := range session.Found {
			if kind, _ := s.Classify(session, found); kind == Hidden && !found.Host {
				leaks = append(leaks, found)
			} else if kind != Visible {
				coupled = append(coupled, found)
			}
		}
	}
	for _, pair := range s.hidden {
		if pair.Strength() > s.Result.Threshold {
			leaks = append(leaks, pair.Dependence)
		}
	}
	return leaks, coupled
}

// describe names each pair once, at its strongest.
func describe(found []attacker.Dependence) []string {
	slices.SortStableFunc(found, func(a, b attacker.Dependence) int { return cmp.Compare(b.Strength(), a.Strength()) })
	lines, named := []string{}, map[[2]string]bool{}
	for _, d := range found {
		if pair := [2]string{d.From, d.To}; !named[pair] && len(lines) < maxLeaks {
			named[pair] = true
			low, high := d.Lags()
			verb, test := "follows", ""
			if d.Sigma < 0 {
				verb = "avoids"
			}
			if d.Test != attacker.Coincidences {
				test = ", by its " + string(d.Test) + " on the grid"
			}
			lines = append(lines, fmt.Sprintf("%s %s %s at a lag of %v to %v%s (%.1f σ)", d.To, verb, d.From, low, high, test, d.Strength()))
		}
	}
	return lines
}

func (s *scorer) warnings(a *summary.Anonymity, coupled []attacker.Dependence) []string {
	warnings := notes{}
	warn := warnings.add
	r, seconds := s.Result, 0.0
	for _, session := range r.Sessions {
		seconds += session.Seconds
	}
	warn(len(r.Sessions) < len(s.Draws), "the capture covers %d of the %d sessions", len(r.Sessions), len(s.Draws))
	warn(r.Stalled > 0.05*seconds, "for %.1f of %.1f s all channels were silent together, through stalls or gaps in the capture; that time was left out", r.Stalled, seconds)
	warn(outdone(a) && !s.tooShort(), "the eavesdropper did worse than the plan assumes, so the measured anonymity flatters the network; a longer --duration shows more")
	if lines := describe(coupled); len(lines) > 0 {
		warn(true, "some channels depend on each other in the way of processes that share a host, which is no leak: %s", lines[0])
	}
	for _, c := range r.Channels {
		warn(slices.ContainsFunc(c.Sizes, func(size int) bool { return size != wire.CellSize }), "%s has packets of %v bytes, and a cell has %d", c.Node, c.Sizes, wire.CellSize)
	}
	return warnings
}
