package score

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/veilhop/veilhop/internal/eavesdrop/attacker"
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
	// headline is for the file's secret.
	headline *attack
	talks    *Talks
	senders  []exposure.Sender
}

// An attack holds the losses for one secret, by session.
type attack struct {
	// blind is before any learning, and gains is what the learner takes off that.
	blind, gains []float64
	// lessons is nil unless the learner's α is the one to report.
	lessons []lesson
}

func (a *attack) learned(i int) float64 { return max(a.blind[i]-a.gains[i], 0) }

// reported returns a session's loss behind the α that is reported.
func (a *attack) reported(i int) float64 {
	if a.lessons != nil {
		return a.learned(i)
	}
	return a.blind[i]
}

// all returns a loss for each session.
func (a *attack) all(loss func(i int) float64) []float64 {
	losses := make([]float64, len(a.blind))
	for i := range losses {
		losses[i] = loss(i)
	}
	return losses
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
	m := &measurement{Truth: t, attacker: result, talks: NewTalks(t.prior)}
	a := &summary.Anonymity{Secret: t.Network().Secret, Planned: t.Planned, LowerBound: t.IsBound(), Fano: theory.Fano(t.Planned*t.Entropy, t.bits())}
	a.PlannedExposure = m.plannedExposure()
	attacks := map[*Secret]*attack{}
	for _, s := range t.secrets() {
		attacks[s] = m.learn(s, l, leaking)
	}
	m.headline = attacks[&t.Secret]

	sessions := make([]scored, len(t.Draws))
	t.each(func(i int) {
		belief, actual := result.Believe(i, 0), t.Draws[i].Entries
		for s, attack := range attacks {
			attack.blind[i] = s.loss(belief, actual)
		}
		sessions[i] = m.scoreShares(i, belief.Shares, m.headline.reported(i))
		for _, halved := range m.halvings() {
			sessions[i].early = append(sessions[i].early, t.loss(result.Believe(i, halved), actual))
		}
	})
	r := &Result{Anonymity: a, Blind: m.headline.blind, Losses: m.headline.all(m.headline.reported)}
	a.Model, a.Estimate = t.Estimate(r.Blind), t.Estimate(r.Losses)
	a.Ends, a.Routes = t.Both(func(s *Secret) summary.Estimate { return s.Estimate(attacks[s].all(attacks[s].reported)) })
	a.Timeline = m.timeline(a.Model, sessions)
	if l != nil {
		a.Learned = &summary.Learned{Estimate: t.Estimate(m.headline.all(m.headline.learned)), HeldOut: len(r.Losses), Cues: l.Cues}
	}
	m.expose(a, sessions, r.Losses)
	for s, attack := range attacks {
		if s.ends {
			a.Exposure.EndsIdentified = new(m.identified(attack.all(attack.reported)))
		}
	}
	m.addPatient(a, r.Losses)
	if t.Other == nil && !t.prior.EndsTellAll() {
		a.LeftOut = append(a.LeftOut, "all sessions have the same ends, so α is only about the routes between them")
	}
	return r
}

// learn returns an attack with the bits that the learner gains in each session, and its lessons if they are to be reported.
func (m *measurement) learn(s *Secret, l *Learner, leaking bool) *attack {
	a := &attack{blind: make([]float64, len(m.Draws)), gains: make([]float64, len(m.Draws))}
	if l == nil {
		return a
	}
	lessons := make([]lesson, len(m.Draws))
	m.each(func(i int) {
		lessons[i] = l.lesson(m.Truth, s, i)
		a.gains[i] = lessons[i].gain
	})
	if leaking && stat.Mean(a.gains, m.Weights) > 0 {
		a.lessons = lessons
	}
	return a
}

// plannedExposure has no sources or flows where the plan has none for this adversary. The sessions that are
// identified are then those of the run that their looks identify.
func (m *measurement) plannedExposure() exposure.Exposure {
	listing, listed := m.listing()
	drawn := m.Laws.Facts.Drawn
	switch {
	case listed:
		m.senders = exposure.Senders(listing.Network())
		return exposure.Of(listing)
	case drawn != nil && !m.Laws.Vary():
		return drawn.Exposure
	}
	return exposure.Exposure{Identified: m.identified(m.Ideal), Sources: map[string]float64{}}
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
		s.wrong = Wrong(m.ByValue(shares), m.Value(actual[0]))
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
