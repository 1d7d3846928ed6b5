// Package belief turns the evidence of one session into a posterior over the sessions of the prior.
//
// It weighs looks by their likelihood and their mass, and within a look follows the law. If the law lists its looks, it
// weighs them all. Otherwise it searches for those that fit.
package belief

import (
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/likelihood"
	"github.com/veilhop/veilhop/internal/eavesdrop/listen"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Doubt is the weight that the prior keeps in every belief, so that one session
// that fits no look cannot cost an unbounded log-loss.
const Doubt = 1e-3

// A Belief is a law of the sessions.
type Belief interface {
	// LogProbability returns that of a session, in nats.
	LogProbability(entries []int) float64
	// LogEndsProbability returns that of a session's ends, by whichever routes.
	LogEndsProbability(entries []int) float64
	// Shares returns, for each entry of the prior, the probability that the session has it.
	Shares() []float64
	// Fragments returns those that it finds the likeliest.
	Fragments() topology.Observation
}

// A Reasoner forms beliefs about the sessions of one reading. For each, it has only what that session's adversary
// has. It is safe for concurrent use.
type Reasoner struct {
	views *public.PerAdversary[*view]
}

// A view is how one adversary reasons.
type view struct {
	law   law.Law
	model *likelihood.Model
	// looks is nil for cover that belongs to each flow, which needs no likelihood.
	looks interface {
		weigh(e *likelihood.Evidence, seed uint64) Belief
	}
}

// New prepares for a reading.
func New(reading *listen.Reading) (*Reasoner, error) {
	whole, err := newView(reading.Law, likelihood.New(reading))
	own := func(index int) *view {
		l := reading.Laws.Of(index)
		v, _ := newView(l, whole.model.Against(l.Network())) // whose only fault, a session without rates, is the same for all
		return v
	}
	return &Reasoner{public.NewPerAdversary(reading.Laws, whole, own)}, err
}

func newView(l law.Law, model *likelihood.Model) (v *view, err error) {
	v = &view{law: l, model: model}
	switch l := l.(type) {
	case *law.Listing:
		v.looks, err = newEnumeration(l, model)
	case *law.OwnCover:
	default:
		v.looks = newSearch(l, model)
	}
	return v, err
}

// Believe returns the belief after so much of the start of a session. The same call gives the same belief.
func (r *Reasoner) Believe(session *listen.Session, length time.Duration) Belief {
	v := r.views.Of(session.Index)
	if own, ok := v.law.(*law.OwnCover); ok {
		return BelieveOwn(own, session.AsHeard(), length)
	}
	return v.looks.weigh(v.model.Weigh(session.AsHeard(), length), uint64(session.Index))
}

// Finds counts the hops from one heard node to the next, in some fragments with the given rates, and those
// of them whose cells stand out in a session.
func (r *Reasoner) Finds(session *listen.Session, fragments topology.Observation, rates []float64) (found, asked int) {
	evidence := r.views.Of(session.Index).model.Weigh(session.AsHeard(), session.Whole)
	for f, rate := range rates {
		if rate > 0 {
			more, of := evidence.Finds(fragments[f], rate)
			found += more
			asked += of
		}
	}
	return found, asked
}
