package lasting

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
)

// A Curve is the lasting pair's α by age, against an attacker who knows every look of its life.
type Curve struct {
	// Entropy is that of the pair, in bits.
	Entropy float64 `json:"entropy_bits"`
	ByAge   []Age   `json:"by_age"`
	// HalfLife is the number of sessions after which half of the secret is gone. It is null if that takes longer than a life.
	HalfLife *int `json:"half_life_sessions"`
}

// An Age is α after so many sessions, with its 95 % interval.
type Age struct {
	Sessions int     `json:"sessions"`
	Alpha    float64 `json:"alpha"`
	Low      float64 `json:"low"`
	High     float64 `json:"high"`
}

// Last returns α at the end of a life.
func (c *Curve) Last() Age { return c.ByAge[len(c.ByAge)-1] }

// HalfLife interpolates between ages on a logarithmic scale. It returns nil if α stays above a half.
func HalfLife(ages []int, alphas []float64) *int {
	for i, alpha := range alphas {
		switch {
		case alpha > 0.5:
		case i == 0:
			return &ages[0]
		default:
			along := (alphas[i-1] - 0.5) / (alphas[i-1] - alpha)
			return new(int(math.Ceil(float64(ages[i-1])*math.Pow(float64(ages[i])/float64(ages[i-1]), along) - 1e-9)))
		}
	}
	return nil
}

// Plan returns the curve of a law. Effort is the share of the full work.
//
// Weighing a look is dear, and a life has many. So it weighs the looks of a pool of sessions once, and lets many lives
// draw from those by importance resampling. Several pools, each with its own lives, give the interval.
func Plan(l law.Law, length int, effort float64, seed uint64) *Curve {
	const pools = 4
	ages, suspects := Ages(length), SuspectsOf(l)
	if listing, ok := l.(*law.Listing); ok {
		return constant(suspects, listing, ages)
	}
	byPool := make([][]float64, pools)
	parallel.For(pools, func(i int) {
		rng := rand.New(rand.NewPCG(6+seed, uint64(i)))
		byPool[i] = newPool(suspects, length, effort, rng).live(ages, max(int(effort*fullLives)/pools, fewestLives), rng)
	})
	return curveOf(suspects.Entropy, ages, byPool)
}

// Mean returns that of the curves for some adversaries, each as likely. If they are not all that there are, their scatter gives the interval.
func Mean(curves []*Curve, all bool) *Curve {
	ages, n := Ages(curves[0].Last().Sessions), float64(len(curves))
	var left [][]float64
	for _, c := range curves {
		var bits []float64
		for _, age := range c.ByAge {
			bits = append(bits, age.Alpha*c.Entropy)
		}
		left = append(left, bits)
	}
	mean := curveOf(curves[0].Entropy, ages, left)
	for i := 0; all && i < len(ages); i++ {
		squares := 0.0
		for _, c := range curves {
			half := (c.ByAge[i].High - c.ByAge[i].Low) / 2
			squares += half * half
		}
		age, margin := &mean.ByAge[i], math.Sqrt(squares)/n
		age.Low, age.High = max(age.Alpha-margin, 0), min(age.Alpha+margin, 1)
	}
	return mean
}

const (
	// fullLives give α to about 0.003.
	fullLives, fewestLives = 4000, 50
	// A full pool ends once it has seen a look that comes in one life of ten, and so many sessions in any case.
	sessionsPerAge, fewestSessions = 10, 8000
)

func curveOf(entropy float64, ages []int, byPool [][]float64) *Curve {
	c := &Curve{Entropy: entropy}
	var alphas []float64
	for i, age := range ages {
		var bits []float64
		for _, left := range byPool {
			bits = append(bits, left[i])
		}
		n := float64(len(bits))
		mean, deviation := stat.MeanStdDev(bits, nil)
		margin := distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * stat.StdErr(deviation, n)
		alphas = append(alphas, law.Share(mean, entropy))
		c.ByAge = append(c.ByAge, Age{age, alphas[i], law.Share(mean-margin, entropy), law.Share(mean+margin, entropy)})
	}
	c.HalfLife = HalfLife(ages, alphas)
	return c
}

