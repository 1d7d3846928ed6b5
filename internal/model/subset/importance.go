package subset

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/veilhop/veilhop/internal/model/schedule"
)

// A sampler does sequential importance sampling over the sets of a Cover.
//
// It goes through the features. For each that is still missing, it picks the first item of the set that has
// it, which rules out the holders before that one. Every set is reached by just one such series of picks.
// Once no feature is missing, the rest of the set is free, and is summed exactly. Only where a class spans
// groups does one group's rest depend on another's. It is then drawn for all groups but the largest.
type sampler struct {
	*Cover
	rng *rand.Rand
	// odds are the items' weights times their group's scale, and logNorms the logarithms of 1 + odds.
	scales, odds, logNorms []float64
	// logUnit turns a product of odds back into one of weights.
	logUnit float64
	// boosts say, by feature, how much likelier an item is to be in a set because it has that feature.
	boosts []float64
	// order holds the features, the hardest first.
	order []int
	// bySize holds the groups, the smallest first.
	bySize []int

	// The state of one sample. An item is decided once it is picked or ruled out.
	decided, covered []bool
	left             []int
	picked           []int32
	chances, counts  []float64
	blockOdds        []float64 // zero between uses
	// work counts the steps so far.
	work int
}

// estimateLogTotal averages samples until their relative error is small, or the work is spent. The mean
// is unbiased, so its logarithm is low by half its relative variance.
func (c *Cover) estimateLogTotal() float64 {
	const fewest, usual, precision = 12, 100, 0.01
	const work = 1_500_000 // steps, which take some milliseconds
	weights := 0.0
	for _, item := range c.items {
		weights += item.Weight
	}
	s := c.newSampler(rand.New(rand.NewPCG(uint64(len(c.items)), math.Float64bits(weights))))
	if s.fewestItems() > c.size {
		return math.Inf(-1)
	}
	var mean logMean
	for {
		mean.add(s.sample())
		settled := mean.count >= usual && mean.relativeError() <= precision
		spent := s.work >= work && (mean.sum > 0 || s.work >= 3*work) // a set may just be hard to find
		if mean.count >= fewest && (settled || spent) {
			return mean.log()
		}
	}
}

// A logMean averages numbers that are given by their logarithms.
type logMean struct {
	// sum and squares are in units of e^unit.
	count, sum, squares, unit float64
}

func (m *logMean) add(log float64) {
	m.count++
	if math.IsInf(log, -1) {
		return
	}
	if m.sum == 0 {
		m.unit = log
	} else if log > m.unit {
		shrink := math.Exp(m.unit - log)
		m.sum, m.squares, m.unit = m.sum*shrink, m.squares*shrink*shrink, log
	}
	x := math.Exp(log - m.unit)
	m.sum += x
	m.squares += x * x
}

func (m *logMean) log() float64 { return m.unit + math.Log(m.sum/m.count) }

func (m *logMean) relativeError() float64 {
	if m.sum == 0 {
		return math.Inf(1)
	}
	return math.Sqrt(max(m.squares/(m.sum*m.sum)-1/m.count, 0))
}

// A Sample is a set with the logarithm of its importance weight.
type Sample struct {
	IDs       []int
	LogWeight float64
}

// Samples tries so many times to draw a set, and returns those that it found.
func (c *Cover) Samples(tries int, rng *rand.Rand) (samples []Sample) {
	if c == nil {
		return nil
	}
	s := c.newSampler(rng)
	for range tries {
		logWeight := s.sample()
		if !math.IsInf(logWeight, -1) {
			samples = append(samples, Sample{c.ids(s.complete()), logWeight})
		}
	}
	return samples
}

