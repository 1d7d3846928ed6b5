package summary

import (
	"fmt"
	"math"
	"time"

	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/pkg/wire"
)

// Traffic is what the applications got. The plan's figures are null if the file does not say what a tunnel carries.
type Traffic struct {
	// Messages counts those behind the measured figures, and Rate is all that were handed over in a second.
	Messages uint64     `json:"messages"`
	Rate     Comparison `json:"messages_per_s"`
	Loss     Comparison `json:"loss"`
	// The delays are those of the delivered messages, from when they were handed over.
	MeanDelay Comparison `json:"mean_delay_s"`
	P99Delay  Comparison `json:"p99_delay_s"`
	// InTime is the share of all messages that arrived within Within. Both are null without a service.
	InTime Comparison `json:"in_time"`
	Within Figure     `json:"within_s"`
	// Overhead is the UDP payload bytes that all nodes sent, for each byte that was delivered.
	Overhead  Comparison `json:"overhead"`
	Exchanges *Exchanges `json:"exchanges,omitempty"`
}

// Exchanges are recordings that were replayed in turns.
type Exchanges struct {
	// Finished ones are behind the measured figures. Unfinished ones began as early, and were cut off by the end of their session.
	Finished   uint64 `json:"finished"`
	Unfinished uint64 `json:"unfinished"`
	// Time is what one took, and Bare what it would on the same links with no defence. Slowdown is their ratio.
	Time     Comparison `json:"mean_time_s"`
	Bare     Comparison `json:"undefended_time_s"`
	Slowdown Comparison `json:"slowdown"`
	// Resent is the further copies for each message.
	Resent Comparison `json:"resent"`
}

// FlowTraffic is Traffic for one path.
type FlowTraffic struct {
	Messages  uint64     `json:"messages"`
	Loss      Comparison `json:"loss"`
	MeanDelay Comparison `json:"mean_delay_s"`
	InTime    Comparison `json:"in_time"`
}

// The terms of a predict.Traffic, for its scatter.
const (
	handedTerm = iota
	arrivedTerm
	inTimeTerm
	resentTerm
	delayTerm
	bytesTerm
	airBytesTerm
	finishedTerm
	tookTerm
	bareTerm
)

func termsOf(t predict.Traffic) []float64 {
	return []float64{t.Handed, t.Delivered, t.InTime, t.Resent, t.Waited, t.Bytes, t.AirBytes, t.Finished, t.Took, t.Bare}
}

// A trafficAccount adds up the traffic of sessions, as an account does their cells.
type trafficAccount struct {
	all, planned, measured predict.Traffic
	whole, weight          float64
	messages               uint64
	// unplanned is set if a tunnel has no traffic in the file, and apart if the ends of a flow have different clocks.
	unplanned, apart bool
}

func (a *trafficAccount) add(planned, measured predict.Traffic, usable bool, weight float64) {
	a.all.Add(planned, weight)
	a.whole += weight
	if usable {
		a.planned.Add(planned, weight)
		a.measured.Add(measured, weight)
		a.weight += weight
	}
}

func (a *trafficAccount) measurable() bool {
	return a.weight > 0 && a.weight >= (1-mostLeftOut)*a.whole
}

// compare takes a figure that is a ratio, and so the same for a sum as for a mean.
func (a *trafficAccount) compare(of func(predict.Traffic) float64) Comparison {
	c := Comparison{Planned: Figure(of(a.planned)), Measured: Figure(of(a.measured))}
	if !a.measurable() {
		c = Comparison{Planned: Figure(of(a.all)), Measured: Missing}
	}
	if a.unplanned {
		c.Planned = Missing
	}
	return c
}

// timed is compare for a figure that needs one clock at both ends.
func (a *trafficAccount) timed(of func(predict.Traffic) float64) Comparison {
	c := a.compare(of)
	if a.apart {
		c.Measured = Missing
	}
	return c
}

func (a *trafficAccount) inTime(within time.Duration) Comparison {
	if within == 0 {
		return Comparison{Planned: Missing, Measured: Missing}
	}
	return a.timed(predict.Traffic.ShareInTime)
}

