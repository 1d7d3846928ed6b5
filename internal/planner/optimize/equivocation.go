package optimize

import "math"

// An equivocation adds up H(S|Ŝ) from the joint probabilities of sessions and looks.
//
// H(S,Ŝ) - H(Ŝ) would lose all its digits where one session is nearly certain. So each look keeps its likeliest
// session apart from the others, and no two large terms cancel.
type equivocation struct {
	looks []lookMass
	used  []int32
}

type lookMass struct {
	// likeliest is the probability of one session, others that of all the rest, and surprisal their sum of -p log p.
	likeliest, others, surprisal float64
}

// add takes the probability of a session with a look. Each such pair must come only once.
func (e *equivocation) add(look int32, p float64) {
	if p <= 0 {
		return
	}
	for int(look) >= len(e.looks) {
		e.looks = append(e.looks, lookMass{})
	}
	mass := &e.looks[look]
	if mass.likeliest == 0 {
		mass.likeliest = p
		e.used = append(e.used, look)
		return
	}
	lesser := min(p, mass.likeliest)
	mass.likeliest = max(p, mass.likeliest)
	mass.others += lesser
	mass.surprisal -= lesser * math.Log(lesser)
}

// take returns the sum in nats, and begins anew.
func (e *equivocation) take() (nats float64) {
	for _, look := range e.used {
		mass := e.looks[look]
		if mass.others > 0 {
			nats += mass.likeliest * math.Log1p(mass.others/mass.likeliest)
			nats += mass.others*math.Log(mass.likeliest+mass.others) + mass.surprisal
		}
		e.looks[look] = lookMass{}
	}
	e.used = e.used[:0]
	return nats
}

// entropyOf returns the equivocation, in nats, when all sessions look alike.
func entropyOf(probabilities []float64) float64 {
	var e equivocation
	for _, p := range probabilities {
		e.add(0, p)
	}
	return e.take()
}