func (c *Cover) newSampler(rng *rand.Rand) *sampler {
	s := &sampler{
		Cover: c, rng: rng, decided: make([]bool, len(c.items)), covered: make([]bool, len(c.holders)),
		left: make([]int, len(c.quotas)), counts: make([]float64, c.size+1),
	}
	if c.blocks != nil {
		s.blockOdds = make([]float64, len(c.blocks.members))
	}
	for group := range c.quotas {
		s.bySize = append(s.bySize, group)
	}
	slices.SortStableFunc(s.bySize, func(a, b int) int { return len(c.members[a]) - len(c.members[b]) })
	s.fit()
	for group, quota := range c.quotas {
		s.logUnit -= float64(quota) * math.Log(s.scales[group])
	}
	for _, item := range c.items {
		odds := s.scales[item.Group] * item.Weight
		s.odds = append(s.odds, odds)
		s.logNorms = append(s.logNorms, math.Log1p(odds))
	}
	for feature := range c.holders {
		s.order = append(s.order, feature)
	}
	slices.SortStableFunc(s.order, func(a, b int) int {
		return cmp.Or(cmp.Compare(s.boosts[b], s.boosts[a]), len(c.holders[a])-len(c.holders[b]))
	})
	return s
}

// fit finds scales and boosts at which the items, taken each by itself, about fill the quotas and have each
// feature. It is iterative proportional fitting. A poor fit costs precision, and no bias.
func (s *sampler) fit() {
	const rounds, mostBoost = 10, 1e4
	s.scales = slices.Repeat([]float64{1}, len(s.quotas))
	s.boosts = slices.Repeat([]float64{1}, len(s.holders))
	boosted := make([]float64, len(s.items))
	for i, item := range s.items {
		boosted[i] = item.Weight
	}
	var ofGroup []float64
	for range rounds {
		for group, members := range s.members {
			if len(members) == 0 {
				continue
			}
			ofGroup = ofGroup[:0]
			for _, i := range members {
				ofGroup = append(ofGroup, boosted[i])
			}
			scale := oddsScale(ofGroup, min(float64(s.quotas[group]), float64(len(members))-0.5))
			s.scales[group] *= scale
			for _, i := range members {
				boosted[i] *= scale
			}
		}
		for feature, holders := range s.holders {
			none := 1.0
			for _, i := range holders {
				none /= 1 + boosted[i]/s.boosts[feature]
			}
			boost := min(1/(1-none), mostBoost)
			for _, i := range holders {
				boosted[i] *= boost / s.boosts[feature]
			}
			s.boosts[feature] = boost
		}
	}
}

// fewestItems returns a number of features of which no item has two. A set needs at least so many items.
func (s *sampler) fewestItems() (items int) {
	clear(s.covered)
	for _, feature := range s.order {
		if s.covered[feature] {
			continue
		}
		items++
		for _, holder := range s.holders[feature] {
			for _, other := range s.items[holder].Features {
				s.covered[other] = true
			}
		}
	}
	return items
}

// sample returns the logarithm of one estimate of the total.
func (s *sampler) sample() (estimate float64) {
	clear(s.decided)
	clear(s.covered)
	copy(s.left, s.quotas)
	s.picked = s.picked[:0]
	s.work += len(s.order)
	for _, feature := range s.order {
		if s.covered[feature] {
			continue
		}
		estimate += s.pickFirst(s.holders[feature])
		if math.IsInf(estimate, -1) {
			return estimate
		}
	}
	if s.entangled {
		estimate += s.pickSmallGroups()
	}
	for group := range s.quotas {
		estimate += s.logTotalOfRest(group)
	}
	return estimate + s.logUnit
}

// pickSmallGroups fills the quotas of all groups but the largest, one after the other. It returns the logarithm of the
// picked items' odds over the chance with which they were picked.
func (s *sampler) pickSmallGroups() (estimate float64) {
	for _, group := range s.bySize[:len(s.bySize)-1] {
		if s.left[group] == 0 {
			continue
		}
		s.work += 100 + 10*len(s.members[group])*(s.left[group]+1)
		free, law := s.rest(group)
		estimate += law.LogTotal
		if math.IsInf(estimate, -1) {
			break
		}
		for _, place := range law.Draw(s.rng) {
			s.pick(free[place])
		}
	}
	return estimate
}