func (a *trafficAccount) flow(within time.Duration) *FlowTraffic {
	if a.whole == 0 {
		return nil
	}
	return &FlowTraffic{Messages: a.messages, Loss: a.compare(predict.Traffic.Loss), MeanDelay: a.timed(predict.Traffic.MeanDelay), InTime: a.inTime(within)}
}

// trafficState holds the figures of the whole network.
type trafficState struct {
	trafficAccount
	scatter                       scatter
	plannedDelays, measuredDelays tally.Spread
	exchanges                     tally.Exchanges
	// recordedDeviation is that of the lengths of the recordings that are replayed in turns, in seconds.
	recordedDeviation float64
	// short counts the sessions without a window. Needs is the length that would give each one, and exchangesNeed the same for those.
	short                int
	needs, exchangesNeed time.Duration
}

func (l *Ledger) addTraffic(o *predict.Outcome, c *Counts, weight float64) {
	t, air := &l.traffic, c.Windows.Air.Within(c.Length).Seconds()
	short := air == 0
	for f := range o.Layout.Flows {
		short = short || o.Layout.Flows[f].HasMessages() && c.Windows.Messages[f].Messages.Within(c.Length).Seconds() == 0
	}
	usable := !short && !c.Partial
	planned, measured := predict.Traffic{AirBytes: o.Cargo.AirBytes}, predict.Traffic{}
	for id := range c.Nodes {
		measured.AirBytes += ratio(float64(c.Nodes[id].Air.Entered)*float64(l.network.Copies(topology.ID(id))*wire.CellSize), air)
	}
	for f := range o.Layout.Flows {
		if o.Layout.Flows[f].HasMessages() {
			expected, got := l.addFlowTraffic(o, c, f, usable, weight)
			planned.Add(expected, 1)
			measured.Add(got, 1)
		}
	}
	t.add(planned, measured, usable, weight)
	t.exchangesNeed = max(t.exchangesNeed, c.Windows.ExchangesNeed)
	if short {
		t.short++
		t.needs = max(t.needs, c.Windows.MessagesNeed, c.Windows.Needs)
	}
	if usable {
		measured.Add(planned, -1)
		t.scatter.add(termsOf(measured), weight)
	}
}

func (l *Ledger) addFlowTraffic(o *predict.Outcome, c *Counts, f int, usable bool, weight float64) (planned, measured predict.Traffic) {
	flow, counts, counting := &o.Layout.Flows[f], &c.Flows[f], &c.Windows.Messages[f]
	t, own := &l.traffic, &l.flow(&flow.Flow).traffic
	measured = predict.TrafficOf(&counts.Messages, o.Cargo.Bare[f], counting.Messages.Within(c.Length).Seconds(), counting.Exchanges.Within(c.Length).Seconds())
	if o.Carried != nil {
		planned = o.Carried.Traffic[f]
		t.plannedDelays.Add(&o.Carried.Delays[f], weight*planned.Delivered)
	}
	own.add(planned, measured, usable, weight)
	for _, account := range []*trafficAccount{own, &t.trafficAccount} {
		account.unplanned = account.unplanned || flow.Traffic == nil
		account.apart = account.apart || counts.Apart
		if usable {
			account.messages += counts.Messages.Entered
		}
	}
	if usable {
		t.measuredDelays.Add(&counts.Messages.Cohort, weight*measured.Delivered)
		t.exchanges.Add(counts.Messages.Exchanges)
	}
	if flow.Traffic != nil && flow.Traffic.Turns {
		t.recordedDeviation = max(t.recordedDeviation, flow.Traffic.Library.LengthDeviation())
	}
	return planned, measured
}

// withError adds the standard error of a figure that is the ratio of two terms, or 1 less that ratio.
func (t *trafficState) withError(c Comparison, above, below int) Comparison {
	if c.Measured.Known() {
		c.Error = t.scatter.errorOf(termsOf(t.measured), above, below)
	}
	return c
}

