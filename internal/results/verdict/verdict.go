package verdict

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/pkg/wire"
)

const (
	// fewestEpochs on a typical channel let even a visible link go unnoticed.
	fewestEpochs = 100
	// widestInterval is the widest that still says something.
	widestInterval = 0.4
	// notable is the p-value from which a run is worth repeating with more sessions.
	notable  = 0.01
	maxLeaks = 12
)

func (j *Judgement) tooShort() bool {
	var epochs []int
	for _, session := range j.Result.Sessions {
		if session.Epochs > 0 {
			epochs = append(epochs, session.Epochs)
		}
	}
	slices.Sort(epochs)
	return len(epochs) == 0 || epochs[len(epochs)/2] < fewestEpochs
}

func (j *Judgement) decide() {
	v, dependent := j.Verdict, j.dependent()
	var behind []topology.ID
	if j.Summary != nil {
		if behind = j.Summary.Behind(j.Network); len(dependent) > 0 {
			behind = j.Summary.Strained(j.Network)
		}
	}
	// Nodes that are behind send when their turn on a core comes, which ties them to each other.
	names := j.Network.Names(behind)
	overload := len(names) > 0 && !slices.ContainsFunc(dependent, func(d measure.Dependence) bool {
		return !slices.Contains(names, d.From) && !slices.Contains(names, d.To)
	})
	switch v.Result, v.Coupling, v.Warnings = summary.Leak, j.coupling(), j.warnings(); {
	case len(j.Result.Sessions) == 0:
		v.Result, v.Reason = summary.TooLittleData, "the capture covers no session"
	case j.test.Leak():
		j.explain()
	case overload:
		v.Result, v.Reason, v.Missing = summary.Inconclusive, "the host shaped the traffic, so a leak can be neither found nor ruled out", j.uncaptured(behind)
		for _, d := range dependent[:min(len(dependent), 3)] {
			v.Missing = append(v.Missing, "a leak, or the overload: "+d.String())
		}
	case len(dependent) > 0:
		v.Reason = "channels that should be independent are not"
	default:
		j.earn(behind)
	}
	for i := 0; i < len(dependent) && !overload; i++ {
		j.name(dependent[i])
	}
	if j.Anonymity != nil && j.tooShort() {
		j.Anonymity.Low = 0 // a longer look could find anything
	}
}

// explain names the cue in which the truth stands out, and the subjects that add most to it.
func (j *Judgement) explain() {
	const leastSigma = 2
	o := j.test
	sigma := func(t learner.Test) float64 { return o.Sigma(o.Totals, t) }
	j.Verdict.Reason = fmt.Sprintf("the capture depends on the secret (p = %.2g): %s", o.P, o.Describe(o.Strongest, sigma(o.Strongest)))
	parts, sign := o.Parts(o.Strongest), math.Copysign(1, sigma(o.Strongest))
	slices.SortStableFunc(parts, func(a, b learner.Test) int { return cmp.Compare(sign*sigma(b), sign*sigma(a)) })
	for i, t := range parts[:min(len(parts), maxLeaks)] {
		switch {
		case i > 0 && sign*sigma(t) < leastSigma:
		case t.Role.Timing():
			j.name(o.Dependence(t, sigma(t)))
		default:
			j.Verdict.Leaks = append(j.Verdict.Leaks, o.Describe(t, sigma(t)))
		}
	}
}

// name lists each pair once.
func (j *Judgement) name(d measure.Dependence) {
	from, _ := j.Network.Lookup(d.From)
	to, _ := j.Network.Lookup(d.To)
	if pair := [2]topology.ID{from, to}; !slices.Contains(j.Leaks, pair) && len(j.Verdict.Leaks) < maxLeaks {
		j.Leaks, j.Verdict.Leaks = append(j.Leaks, pair), append(j.Verdict.Leaks, d.String())
	}
}

// earn decides among the verdicts for a run in which no leak was found.
func (j *Judgement) earn(behind []topology.ID) {
	v, a, missing, n := j.Verdict, j.Anonymity, j.uncaptured(behind), len(j.Result.Sessions)
	if len(missing) == 0 && j.tooShort() {
		v.Result, v.Reason = summary.TooLittleData, fmt.Sprintf("a typical channel has under %d epochs in a session; use a longer --duration", fewestEpochs)
		return
	}
	if len(missing) == 0 {
		missing = append(j.untested(), j.unsettled()...)
	}
	switch v.Result = summary.NoLeak; {
	case len(missing) > 0:
		v.Result, v.Reason, v.Missing = summary.Inconclusive, "no leak was found, but this capture could hide one", missing
	case a == nil:
		v.Reason = "no channel depends on another beyond the plan; with one session in the prior there is no anonymity to measure"
	case a.High-a.Low > widestInterval || n < summary.FewestSessions:
		v.Result, v.Reason = summary.TooLittleData, fmt.Sprintf("no leak was found, but measuring anonymity takes more sessions than %d; raise --sessions", n)
		if n < len(j.Draws) {
			v.Reason = fmt.Sprintf("no leak was found, but the capture covers only %d of the %d sessions; give all its files with --capture, or raise --max-capture", n, len(j.Draws))
		}
	default:
		v.Reason = "the eavesdropper learned no more than the plan allows"
	}
}

func (j *Judgement) warnings() []string {
	const leastRise = 0.02
	warnings := notes{}
	warn := warnings.add
	r, a, seconds := j.Result, j.Anonymity, 0.0
	for _, session := range r.Sessions {
		seconds += session.Seconds
	}
	warn(len(r.Sessions) < len(j.Draws), "the capture covers %d of the %d sessions", len(r.Sessions), len(j.Draws))
	warn(j.test.Rows < len(r.Sessions), "only the first %d sessions were tested for leaks; the cues of more would not fit into memory", j.test.Rows)
	warn(r.Stalled > 0.05*seconds, "for %.1f of %.1f s all channels were silent together, through stalls or gaps in the capture; that time was left out", r.Stalled, seconds)
	warn(a != nil && a.Low > a.Planned+leastRise && !j.tooShort(), "the eavesdropper did worse than the plan assumes, so the measured anonymity flatters the network; a longer --duration shows more")
	warn(j.test.P <= notable && !j.test.Leak(), "the true sessions stand out from redrawn ones with p = %.2g, as in one honest run of %.0f; three times the sessions would settle it", j.test.P, 1/j.test.P)
	for _, c := range r.Channels {
		warn(slices.ContainsFunc(c.Sizes, func(size int) bool { return size != wire.CellSize }), "%s has packets of %v bytes, and a cell has %d", c.Node, c.Sizes, wire.CellSize)
	}
	return warnings
}