// pick puts an item into the set, which rules out the others of its class.
func (s *sampler) pick(item int32) {
	s.decided[item] = true
	s.picked = append(s.picked, item)
	s.left[s.items[item].Group]--
	for _, feature := range s.items[item].Features {
		s.covered[feature] = true
	}
	if s.blocks != nil {
		for _, rival := range s.blocks.members[s.blocks.blockOf[item]] {
			s.decided[rival] = true
		}
	}
}

// pickFirst picks the first of some holders that the set has. It returns the logarithm of that item's
// odds over the chance with which it was picked.
func (s *sampler) pickFirst(holders []int32) float64 {
	if len(s.picked) == s.size {
		return math.Inf(-1)
	}
	s.work += 20 + 10*len(holders)
	s.chances = s.chances[:0]
	noneYet, total := 1.0, 0.0
	for _, i := range holders {
		chance := 0.0
		if !s.decided[i] && s.left[s.items[i].Group] > 0 {
			chance = noneYet * s.odds[i] / (1 + s.odds[i])
			noneYet /= 1 + s.odds[i]
			for _, feature := range s.items[i].Features {
				if !s.covered[feature] {
					chance *= s.boosts[feature]
				}
			}
		}
		s.chances = append(s.chances, chance)
		total += chance
	}
	if !(total > 0) {
		return math.Inf(-1)
	}
	place := schedule.Draw(s.chances, s.rng)
	for _, i := range holders[:place+1] {
		s.decided[i] = true
	}
	first := holders[place]
	s.pick(first)
	return math.Log(s.odds[first] * total / s.chances[place])
}

// logTotalOfRest sums the products of odds over all ways to fill a group's quota from its undecided items.
func (s *sampler) logTotalOfRest(group int) (total float64) {
	left := s.left[group]
	s.work += len(s.members[group]) * (left + 1)
	if left == 0 {
		return 0
	}
	counts := s.counts[:left+1]
	clear(counts)
	counts[0] = 1
	if s.blocks != nil {
		logNorm := s.countBlocks(group, counts)
		return logNorm + math.Log(counts[left])
	}
	for _, i := range s.members[group] {
		if !s.decided[i] {
			addItem(counts, s.odds[i]/(1+s.odds[i]))
			total += s.logNorms[i]
		}
	}
	return total + math.Log(counts[left])
}

// countBlocks adds to counts the undecided items of a group, with those of a class as one. It returns the
// logarithm of the factor that turns the counts into sums of products of odds.
func (s *sampler) countBlocks(group int, counts []float64) (logNorm float64) {
	for _, i := range s.members[group] {
		if !s.decided[i] {
			s.blockOdds[s.blocks.blockOf[i]] += s.odds[i]
		}
	}
	for _, i := range s.members[group] {
		block := s.blocks.blockOf[i]
		if odds := s.blockOdds[block]; odds > 0 {
			addItem(counts, odds/(1+odds))
			logNorm += math.Log1p(odds)
			s.blockOdds[block] = 0
		}
	}
	return logNorm
}

// rest returns the undecided items of a group, and the law of those that fill its quota.
func (s *sampler) rest(group int) (free []int32, law *Law) {
	free = slices.DeleteFunc(slices.Clone(s.members[group]), func(i int32) bool { return s.decided[i] })
	return free, s.lawOf(free, func(i int32) float64 { return s.odds[i] }, s.left[group])
}

// complete draws the free rest of the latest sample.
func (s *sampler) complete() []int32 {
	set := slices.Clone(s.picked)
	for group := range s.members {
		if s.left[group] == 0 {
			continue
		}
		free, law := s.rest(group)
		for _, place := range law.Draw(s.rng) {
			set = append(set, free[place])
		}
	}
	return set
}
