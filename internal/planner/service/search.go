package service

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/internal/planner/parity"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// Settings are the values that a file with rate: auto leaves to the planner.
type Settings struct {
	Rate float64
	// Deadline and Repair count only if the file leaves them open.
	Deadline time.Duration
	Repair   topology.Repair
	// Schedule, unless empty, takes the place of the file's.
	Schedule schedule.Kind
}

// A Solution is settings that give the service, with their forecast.
type Solution struct {
	Settings
	*Forecast
}

// A Search looks for the least rate at which the cases of one strategy give a network's service.
type Search struct {
	// Network is the one with open settings.
	Network *spec.Network
	Cases   []Case
	// Build returns the forecaster of the network with some settings. It fails if they break a limit.
	Build func(Settings) (Forecaster, error)
	// Floor, if set, is a rate that is known to be too low.
	Floor    float64
	Schedule schedule.Kind
}

// The limits of a search.
const (
	// precision is the width at which the bracket around the least rate is narrow enough.
	precision = 0.007
	// leastEffort is that of a forecast that need only tell a rate from its double. One of roughEffort finds it within rough.
	leastEffort, roughEffort, rough = 1.0 / 32, 1.0 / 16, 8 * precision
	// doublings bounds how far from its first guess it looks.
	doublings               = 7
	lowestRate, highestRate = 0.01, 1e6
)

var errLimit = errors.New("the settings break a limit")

type rateKey struct {
	traffic   *workload.Traffic
	direction workload.Direction
}

// Guess returns settings from which to start: a rate that carries the messages at ease, and passes the longest path in half the time.
func Guess(n *spec.Network) Settings {
	const cellBytes = 1300
	rate, seen := lowestRate, map[rateKey]bool{}
	for flow := range n.Flows {
		rate = max(rate, 2*float64(len(flow.Path))/n.Service.Within.Seconds())
		if key := (rateKey{flow.Traffic, flow.Direction()}); flow.Traffic != nil && !seen[key] {
			seen[key] = true
			rate = max(rate, 2*flow.Traffic.ByteRate(flow.Direction())/cellBytes)
		}
	}
	return Settings{Rate: roundUp(min(rate, highestRate), 3), Deadline: n.Service.Within}
}

// candidates returns the deadlines and codes to try, the likeliest first. A relay that may use all of the time
// loses nothing that could still be in time, so parity is only for links that lose cells.
func (s Search) candidates() []Settings {
	first, within := Guess(s.Network), s.Network.Service.Within
	first.Schedule = s.Schedule
	all := []Settings{first}
	if s.Network.Open.Deadline {
		shorter := first
		shorter.Deadline = (within * 2 / 3).Round(time.Microsecond)
		all = append(all, shorter)
	}
	if !s.Network.Open.Repair || !s.Network.HasLoss() {
		return all
	}
	for _, block := range [][2]int{{4, 1}, {2, 1}, {1, 1}, {1, 2}, {1, 4}} {
		coded := first
		coded.Repair = topology.Repair{Data: block[0], Parity: block[1], Latency: (within / 2).Round(time.Microsecond)}
		all = append(all, coded)
	}
	return all
}

// Least returns the best of the candidates. If none gives the service at any rate, the error is a *refusal.Error.
func (s Search) Least() (*Solution, error) {
	promising, nearest, err := s.survey()
	if err != nil {
		return nil, err
	}
	for _, about := range slices.Backward(promising) {
		found, err := s.refine(about.Settings)
		switch {
		case err != nil:
			return nil, err
		case s.met(found):
			return &found, nil
		}
		nearest = append(nearest, found)
	}
	return nil, s.refuse(slices.MaxFunc(nearest, byShare))
}

// survey takes short forecasts. It returns about the least rate of each candidate that needs less than
// those before it, and the best that each of the others has reached.
func (s Search) survey() (promising, others []Solution, err error) {
	const notable = 0.97 // of the best rate so far
	for _, settings := range s.candidates() {
		var enough Solution
		if promising == nil {
			enough, err = s.climb(settings)
		} else {
			enough, err = s.try(settings, max(notable*promising[len(promising)-1].Rate, s.Floor), roughEffort)
		}
		switch {
		case errors.Is(err, errLimit) && len(promising)+len(others) > 0:
			continue
		case err != nil:
			return nil, nil, err
		case !s.met(enough):
			others = append(others, enough)
			continue
		}
		enough, err = s.bisect(max(s.Floor, lowestRate), enough, rough, roughEffort)
		if err != nil {
			return nil, nil, err
		}
		promising = append(promising, enough)
	}
	return promising, others, nil
}

