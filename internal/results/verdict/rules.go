package verdict

import (
	"fmt"

	"github.com/veilhop/veilhop/internal/eavesdrop/correlogram"
	"github.com/veilhop/veilhop/internal/results/audit"
	"github.com/veilhop/veilhop/internal/results/redraw"
	"github.com/veilhop/veilhop/internal/results/score"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// widestInterval is the widest of α that still says something.
const widestInterval = 0.4

// grounds are all that a verdict rests on. Every command fills them in, whoever the attacker is, and decide applies the rules.
type grounds struct {
	// Of the sessions that ran, so many are scored.
	ran, scored int
	// stayed counts those that only repeat the secret of the one before.
	stayed int
	// leak says what was found, if anything. If overloaded, the host may have caused it.
	leak       string
	overloaded bool
	capture    audit.Findings
	// untested says which tests could not have fired. It is asked only if nothing else stands in the way.
	untested func() []string
	// least is the lowest p-value that any attacker could have got, if redrawing is the only test.
	least float64
	// testsAllHearing is set if the tests are for an outsider who hears all, and not for each session's own adversary.
	testsAllHearing bool

	// truth is nil if the prior has one session. Measured is then unused.
	truth    *score.Truth
	measured summary.Estimate
	// clean is the reason to give if all is well.
	clean string
}

// A ruling is a verdict in short.
type ruling struct {
	result  summary.Result
	reason  string
	missing []string
}

func (g *grounds) decide() ruling {
	switch {
	case g.scored == 0:
		return ruling{result: summary.TooLittleData, reason: "the capture covers no session"}
	case g.overloaded:
		return ruling{summary.Inconclusive, "the host shaped the traffic, so a leak can be neither found nor ruled out", g.capture.Missing}
	case g.leak != "":
		return ruling{result: summary.Leak, reason: g.leak}
	case len(g.capture.Missing) > 0:
		return inconclusive(g.capture.Missing)
	case g.capture.TooShort:
		return tooLittle("a typical channel has under %d epochs in a session; use a longer --duration", audit.FewestEpochs)
	}
	missing := append(g.untested(), g.belowPlan()...)
	switch {
	case g.powerless() && g.testsAllHearing:
		return inconclusive(append(missing, "the leak tests are for an eavesdropper who hears all, and too little was hidden from that one for them to fire; "+
			"raise --sessions, or test one set of nodes, as with veilhop analyze --eavesdropper 'hears: 3'"))
	case g.powerless():
		return tooLittle("%s, so even an attacker who is always right could have been lucky (once in %.3g runs, and a leak takes once in %g); %s",
			g.drawn(), 1/g.least, 1/correlogram.FalseAlarm, g.remedy())
	case len(missing) > 0:
		return inconclusive(missing)
	case g.truth == nil:
		return ruling{result: summary.NoLeak, reason: "no channel depends on another beyond the plan; with one session in the prior there is no anonymity to measure"}
	case g.measured.High-g.measured.Low <= widestInterval && g.scored-g.stayed >= summary.FewestSessions:
		return ruling{result: summary.NoLeak, reason: g.clean}
	case g.scored < g.ran:
		return tooLittle("no leak was found, but the capture covers only %d of the %d sessions; give all its files with --capture, or raise --max-capture", g.scored, g.ran)
	}
	if g.stayed > 0 {
		return tooLittle("no leak was found, but %s, which is too few to measure anonymity; %s", g.drawn(), g.remedy())
	}
	return tooLittle("no leak was found, but measuring anonymity takes more sessions than %d; raise --sessions", g.scored)
}

// drawn says how often the secret was drawn.
func (g *grounds) drawn() string {
	times := fmt.Sprintf("%d times", g.scored-g.stayed)
	if g.scored-g.stayed == 1 {
		times = "once"
	}
	if g.stayed > 0 {
		return fmt.Sprintf("in %d sessions the secret was drawn only %s", g.scored, times)
	}
	return "the secret was drawn only " + times
}

func (g *grounds) remedy() string {
	if g.stayed > 0 && g.truth != nil && g.truth.Draws[0].Lasting.Age == 0 {
		return "raise --sessions, or lower stay"
	}
	return "raise --sessions"
}

func inconclusive(missing []string) ruling {
	return ruling{summary.Inconclusive, "no leak was found, but this capture could hide one", missing}
}

func tooLittle(format string, args ...any) ruling {
	return ruling{result: summary.TooLittleData, reason: fmt.Sprintf(format, args...)}
}

// powerless reports whether the plan hides a notable share of the secret, and no test could have found it given away.
func (g *grounds) powerless() bool {
	return g.truth != nil && g.truth.Planned > score.Notable && g.least > correlogram.FalseAlarm
}

// leastOf returns the chance that a redraw has the true secret throughout. The truth may be nil.
func leastOf(null *redraw.Null, truth *score.Truth) float64 {
	if truth == nil {
		return null.Least()
	}
	return max(null.ChanceOfTruth(truth.Same), null.Least()) // which knows that a census deals each session once
}

// belowPlan notes an attacker who knows more than the plan gives away, by twice the margin of its interval.
// Chance does that about once in 20,000 runs.
func (g *grounds) belowPlan() []string {
	const negligible = 0.01
	if g.truth == nil {
		return nil
	}
	margin := g.measured.High - g.measured.Measured
	if g.measured.High+max(margin, negligible) >= g.truth.Planned {
		return nil
	}
	return []string{fmt.Sprintf("the measured α of %.3f is well below the planned %.3f, although no test has fired; more --sessions would settle it", g.measured.Measured, g.truth.Planned)}
}

// checkPlan notes a run whose files do not give the plan that it ran.
func (g *grounds) checkPlan(edited bool, planned float64) {
	if edited {
		g.capture.Note("network.yaml was changed after the run, so this is not the network that ran; put the original back")
	}
	if g.truth != nil && g.truth.Disagrees {
		g.capture.Note("the run was planned for α = %.3f, and its strategy gives %.3f for network.yaml; the file was changed, or the release that made the plan underrated this eavesdropper, so plan and run anew",
			planned, g.truth.Planned)
	}
}
