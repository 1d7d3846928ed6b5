// Package service says what a strategy means for the applications: the loss and the delay of their messages, and
// the overhead. It also finds the least rate that gives them the service they ask for.
package service

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

// A Case is a session with a choice of the strategy, and its probability.
type Case struct {
	topology.Draw
	Weight float64
}

// A Forecast is the mean over a strategy's cases.
type Forecast struct {
	predict.Traffic
	Delays tally.Spread
	// Overrun is the messages per second that their sources drop.
	Overrun float64
	// Cells and CellDelay are those of the cells that have data.
	Cells     predict.Figures
	CellDelay float64
	// Horizon is for the sessions of a run.
	Horizon predict.Horizon
	// Paths holds the traffic of those that were simulated, each while it is in use, by PathKey.
	Paths map[string]*Path
}

// A Path is the traffic on one.
type Path struct {
	Nodes topology.Path
	predict.Traffic
}

// PathKey returns that of Forecast.Paths.
func PathKey(path topology.Path) string { return topology.Observation{path}.Key() }

// The size of a full forecast. It gives a loss to about 0.001, and a share in time of 99 % to about 0.03 %.
const (
	wantedMessages = 1.5e6
	mostEvents     = 40e6 // some five seconds of a core
	// mostFlows bounds those in all the cases that are simulated, and pilots is the fewest simulations.
	mostFlows, pilots = 1500, 8
)

// A Forecaster serves one network.
type Forecaster struct {
	Network   *spec.Network
	Predictor *predict.Predictor
	Meter     progress.Meter
}

// Forecast simulates a sample of the cases. Effort is the share of the full size, up to 1.
func (f Forecaster) Forecast(cases []Case, effort float64) (*Forecast, error) {
	cases = f.byDelay(cases)
	pilot, err := f.load(sample(cases, pilots))
	if err != nil {
		return nil, err
	}
	seconds := f.secondsFor(pilot, effort)
	horizon, err := f.pilot(pilot, seconds)
	if err != nil {
		return nil, err
	}
	// Each simulation also spends time on settling and draining, which is to stay a small part.
	affordable := seconds / (10*horizon.Message + 3*horizon.Exchange + time.Millisecond).Seconds()
	most := mostFlows / f.Network.MostFlows()
	if f.sizesCodes() && len(cases) > most {
		most /= 16 // each flow's code takes a simulation of its own
	}
	trips, err := f.load(sample(cases, max(int(min(affordable, float64(most))), pilots)))
	if err == nil {
		err = f.carry(trips, seconds/float64(len(trips)), horizon)
	}
	if err != nil {
		return nil, err
	}
	return f.sum(trips), nil
}

// A trip is one simulation.
type trip struct {
	Case
	cargo   *predict.Cargo
	carried *predict.Carried
}

// byDelay sorts the cases by about how long their slowest flow takes: the links' delay, and a mean gap in each lane.
func (f Forecaster) byDelay(cases []Case) []Case {
	slowest := make([]float64, len(cases))
	order := make([]int, len(cases))
	for i, c := range cases {
		order[i] = i
		for _, flow := range f.Network.Session(c.Entries).Flows {
			seconds := f.Network.Delay(flow.Path).Seconds()
			for _, fragment := range flow.Path.Fragments(c.Covert) {
				seconds += 1 / f.Network.Nodes[fragment[0]].Rate
			}
			slowest[i] = max(slowest[i], seconds)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(slowest[a], slowest[b]) })
	sorted := make([]Case, len(cases))
	for i, from := range order {
		sorted[i] = cases[from]
	}
	return sorted
}

// sample returns about so many cases whose weights stand for all. If there are no more than that, each is there at least once.
// Otherwise it takes the middle of each stratum. Those get narrower towards the slow end, where a few rare paths
// decide how many messages are late.
func sample(cases []Case, size int) (sampled []Case) {
	if len(cases) <= size {
		copies := max(pilots/len(cases), 1)
		for _, c := range cases {
			sampled = append(sampled, slices.Repeat([]Case{{c.Draw, c.Weight / float64(copies)}}, copies)...)
		}
		return sampled
	}
	edge := func(stratum int) float64 { return 1 - math.Pow(1-float64(stratum)/float64(size), 2) }
	next, reached := 0, cases[0].Weight
	for stratum := range size {
		from, to := edge(stratum), edge(stratum+1)
		for reached < (from+to)/2 && next < len(cases)-1 {
			next++
			reached += cases[next].Weight
		}
		sampled = append(sampled, Case{cases[next].Draw, to - from})
	}
	return sampled
}

func (f Forecaster) sizesCodes() bool {
	for flow := range f.Network.Flows {
		if flow.Traffic != nil && flow.Repair.ResidualLoss > 0 {
			return true
		}
	}
	return false
}