func (s Search) met(solution Solution) bool { return solution.ShareInTime() >= s.Network.Service.Share }

// try makes a forecast at a rate. If a relay could then not hold what it hears in a deadline that is open, it shortens that.
func (s Search) try(settings Settings, rate, effort float64) (Solution, error) {
	const shortest = 20 * time.Microsecond
	settings.Rate = roundUp(rate, 3)
	forecaster, err := s.Build(settings)
	for err != nil && s.Network.Open.Deadline && settings.Deadline > shortest {
		settings.Deadline = (settings.Deadline / 2).Round(time.Microsecond)
		forecaster, err = s.Build(settings)
	}
	if err != nil {
		return Solution{}, limitError{err}
	}
	if effort < 1 {
		forecaster.Predictor.Hurry()
	}
	forecast, err := forecaster.Forecast(s.Cases, effort)
	if errors.As(err, new(*parity.Shortfall)) { // the plan would be refused, so nothing is delivered at this rate
		return Solution{settings, &Forecast{Traffic: predict.Traffic{Handed: 1}}}, nil
	}
	return Solution{settings, forecast}, err
}

type limitError struct{ error }

func (limitError) Is(target error) bool { return target == errLimit }

// climb doubles the rate until it gives the service, or else returns the best that it tried. A higher rate is worse
// if it overruns a node that has a rate of its own, so it then goes down too.
func (s Search) climb(settings Settings) (Solution, error) {
	best, err := s.try(settings, max(settings.Rate, s.Floor), leastEffort)
	for errors.Is(err, errLimit) && settings.Rate > 2*lowestRate {
		settings.Rate /= 2
		best, err = s.try(settings, settings.Rate, leastEffort)
	}
	first := best.Rate
	for _, factor := range []float64{2, 0.5} {
		for step := 1.0; err == nil && step <= doublings && !s.met(best); step++ {
			next, failure := s.try(settings, max(first*math.Pow(factor, step), s.Floor, lowestRate), leastEffort)
			if failure != nil && !errors.Is(failure, errLimit) {
				return best, failure
			}
			if failure != nil {
				break
			}
			if next.ShareInTime() > best.ShareInTime() {
				best = next
			}
		}
	}
	return best, err
}

// refine takes settings that about give the service, and goes on from there with full forecasts. The
// result gives the service unless no rate near it does.
func (s Search) refine(start Settings) (Solution, error) {
	floor := max(s.Floor, lowestRate)
	high, err := s.try(start, max(start.Rate/(1+rough/4), floor), 1)
	low := floor
	for step := rough / 4; err == nil && !s.met(high) && step < 2; step *= 2 {
		higher, failure := s.try(start, high.Rate*(1+step), 1)
		if errors.Is(failure, errLimit) {
			break
		}
		low, high, err = high.Rate, higher, failure
	}
	for step := rough / 2; err == nil && s.met(high) && low == floor && high.Rate/(1+step) > floor; step *= 2 {
		var lower Solution
		lower, err = s.try(start, high.Rate/(1+step), 1)
		if err == nil && s.met(lower) {
			high = lower
		} else {
			low = lower.Rate
		}
	}
	if err != nil || !s.met(high) {
		return high, err
	}
	return s.bisect(low, high, precision, 1)
}

// bisect narrows a bracket down to a width, or to three digits. It returns the upper end, which gives the service.
func (s Search) bisect(low float64, high Solution, width, effort float64) (Solution, error) {
	for high.Rate > low*(1+width) {
		middle := roundUp(max(math.Sqrt(low*high.Rate), high.Rate/2), 3)
		if middle >= high.Rate {
			break
		}
		tried, err := s.try(high.Settings, middle, effort)
		if err != nil {
			return tried, err
		}
		if s.met(tried) {
			high = tried
		} else {
			low = middle
		}
	}
	return high, nil
}

// roundUp keeps so many digits.
func roundUp(x float64, digits int) float64 {
	const slack = 1e-9 // keeps a number that has no more digits
	exponent := int(math.Floor(math.Log10(x))) - digits + 1
	whole := math.Ceil(x/math.Pow10(exponent) - slack)
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(whole, 'f', 0, 64)+"e"+strconv.Itoa(exponent), 64) // a product would not print as so few digits
	return rounded
}
