package likelihood

import (
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/listen"
	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A term is one thing that a look predicts. Terms are comparable, and many looks share each.
type term interface {
	// logRatio returns its log likelihood, less that of an idle network.
	logRatio(e *Evidence) float64
}

type numberedTerm struct {
	number int
	term
}

// A Prediction is what a look puts before the adversary.
type Prediction struct {
	terms []numberedTerm
	// places is the key of the corrupt nodes' places, and trails has one for each.
	places string
	trails []trail
}

// A lane is a fragment with its rate.
type lane struct {
	nodes topology.Path
	rate  float64
}

// Predict returns what a draw puts before the adversary. All draws with its look give the same.
func (m *Model) Predict(d topology.Draw) (*Prediction, error) {
	session := m.network.Session(d.Entries)
	seen := session.Observe(d.Covert)
	rates, err := m.builder.Rates(seen)
	if err != nil {
		return nil, err
	}
	var onAir []lane
	for f, fragment := range seen {
		if rates[f] > 0 {
			onAir = append(onAir, lane{fragment, rates[f]})
		}
	}
	terms := m.linkTerms(onAir)
	if m.network.AutoCover { // any other cover is part of the idle network
		for _, id := range seen.Idle(d.Cover).Members() {
			onAir = append(onAir, lane{topology.Path{id}, m.network.Nodes[id].Rate})
		}
	}
	p := &Prediction{terms: m.number(append(terms, m.channelTerms(onAir)...))}
	if !m.network.Adversary.Corrupt.Empty() {
		p.places, p.trails, err = m.trailsOf(session, d.Covert)
	}
	return p, err
}

func (m *Model) number(terms []term) []numberedTerm {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	numbered := make([]numberedTerm, len(terms))
	for i, t := range terms {
		number, known := m.numbers[t]
		if !known {
			number = len(m.numbers)
			m.numbers[t] = number
		}
		numbered[i] = numberedTerm{number, t}
	}
	return numbered
}

// linkTerms adds up, for each probe, the cells that the lanes put into its window.
func (m *Model) linkTerms(onAir []lane) (terms []term) {
	var links []linkTerm
	for _, l := range onAir {
		for _, r := range m.responsesTo(l.nodes, l.rate) {
			i := slices.IndexFunc(links, func(t linkTerm) bool { return t.probe == r.probe })
			if i < 0 {
				i = len(links)
				links = append(links, linkTerm{probe: r.probe})
			}
			links[i].rate += l.rate * r.share
			links[i].doubt += l.rate * r.doubt
		}
	}
	for _, link := range links {
		link.rate, link.doubt = adversary.Roughly(link.rate), adversary.Roughly(link.doubt)
		terms = append(terms, link)
	}
	return terms
}

// Evidence is the start of one session. It measures what it is asked about, and remembers. It is for one goroutine.
type Evidence struct {
	*Model
	session *listen.Session
	length  time.Duration
	// awake is the share of the time in which the host did not stall.
	awake float64

	// ratios is by term, and NaN where it is not yet known. Excesses is by probe.
	ratios   []float64
	excesses []*excess
	places   string
	followed map[question]float64
}

// Weigh takes so much of the start of a session.
func (m *Model) Weigh(session *listen.Session, length time.Duration) *Evidence {
	e := &Evidence{
		Model: m, session: session, length: max(min(length, session.Whole), time.Microsecond),
		awake: float64(session.Length) / float64(session.Whole), excesses: make([]*excess, m.probeCount), followed: map[question]float64{},
	}
	for _, sight := range session.Inside.Sights {
		e.places += sight.Key()
	}
	return e
}

// Whole reports whether the evidence is all of its session.
func (e *Evidence) Whole() bool { return e.length == e.session.Whole }

// RuledOut is the log likelihood of a look that contradicts what a corrupt node knows for sure.
const RuledOut = -1e6

// LogLikelihood returns that of a prediction, up to a constant that all share.
func (e *Evidence) LogLikelihood(p *Prediction) float64 {
	if p.places != e.places {
		return RuledOut
	}
	sum := e.weighTrails(p.trails)
	for _, t := range p.terms {
		for len(e.ratios) <= t.number {
			e.ratios = append(e.ratios, math.NaN())
		}
		if math.IsNaN(e.ratios[t.number]) {
			e.ratios[t.number] = t.logRatio(e)
		}
		sum += e.ratios[t.number]
	}
	return sum
}
