package score

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/results/roc"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A Result is the score of Veilhop's own attacker.
type Result struct {
	Anonymity *summary.Anonymity
	// Blind holds each session's loss before any learning, and Losses those behind the headline.
	Blind, Losses []float64
}

type measurement struct {
	*Truth
	attacker *attacker.Result
	// lessons is by session, and nil unless the learner's α is the headline.
	lessons []lesson
	talks   *Talks
	senders []exposure.Sender
}

// scored is what one belief is worth, beyond its loss.
type scored struct {
	wrong   float64
	trials  []roc.Trial
	sources []sourceLoss
	// early holds the loss after each start of the session that the timeline has.
	early []float64
}

// Measure scores the attacker on its sessions, which are those of the truth. The learner may be nil. If leaking, its
// α is the headline where it does better.
func (t *Truth) Measure(result *attacker.Result, l *Learner, leaking bool) *Result {
	network := t.Network()
	m := &measurement{Truth: t, attacker: result, talks: NewTalks(network.Prior)}
	a := &summary.Anonymity{Secret: network.Secret, Planned: t.Planned, LowerBound: t.IsBound(), Fano: theory.Fano(t.Planned*t.Entropy, prior.Bits(network.Prior))}
	a.PlannedExposure = m.plannedExposure()
	gains := m.learn(l, leaking)

	r := &Result{Anonymity: a, Blind: make([]float64, len(t.Draws)), Losses: make([]float64, len(t.Draws))}
	sessions := make([]scored, len(t.Draws))
	t.each(func(i int) {
		belief := result.Believe(i, 0)
		r.Blind[i] = Loss(belief.LogProbability(t.Draws[i].Entries))
		r.Losses[i] = max(r.Blind[i]-gains[i], 0)
		headline := r.Blind[i]
		if m.lessons != nil {
			headline = r.Losses[i]
		}
		sessions[i] = m.scoreShares(i, belief.Shares, headline)
		for _, halved := range m.halvings() {
			sessions[i].early = append(sessions[i].early, Loss(result.Believe(i, halved).LogProbability(t.Draws[i].Entries)))
		}
	})
	a.Model = t.Estimate(r.Blind)
	a.Estimate, a.Timeline = a.Model, m.timeline(a.Model, sessions)
	if l != nil {
		a.Learned = &summary.Learned{Estimate: t.Estimate(r.Losses), HeldOut: len(r.Losses), Cues: l.Cues}
	}
	if m.lessons != nil {
		a.Estimate = a.Learned.Estimate
	} else {
		r.Losses = r.Blind
	}
	m.expose(a, sessions, r.Losses)
	switch {
	case t.Repeats <= 1:
	case t.Laws.Vary():
		a.LeftOut = append(a.LeftOut, "the patient attacker is left out, since each session has another adversary; α is for one session, and one who remembers learns more")
	default:
		a.Patient = m.patient(r.Losses)
	}
	return r
}

// learn returns the bits that the learner gains in each session. It keeps the lessons if they make the headline.
func (m *measurement) learn(l *Learner, leaking bool) []float64 {
	gains := make([]float64, len(m.Draws))
	if l == nil {
		return gains
	}
	lessons := make([]lesson, len(gains))
	m.each(func(i int) {
		lessons[i] = l.lesson(m.Truth, i)
		gains[i] = lessons[i].gain
	})
	if leaking && stat.Mean(gains, m.Weights) > 0 {
		m.lessons = lessons
	}
	return gains
}

func (m *measurement) plannedExposure() exposure.Exposure {
	listing, listed := m.listing()
	switch {
	case m.Laws.Vary(): // where a source's figures would take every set of nodes
		return exposure.Exposure{Identified: m.identified(m.Ideal), Sources: map[string]float64{}}
	case listed:
		m.senders = exposure.Senders(listing.Network())
		return exposure.Of(listing)
	case m.Laws.Facts.Drawn != nil:
		return m.Laws.Facts.Drawn.Exposure
	}
	return exposure.Exposure{Sources: map[string]float64{}}
}

// scoreShares scores what a belief says of each entry. A listed prior's shares are the whole posterior. Any other
// has too many sessions to name the best, so its attacker guesses by drawing from its belief.
func (m *measurement) scoreShares(i int, sharesOf func() []float64, loss float64) (s scored) {
	actual, listed := m.Draws[i].Entries, m.Network().Prior.Listed()
	s.wrong = 1 - math.Exp2(-loss)
	if !listed && i >= m.talks.Sessions() {
		return s
	}
	shares := sharesOf()
	if listed {
		for session, factor := range m.factorsOf(i) {
			shares[session] *= factor
		}
		floats.Scale(1/floats.Sum(shares), shares)
		s.wrong = Wrong(shares, actual[0])
		s.sources = m.sourceLosses(m.senders, i, shares)
	}
	if i < m.talks.Sessions() {
		s.trials = m.talks.Trials(shares, actual)
	}
	return s
}

// Wrong returns the chance that the best guess is wrong. Among equally good ones it is random.
func Wrong(posterior []float64, actual int) float64 {
	const rounding = 1e-9
	best := floats.Max(posterior) * (1 - rounding)
	if posterior[actual] < best {
		return 1
	}
	return 1 - 1/float64(floats.Count(func(p float64) bool { return p >= best }, posterior))
}

// expose adds what the mean α does not show.
func (m *measurement) expose(a *summary.Anonymity, sessions []scored, losses []float64) {
	a.Exposure = summary.Exposure{Exposure: exposure.Exposure{Sources: map[string]float64{}}, Estimates: map[string]summary.Estimate{}}
	wrong := make([]float64, len(sessions))
	var trials [][]roc.Trial
	for i, s := range sessions {
		wrong[i] = s.wrong
		trials = append(trials, s.trials)
	}
	a.ErrorRate = min(stat.Mean(wrong, m.Weights), 1)
	a.Exposure.Identified = m.identified(losses)
	a.ROC = m.talks.Curve(trials)
	m.addSources(&a.Exposure, m.senders, a.PlannedExposure.Sources, sessions)
}

// identified returns the share of the sessions whose loss leaves no doubt of the secret.
func (m *measurement) identified(losses []float64) float64 {
	identified := make([]float64, len(losses))
	for i, loss := range losses {
		if math.Exp2(-loss) >= exposure.Identifying {
			identified[i] = 1
		}
	}
	return min(stat.Mean(identified, m.Weights), 1)
}

// halvings returns how often the timeline halves a session, for each of its points but the last.
func (m *measurement) halvings() []int {
	const manyPairs = 400
	if len(m.attacker.Reading.Meter.All) >= manyPairs || !m.Network().Prior.Listed() { // where each takes long
		return []int{8, 6, 4, 2}
	}
	return []int{8, 7, 6, 5, 4, 3, 2, 1}
}

// timeline returns α after a whole session, half of one, a quarter and so on, the shortest first.
func (m *measurement) timeline(whole summary.Estimate, sessions []scored) (timeline []summary.Observed) {
	seconds := 0.0
	for _, session := range m.attacker.Sessions {
		seconds += session.Seconds / float64(len(m.Draws))
	}
	losses := make([]float64, len(m.Draws))
	for point, halved := range m.halvings() {
		for i := range losses {
			losses[i] = sessions[i].early[point]
		}
		timeline = append(timeline, summary.Observed{Seconds: math.Ldexp(seconds, -halved), Estimate: m.Estimate(losses)})
	}
	return append(timeline, summary.Observed{Seconds: seconds, Estimate: whole})
}
