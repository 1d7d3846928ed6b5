package predict

import (
	"time"

	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// Traffic is the steady state as the applications see it, planned or measured, for each second. Every figure of
// theirs that Veilhop reports is taken from it. One that has no messages behind it is not a number.
type Traffic struct {
	// These count messages: handed over, delivered, delivered within the service's time, and sent again.
	Handed, Delivered, InTime, Resent float64
	// Waited is the total delay of the delivered ones, in seconds, and Bytes their size.
	Waited, Bytes float64
	// AirBytes is the UDP payload that all nodes send, with every copy counted.
	AirBytes float64
	// Begun and Finished count exchanges. Took is the seconds that the finished ones took, and Bare what they would with no defence.
	Begun, Finished, Took, Bare float64
}

// Add adds other traffic with a weight.
func (t *Traffic) Add(o Traffic, weight float64) {
	t.Handed += weight * o.Handed
	t.Delivered += weight * o.Delivered
	t.InTime += weight * o.InTime
	t.Resent += weight * o.Resent
	t.Waited += weight * o.Waited
	t.Bytes += weight * o.Bytes
	t.AirBytes += weight * o.AirBytes
	t.Begun += weight * o.Begun
	t.Finished += weight * o.Finished
	t.Took += weight * o.Took
	t.Bare += weight * o.Bare
}

// Loss returns the share of the messages that never arrive.
func (t Traffic) Loss() float64 { return max(rounded(1-t.Delivered/t.Handed), 0) }

// MeanDelay returns that of the delivered messages, from when they were handed over.
func (t Traffic) MeanDelay() float64 { return t.Waited / t.Delivered }

// ShareInTime returns the share of all messages that arrive in time. A lost one does not.
func (t Traffic) ShareInTime() float64 { return min(t.InTime/t.Handed, 1) }

// Overhead returns the bytes on the air for each byte that is delivered.
func (t Traffic) Overhead() float64 { return t.AirBytes / t.Bytes }

// ShareResent returns the further copies for each message.
func (t Traffic) ShareResent() float64 { return t.Resent / t.Handed }

// ExchangeTime returns the mean seconds that an exchange takes.
func (t Traffic) ExchangeTime() float64 { return t.Took / t.Finished }

// BareTime returns the same for the same links with no defence.
func (t Traffic) BareTime() float64 { return t.Bare / t.Finished }

// Slowdown returns how many times as long an exchange takes as with no defence.
func (t Traffic) Slowdown() float64 { return t.Took / t.Bare }

// BareLinks describe the two paths of a pair without any defence.
type BareLinks struct {
	// Transit is the mean delay of the links, by direction.
	Transit [2]time.Duration
	// Hindrance is how many times as long their loss and jitter make an exchange.
	Hindrance float64
}

// Seconds returns how long some exchanges would take: their recordings' own time, and a crossing for each turn.
func (b BareLinks) Seconds(e tally.Exchanges) float64 {
	crossing := float64(e.Turns[workload.Forth])*b.Transit[workload.Forth].Seconds() + float64(e.Turns[workload.Back])*b.Transit[workload.Back].Seconds()
	return b.Hindrance * (e.Recorded + crossing)
}

// TrafficOf turns the counts of one flow into rates. It takes the seconds in which messages, and exchanges, were counted.
func TrafficOf(m *tally.Messages, bare BareLinks, seconds, exchangeSeconds float64) (t Traffic) {
	if seconds > 0 {
		t.Add(Traffic{
			Handed: float64(m.Entered), Delivered: float64(m.Passed), InTime: float64(m.InTime), Resent: float64(m.Resent),
			Waited: m.Waited, Bytes: float64(m.Bytes),
		}, 1/seconds)
	}
	if exchangeSeconds > 0 {
		e := m.Exchanges
		t.Add(Traffic{Begun: float64(e.Begun), Finished: float64(e.Finished), Took: e.Took, Bare: bare.Seconds(e)}, 1/exchangeSeconds)
	}
	return t
}
