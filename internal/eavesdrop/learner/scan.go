package learner

import (
	"math"
	"slices"
)

// moments are those of a statistic if every candidate is drawn by its weight. For a single subject, the third
// is that of the absolute value.
type moments struct{ mean, variance, third float64 }

// leastVariance tells a statistic that no draw changes from rounding.
const leastVariance = 1e-4

func (m *moments) varies() bool { return m.variance >= leastVariance }

// surprise returns about -ln of the chance of a total that is so far out, in the form of Bennett's bound. It is half the
// squared σ, and less where a few sessions could do it alone.
func (m *moments) surprise(total float64, pooled bool) float64 {
	const negligible = 1e-4
	if !m.varies() {
		return 0
	}
	distance := total - m.mean
	if !pooled {
		distance = math.Abs(distance)
	}
	normal := distance * distance / (2 * m.variance)
	skew := distance * m.third / (m.variance * m.variance)
	if skew < negligible {
		return normal
	}
	return normal * 2 * ((1+skew)*math.Log1p(skew) - skew) / (skew * skew)
}

// add includes a further choice set, whose candidates have the given values.
func (m *moments) add(values, weights []float64) {
	mean := 0.0
	for k, value := range values {
		mean += weights[k] * value
	}
	for k, value := range values {
		d := value - mean
		m.variance += weights[k] * d * d
		m.third += weights[k] * d * d * d
	}
	m.mean += mean
}

// addCoin includes a further choice set, which adds x with the probability p.
func (m *moments) addCoin(x, p float64) {
	q := max(1-p, 0)
	m.mean += p * x
	m.variance += p * q * x * x
	m.third += p * q * (p*p + q*q) * math.Abs(x) * x * x
}

// A Scan holds every statistic against chance. The largest of them, after a penalty for their number, is a scan statistic.
type Scan struct {
	*Choices
	// used are indexes of choice sets.
	used    []int
	moments []moments
	// penalties are what each statistic must gain to stand out among the many of its family, in nats.
	penalties []float32
}

// Scan takes all choice sets.
func (c *Choices) Scan() *Scan {
	all := make([]int, len(c.sets))
	for i := range all {
		all[i] = i
	}
	return c.scan(all, func(set int) []float64 { return c.sets[set].weights })
}

func (c *Choices) scan(used []int, weightsOf func(set int) []float64) *Scan {
	s := &Scan{Choices: c, used: used, moments: make([]moments, c.statistics), penalties: make([]float32, c.statistics)}
	var totals []float32
	for _, i := range used {
		totals = s.addPooled(&c.sets[i], weightsOf(i), totals)
		s.addSingles(&c.sets[i], weightsOf(i))
	}
	s.penalize()
	return s
}

// addPooled reuses room, and returns it.
func (s *Scan) addPooled(set *choiceSet, weights []float64, room []float32) []float32 {
	size := len(weights) * s.pooled
	totals := slices.Grow(room[:0], size)[:size]
	clear(totals)
	for k := range weights {
		s.accumulate(totals[k*s.pooled:][:s.pooled], set, k)
	}
	values := make([]float64, len(weights))
	for statistic := range s.pooled {
		for k := range values {
			values[k] = float64(totals[k*s.pooled+statistic])
		}
		s.moments[statistic].add(values, weights)
	}
	return totals
}

func (s *Scan) addSingles(set *choiceSet, weights []float64) {
	for number, chance := range set.chances(weights) {
		t := &set.terms[number]
		if s.block(t.Assignment).single < 0 {
			continue
		}
		own := s.moments[s.numberOf(Statistic{t.Assignment, 0}):]
		for cue, x := range t.cues {
			own[cue].addCoin(float64(x), chance)
		}
	}
}

// A family is statistics that share a part of the false alarms equally.
type family struct {
	// first is the first role of those with the same cues.
	first          Role
	pooled, ofKind bool
}

func familyOf(a Assignment, pooled bool) family {
	f := family{first: a.Role, pooled: pooled, ofKind: a.Kind != AnyFlow}
	switch {
	case a.Role.OfPair():
		f.first = IntoRelay
	case a.Role <= OnPath:
		f.first = Source
	case a.Role >= SourceByOthers:
		f.first = SourceByOthers
	}
	return f
}

// eachRange goes through the numbers of all statistics, in ranges of one family.
func (s *Scan) eachRange(visit func(of family, first, end int)) {
	for a, b := range s.eachBlock {
		if b.pooled >= 0 {
			visit(familyOf(a, true), b.pooled, b.pooled+b.width)
		}
		if b.single >= 0 {
			visit(familyOf(a, false), b.single, b.single+b.subjects*b.width)
		}
	}
}

// penalize is a weighted Bonferroni correction. It gives an equal share of the false alarms to each family: the pooled
// statistics of pairs, of nodes and of links, the same three for single subjects, and the cues of others. The kinds of
// flow together have these seven again.
func (s *Scan) penalize() {
	sizes := map[family]int{}
	s.eachRange(func(of family, first, end int) {
		varying := 0
		for i := first; i < end; i++ {
			if s.moments[i].varies() {
				varying++
			}
		}
		if varying > 0 {
			sizes[of] += varying
		}
	})
	s.eachRange(func(of family, first, end int) {
		penalty := float32(math.Log(float64(max(len(sizes)*sizes[of], 1))))
		for i := first; i < end; i++ {
			s.penalties[i] = penalty
		}
	})
}

// Totals holds every statistic for one guess.
type Totals []float32

// Totals adds up a guess, which has a candidate for each choice set. It reuses into.
func (s *Scan) Totals(guess []int, into Totals) Totals {
	into = append(into[:0], make(Totals, s.statistics)...)
	for _, i := range s.used {
		s.accumulate(into, &s.sets[i], guess[i])
	}
	return into
}

// Strongest returns the statistic that stands out most, and by how many nats beyond its penalty. That is
// -Inf if no draw changes any.
func (s *Scan) Strongest(totals Totals) (Statistic, float64) {
	strongest, best := 0, math.Inf(-1)
	for number, total := range totals {
		m, penalty := &s.moments[number], float64(s.penalties[number])
		distance := float64(total) - m.mean
		if !m.varies() || distance*distance < 2*m.variance*(best+penalty) { // which bounds the surprise, without a division
			continue
		}
		gain := m.surprise(float64(total), number < s.pooled) - penalty
		if gain > best {
			strongest, best = number, gain
		}
	}
	return s.statistic(strongest), best
}

// Sigma returns a statistic's distance from its mean, in standard deviations.
func (s *Scan) Sigma(totals Totals, statistic Statistic) float64 {
	number := s.numberOf(statistic)
	m := &s.moments[number]
	if !m.varies() {
		return 0
	}
	return (float64(totals[number]) - m.mean) / math.Sqrt(m.variance)
}

// Threshold returns about the σ at which a statistic stands out by so many nats.
func (s *Scan) Threshold(statistic Statistic, nats float64) float64 {
	return math.Sqrt(2 * (nats + float64(s.penalties[s.numberOf(statistic)])))
}

// Parts returns the statistics of single subjects that one pools.
func (s *Scan) Parts(statistic Statistic) (parts []Statistic) {
	if statistic.Subject != Pooled {
		return []Statistic{statistic}
	}
	part := statistic
	if part.Role < Hidden {
		part.Role = Hidden
	}
	for subject := range int32(s.block(part.Assignment).subjects) {
		part.Subject = subject
		parts = append(parts, part)
	}
	return parts
}