// withExchangeError is withError for the time of an exchange. A few long recordings can carry much of the mean, and a run
// that drew none of them scatters too little. So the error is at least that which the recordings' own lengths give.
func (t *trafficState) withExchangeError(c Comparison, term int) Comparison {
	c = t.withError(c, term, finishedTerm)
	if c.Measured.Known() && t.exchanges.Finished > 0 {
		c.Error = max(c.Error, t.recordedDeviation/math.Sqrt(float64(t.exchanges.Finished)))
	}
	return c
}

// fillTraffic sets the applications' figures, and says why some are left out.
func (l *Ledger) fillTraffic(s *Summary) {
	t, service := &l.traffic, l.network.Service
	if t.whole == 0 {
		return
	}
	seconds := t.whole
	if t.measurable() {
		seconds = t.weight
	}
	figures := &Traffic{
		Messages:  t.messages,
		Rate:      t.withError(t.compare(func(sum predict.Traffic) float64 { return sum.Handed / seconds }), handedTerm, perSecond),
		Loss:      t.withError(t.compare(predict.Traffic.Loss), arrivedTerm, handedTerm),
		MeanDelay: t.withError(t.timed(predict.Traffic.MeanDelay), delayTerm, arrivedTerm),
		InTime:    t.withError(t.inTime(service.Within), inTimeTerm, handedTerm),
		Overhead:  t.withError(t.compare(predict.Traffic.Overhead), airBytesTerm, bytesTerm),
		Within:    Missing,
		Exchanges: t.exchangeFigures(),
	}
	figures.P99Delay = Comparison{Planned: percentilesOf(&t.plannedDelays, figures.MeanDelay.Planned).P99, Measured: percentilesOf(&t.measuredDelays, figures.MeanDelay.Measured).P99}
	if service.Within > 0 {
		figures.Within = Figure(service.Within.Seconds())
	}
	s.Traffic = figures
	s.LeftOut = append(s.LeftOut, t.leftOut(s.Sessions)...)
	if figures.InTime.Measured+Figure(figures.InTime.Margin(s.Sessions)) < Figure(service.Share) {
		s.Warnings = append(s.Warnings, fmt.Sprintf("in this run %.4g %% of the messages arrived within %v, and service asks for %.4g %%", 100*figures.InTime.Measured, service.Within, 100*service.Share))
	}
}

func (t *trafficState) exchangeFigures() *Exchanges {
	if t.all.Begun == 0 {
		return nil
	}
	return &Exchanges{
		Finished: t.exchanges.Finished, Unfinished: t.exchanges.Begun - min(t.exchanges.Finished, t.exchanges.Begun),
		Time:     t.withExchangeError(t.timed(predict.Traffic.ExchangeTime), tookTerm),
		Bare:     t.withExchangeError(t.compare(predict.Traffic.BareTime), bareTerm),
		Slowdown: t.withError(t.timed(predict.Traffic.Slowdown), tookTerm, bareTerm),
		Resent:   t.withError(t.compare(predict.Traffic.ShareResent), resentTerm, handedTerm),
	}
}

func (t *trafficState) leftOut(sessions int) (reasons []string) {
	const mostUnfinished = 0.05
	say := func(format string, args ...any) { reasons = append(reasons, fmt.Sprintf(format, args...)) }
	if t.short > 0 {
		say("the messages' figures leave out %d of %d sessions, which ended before messages could settle and get through; use a --duration of %v or more", t.short, sessions, roundUp(t.needs))
	}
	unfinished := t.exchanges.Begun - min(t.exchanges.Finished, t.exchanges.Begun)
	switch {
	case !t.measurable():
	case t.messages == 0:
		say("the messages' figures are left out, since no application handed one over in the steady state; if messages are rare, use a longer --duration")
	case t.apart:
		say("the messages' delay and their share in time are left out, since a flow's ends were on different hosts, whose clocks can differ by more than it")
	case t.exchangesNeed > 0 && t.exchanges.Begun == 0:
		say("the time of an exchange is left out, since none began early enough to end; use a --duration of %v or more", roundUp(t.exchangesNeed))
	case float64(unfinished) > mostUnfinished*float64(t.exchanges.Begun):
		say("the time of an exchange is too low, since it leaves out %d of %d, which did not end within their session; use a longer --duration", unfinished, t.exchanges.Begun)
	}
	return reasons
}
