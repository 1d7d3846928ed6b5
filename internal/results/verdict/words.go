package verdict

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/veilhop/veilhop/internal/eavesdrop/learner"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/pkg/wire"
)

// mostLeaks are named.
const mostLeaks = 12

// overload returns the nodes that could not keep their schedule. Such nodes send when their turn on a core comes,
// which ties them to each other. Explains is set if there are any, and each dependence that was found has one of them.
func (j *Judgement) overload() (behind []topology.ID, explains bool) {
	if j.Summary == nil {
		return nil, false
	}
	behind = j.Summary.Behind(j.Network())
	if len(j.dependent) > 0 {
		behind = j.Summary.Strained(j.Network())
	}
	names := j.Network().Names(behind)
	unexplained := func(d measure.Dependence) bool {
		return !slices.Contains(names, d.From) && !slices.Contains(names, d.To)
	}
	return behind, len(behind) > 0 && !slices.ContainsFunc(j.dependent, unexplained)
}

// explainLeak names what the tests have found, and returns the reason for the verdict. That is empty if they found nothing.
func (j *Judgement) explainLeak() (reason string) {
	if len(j.dependent) > 0 {
		reason = "channels that should be independent are not"
	}
	if j.redrawn.Leak() {
		reason = j.explainRedrawn()
	}
	for _, d := range j.dependent {
		j.name(d)
	}
	return reason
}

// explainRedrawn names the cue in which the truth stands out, and the subjects that add most to it.
func (j *Judgement) explainRedrawn() string {
	const leastSigma = 2
	o := j.redrawn
	strongest := o.Sigma(o.Totals, o.Strongest)
	// along returns a part's σ in the direction of the whole.
	along := func(s learner.Statistic) float64 { return o.Sigma(o.Totals, s) * math.Copysign(1, strongest) }
	parts := o.Parts(o.Strongest)
	slices.SortStableFunc(parts, func(a, b learner.Statistic) int { return cmp.Compare(along(b), along(a)) })
	for i, part := range parts[:min(len(parts), mostLeaks)] {
		switch {
		case i > 0 && along(part) < leastSigma:
		case part.Role.OfPair() && part.Kind == learner.AnyFlow:
			j.name(o.Dependence(part, o.Sigma(o.Totals, part)))
		default:
			j.Verdict.Leaks = append(j.Verdict.Leaks, o.Describe(part, o.Sigma(o.Totals, part)))
		}
	}
	return fmt.Sprintf("the capture depends on the secret (p = %.2g): %s", o.P, o.Describe(o.Strongest, strongest))
}

// name lists each pair once.
func (j *Judgement) name(d measure.Dependence) {
	from, _ := j.Network().Lookup(d.From)
	to, _ := j.Network().Lookup(d.To)
	pair := [2]topology.ID{from, to}
	if !slices.Contains(j.Leaks, pair) && len(j.Verdict.Leaks) < mostLeaks {
		j.Leaks = append(j.Leaks, pair)
		j.Verdict.Leaks = append(j.Verdict.Leaks, d.String())
	}
}

// notes collects the sentences that apply.
type notes []string

func (n *notes) add(format string, args ...any) { *n = append(*n, fmt.Sprintf(format, args...)) }

// untested says which tests could not have fired, and notes how weak a leak they would have shown.
func (j *Judgement) untested() []string {
	var missing notes
	gridless := j.gridless()
	if len(gridless) > 0 {
		from, to := j.Meter().Names(gridless[0])
		missing.add("%d pairs could not be tested, such as %s and %s, because no grid shows in their times; capture with microsecond times, lengthen the sessions, or use schedule: {erlang: 16}", len(gridless), from, to)
		return missing
	}
	var testable bool
	j.Verdict.Sensitivity, testable = j.sensitivity()
	switch {
	case testable:
	case j.target().locked:
		missing.add("no leak that was planted between periodic channels was found, so a real one would not be; behind a mix or jitter they show no lateness to test, so use schedule: {erlang: 16}")
	default:
		missing.add("no leak that was planted was found, so a real one would not be; use a longer --duration, or more --sessions")
	}
	if j.blind {
		missing.add("the eavesdropper could not follow links that the plan gives away, so it could have missed a leak too; use a longer --duration, above all behind a mix or before a corrupt node, and keep the clocks within 250 ms")
	}
	if c := j.plain.Unsettled(); c != nil {
		missing.add("a dependence between %s, of %+.1f %% of the cells %s, may be a leak or the host's coupling; more --sessions or a longer --duration would settle it", c.Between, 100*c.Share, c.Where)
	}
	return missing
}

// gridless returns the pairs of periodic channels whose second never showed its grid. Only that grid can test them.
func (j *Judgement) gridless() []int {
	shown := map[int]bool{}
	for _, h := range j.hops {
		pair := &j.Meter().All[h.Pair]
		if pair.Locked {
			shown[h.Pair] = shown[h.Pair] || h.Tracks[pair.To].HasGrid()
		}
	}
	maps.DeleteFunc(shown, func(_ int, has bool) bool { return has })
	return slices.Sorted(maps.Keys(shown))
}

func (j *Judgement) warnings(tooShort bool) []string {
	const leastRise, stalledShare = 0.02, 0.05
	const notable = 0.01 // the p-value from which a run is worth repeating with more sessions
	warnings := notes{}
	r, a := j.Result, j.Anonymity
	if len(r.Sessions) < len(j.Draws) {
		warnings.add("the capture covers %d of the %d sessions", len(r.Sessions), len(j.Draws))
	}
	if j.redrawn.Rows < len(r.Sessions) {
		warnings.add("only the first %d sessions were tested for leaks; the cues of more would not fit into memory", j.redrawn.Rows)
	}
	if j.Ear.Dropped > 0 {
		warnings.add("%d packets were tested for their timing alone, and not for their sizes or counters; the cues of more streams would not fit into memory", j.Ear.Dropped)
	}
	seconds := 0.0
	for _, session := range r.Sessions {
		seconds += session.Seconds
	}
	if r.Stalled > stalledShare*seconds {
		warnings.add("for %.1f of %.1f s all channels were silent together, through stalls or gaps in the capture; that time was left out", r.Stalled, seconds)
	}
	switch {
	case a == nil || tooShort || a.Low <= a.Planned+leastRise:
	case a.LowerBound:
		warnings.add("the plan gives this eavesdropper more than ours could get, so the true anonymity lies between the planned and the measured one")
	default:
		warnings.add("the eavesdropper did worse than the plan assumes, so the measured anonymity flatters the network; a longer --duration shows more")
	}
	if j.redrawn.P <= notable && !j.redrawn.Leak() {
		warnings.add("the true sessions stand out from redrawn ones with p = %.2g, as in one honest run of %.0f; three times the sessions would settle it", j.redrawn.P, 1/j.redrawn.P)
	}
	for _, c := range r.Channels {
		if slices.ContainsFunc(c.Sizes, func(size int) bool { return size != wire.CellSize }) {
			warnings.add("%s has packets of %v bytes, and a cell has %d", c.Node, c.Sizes, wire.CellSize)
		}
	}
	return warnings
}
