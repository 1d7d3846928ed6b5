package tally

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// Counting says which of a flow's messages and exchanges count for its figures.
type Counting struct {
	// Messages count by when they are handed over, and Exchanges by when they begin.
	Messages  steady.Window `json:"messages"`
	Exchanges steady.Window `json:"exchanges,omitzero"`
	// Within is the longest delay that is in time, or zero if the file asks for none.
	Within time.Duration `json:"within,omitzero"`
}

// Messages are those that an application handed over during a window, and what became of them.
// The source counts Entered, Resent and Exchanges.Begun, and the destination the rest.
type Messages struct {
	Cohort
	InTime uint64 `json:"in_time"`
	// Bytes were delivered.
	Bytes uint64 `json:"bytes"`
	// Resent counts the further copies that a time-out caused.
	Resent    uint64    `json:"resent"`
	Exchanges Exchanges `json:"exchanges,omitzero"`
}

// Exchanges are recordings that were replayed in turns.
type Exchanges struct {
	Begun    uint64 `json:"begun"`
	Finished uint64 `json:"finished"`
	// These add up the finished ones: the seconds that they took, those of their recordings, and their turns by direction.
	Took     float64   `json:"took"`
	Recorded float64   `json:"recorded"`
	Turns    [2]uint64 `json:"turns"`
	// Squares adds up the squares of what they took, and Longest is what the slowest did.
	Squares float64       `json:"squares"`
	Longest time.Duration `json:"longest"`
}

// Add adds the counts of another end or another boot.
func (m *Messages) Add(o Messages) {
	m.Cohort.Add(o.Cohort)
	m.InTime += o.InTime
	m.Bytes += o.Bytes
	m.Resent += o.Resent
	m.Exchanges.Add(o.Exchanges)
}

// Add adds other exchanges.
func (e *Exchanges) Add(o Exchanges) {
	e.Begun += o.Begun
	e.Finished += o.Finished
	e.Took += o.Took
	e.Recorded += o.Recorded
	e.Squares += o.Squares
	e.Longest = max(e.Longest, o.Longest)
	e.Turns[workload.Forth] += o.Turns[workload.Forth]
	e.Turns[workload.Back] += o.Turns[workload.Back]
}

// Mean returns what a finished exchange took, or zero.
func (e *Exchanges) Mean() time.Duration {
	return time.Duration(e.Took / float64(max(e.Finished, 1)) * float64(time.Second))
}

// Bound returns a time within which nearly all exchanges end: four deviations above the mean, or the longest if that is less.
func (e *Exchanges) Bound() time.Duration {
	mean := e.Mean().Seconds()
	deviation := math.Sqrt(max(e.Squares/float64(max(e.Finished, 1))-mean*mean, 0))
	return min(time.Duration((mean+4*deviation)*float64(time.Second)), e.Longest)
}

// Totals count all the messages of a node, whenever they were handed over. Any goroutine may read them.
type Totals struct {
	Handed, Delivered, InTime, Bytes atomic.Uint64
	Delay                            LiveHistogram
}

// LiveMessages are Messages that are still counting. Only End may be called by another goroutine than the one that counts.
type LiveMessages struct {
	counting Counting
	// start is that of the session, on the clock of all times that are given here.
	start          time.Duration
	cohort         LiveCohort
	counts         Messages
	exchangesUntil atomic.Int64
	totals         *Totals
}

// NewMessages returns the counts of one end of a flow. Totals may be nil.
func NewMessages(counting Counting, start time.Duration, totals *Totals) *LiveMessages {
	m := &LiveMessages{counting: counting, start: start, totals: totals}
	m.cohort.Open(counting.Messages, true)
	m.exchangesUntil.Store(int64(counting.Exchanges.Until))
	return m
}

// End says that the session is no longer than this.
func (m *LiveMessages) End(length time.Duration) {
	m.cohort.End(length)
	m.exchangesUntil.Store(min(m.exchangesUntil.Load(), int64(m.counting.Exchanges.Within(length).Until)))
}

// Hand counts messages that an application hands over, whether or not the flow can take them.
func (m *LiveMessages) Hand(at time.Duration, messages int) {
	m.cohort.Enter(at-m.start, messages)
	if m.totals != nil {
		m.totals.Handed.Add(uint64(messages))
	}
}

// Resend counts a further copy of a message.
func (m *LiveMessages) Resend(handed time.Duration) {
	if m.cohort.holds(handed - m.start) {
		m.counts.Resent++
	}
}

// Deliver counts a message that has reached the application.
func (m *LiveMessages) Deliver(handed, at time.Duration, bytes int) {
	var inTime uint64
	if at-handed <= m.counting.Within {
		inTime = 1
	}
	if m.cohort.holds(handed - m.start) {
		m.cohort.Pass(handed-m.start, at-m.start)
		m.counts.InTime += inTime
		m.counts.Bytes += uint64(bytes)
	}
	if m.totals != nil {
		m.totals.Delivered.Add(1)
		m.totals.InTime.Add(inTime)
		m.totals.Bytes.Add(uint64(bytes))
		m.totals.Delay.Observe(at - handed)
	}
}

func (m *LiveMessages) holdsExchange(began time.Duration) bool {
	return began-m.start >= m.counting.Exchanges.From && int64(began-m.start) < m.exchangesUntil.Load()
}

// Begin counts an exchange whose first message is handed over.
func (m *LiveMessages) Begin(began time.Duration) {
	if m.holdsExchange(began) {
		m.counts.Exchanges.Begun++
	}
}

// Finish counts an exchange whose last message has arrived.
func (m *LiveMessages) Finish(began, at time.Duration, recording workload.Recording) {
	if m.holdsExchange(began) {
		took := (at - began).Seconds()
		m.counts.Exchanges.Add(Exchanges{
			Finished: 1, Took: took, Squares: took * took, Longest: at - began, Recorded: recording.Length().Seconds(), Turns: recording.Turns(),
		})
	}
}

// Finished returns the number of exchanges that count and have ended.
func (m *LiveMessages) Finished() uint64 { return m.counts.Exchanges.Finished }

// Snapshot returns the counts so far.
func (m *LiveMessages) Snapshot() Messages {
	counts := m.counts
	counts.Cohort = m.cohort.Snapshot()
	return counts
}