func (f Forecaster) load(cases []Case) ([]trip, error) {
	trips := make([]trip, len(cases))
	for i, c := range cases {
		cargo, err := f.Predictor.Cargo(c.Draw)
		if err = cmp.Or(err, f.Meter.Err()); err != nil {
			return nil, err
		}
		trips[i] = trip{Case: c, cargo: cargo}
	}
	return trips, nil
}

// secondsFor returns the time to simulate in all.
func (f Forecaster) secondsFor(trips []trip, effort float64) float64 {
	var events, messages float64
	for _, t := range trips {
		events += t.Weight * t.cargo.Events()
		messages += t.Weight * t.cargo.Messages
	}
	return effort * min(wantedMessages/messages, f.Predictor.Within(mostEvents)/events)
}

// pilot finds out how long messages and exchanges take, in an eighth of the time. It gives each simulation
// at least some cycles of the recordings that take turns, and some deadlines.
func (f Forecaster) pilot(trips []trip, seconds float64) (h predict.Horizon, err error) {
	const cycles, deadlines = 6, 20
	each := seconds / 16 / float64(len(trips))
	for _, t := range trips {
		for _, flow := range t.cargo.Layout.Flows {
			each = max(each, deadlines*f.Network.Delay(flow.Path).Seconds())
			for _, relay := range flow.Path.Relays() {
				each = max(each, min(deadlines*f.Network.Nodes[relay].VisibleDeadline().Seconds(), seconds))
			}
			if flow.Traffic != nil && flow.Traffic.Turns && flow.Partner > 0 {
				each = max(each, cycles*flow.Traffic.MeanCycle().Seconds())
			}
		}
	}
	generous := time.Duration(each / 4 * float64(time.Second))
	err = f.carry(trips, each, predict.Horizon{Message: generous})
	if err != nil {
		return h, err
	}
	var all predict.Traffic
	for _, t := range trips {
		h.Exchange = max(h.Exchange, t.carried.Exchanges.Longest*3/2)
		for flow, traffic := range t.carried.Traffic {
			all.Add(traffic, t.Weight)
			h.Message = max(h.Message, t.carried.Delays[flow].Longest())
		}
	}
	if all.Finished > 0 {
		h.MeanExchange = time.Duration(all.ExchangeTime() * float64(time.Second))
	}
	if all.Finished < all.Begun {
		h.Exchange = max(h.Exchange, 8*generous)
	}
	h.Message = max(cmp.Or(h.Message, generous), f.Network.Service.Within/2)
	return h, nil
}

func (f Forecaster) carry(trips []trip, each float64, h predict.Horizon) error {
	errs := make([]error, len(trips))
	parallel.For(len(trips), func(i int) {
		errs[i] = f.Meter.Err()
		if errs[i] == nil {
			trips[i].carried, errs[i] = trips[i].cargo.Carry(each, h, uint64(i))
		}
	})
	return cmp.Or(f.Meter.Err(), errors.Join(errs...))
}

func (f Forecaster) sum(trips []trip) *Forecast {
	const nearlyAll, margin = 0.999, 1.1
	forecast := &Forecast{Paths: map[string]*Path{}}
	var exchanges tally.Exchanges
	var delivering float64
	for _, t := range trips {
		forecast.AirBytes += t.Weight * t.cargo.AirBytes
		forecast.Overrun += t.Weight * t.carried.Overrun
		exchanges.Add(t.carried.Exchanges)
		cells := f.Predictor.Carrying(t.Draw, t.cargo, t.carried)
		forecast.Cells.Add(cells.Figures(), t.Weight)
		if cells.SumRate > 0 {
			forecast.CellDelay += t.Weight * cells.MeanDelay()
			delivering += t.Weight
		}
		for i, traffic := range t.carried.Traffic {
			forecast.Add(traffic, t.Weight)
			forecast.Delays.Add(&t.carried.Delays[i], t.Weight*traffic.Delivered)
			forecast.addPath(t.cargo.Layout.Flows[i].Path, traffic, t.Weight)
		}
	}
	forecast.CellDelay /= math.Max(delivering, math.SmallestNonzeroFloat64)
	if forecast.Delivered > 0 {
		forecast.Horizon.Message = time.Duration(margin * float64(forecast.Delays.Quantile(nearlyAll)))
	}
	forecast.Horizon.MeanExchange, forecast.Horizon.Exchange = exchanges.Mean(), exchanges.Bound()
	return forecast
}

func (f *Forecast) addPath(nodes topology.Path, traffic predict.Traffic, weight float64) {
	if traffic.Handed == 0 {
		return
	}
	key := PathKey(nodes)
	if f.Paths[key] == nil {
		f.Paths[key] = &Path{Nodes: nodes}
	}
	f.Paths[key].Add(traffic, weight)
}