// constant is for a flow that is alone. It keeps its look, so the later sessions add nothing.
func constant(s *Suspects, listing *law.Listing, ages []int) *Curve {
	bits := 0.0
	for look, class := range listing.Looks {
		memory := s.Forget()
		memory.Add(s.WeighLook(listing.Example(look), nil), 1, 0)
		bits += class.Mass * memory.Left()
	}
	left := slices.Repeat([]float64{bits}, len(ages))
	return curveOf(s.Entropy, ages, [][]float64{left, left})
}

// A pool is the looks of some sessions from the prior.
type pool struct {
	*Suspects
	// evidence and counts are by look. The evidence is scaled so that, for each suspect, the pool is a law of the looks.
	evidence []Evidence
	counts   []float64
	// possible is Priors, without the suspects that no look of the pool allows.
	possible []float64
}

func newPool(s *Suspects, length int, effort float64, rng *rand.Rand) *pool {
	p, numbers := &pool{Suspects: s}, map[string]int{}
	sessions, looks := effort*float64(max(sessionsPerAge*length, fewestSessions)), max(effort*s.affordableLooks(), fewestLives)
	for ; sessions > 0 && float64(len(numbers)) < looks; sessions-- {
		d := s.Law.Strategy().DrawFor(s.Law.Network().Prior.Draw(rng), rng)
		key := s.Law.Look(d).Key()
		number, known := numbers[key]
		if !known {
			number = len(numbers)
			numbers[key] = number
			p.evidence = append(p.evidence, s.WeighLook(d, rng))
			p.counts = append(p.counts, 0)
		}
		p.counts[number]++
	}
	p.normalize()
	return p
}

// affordableLooks is how many distinct ones end a full pool early. Weighing one visits each suspect some dozen times for each flow.
func (s *Suspects) affordableLooks() float64 {
	const visits, fewest, most = 1e6, 400, 1000
	return min(max(visits/float64(len(s.Priors)*s.Law.Network().Prior.Size()), fewest), most)
}

func (p *pool) normalize() {
	totals := make([]float64, len(p.Priors))
	for look, evidence := range p.evidence {
		for suspect, log := range evidence {
			totals[suspect] += p.counts[look] * math.Exp(log)
		}
	}
	p.possible = slices.Clone(p.Priors)
	for suspect, total := range totals {
		if total == 0 {
			p.possible[suspect] = 0
			continue
		}
		logTotal := math.Log(total)
		for _, evidence := range p.evidence {
			evidence[suspect] -= logTotal
		}
	}
}

// live returns the mean entropy that so many lives leave at each age. Their suspects are a systematic sample.
func (p *pool) live(ages []int, lives int, rng *rand.Rand) []float64 {
	left := make([]float64, len(ages))
	bySuspect := floats.CumSum(make([]float64, len(p.possible)), p.possible)
	byLook, seen := make([]float64, len(p.counts)), make([]int, len(p.counts))
	offset := 1 - rng.Float64()
	for life := range lives {
		suspect := pick(bySuspect, (float64(life)+offset)/float64(lives))
		for look, evidence := range p.evidence {
			byLook[look] = p.counts[look] * math.Exp(evidence[suspect])
		}
		floats.CumSum(byLook, byLook)
		memory, age := p.Forget(), 0
		for i, next := range ages {
			for ; age < next; age++ {
				seen[pick(byLook, 1-rng.Float64())]++
			}
			for look, sessions := range seen {
				if sessions > 0 {
					memory.Add(p.evidence[look], sessions, 0)
				}
			}
			clear(seen)
			left[i] += memory.Left() / float64(lives)
		}
	}
	return left
}

// pick takes cumulative weights, and a share of their total above zero.
func pick(cumulative []float64, share float64) int {
	return min(sort.SearchFloat64s(cumulative, share*cumulative[len(cumulative)-1]), len(cumulative)-1)
}
