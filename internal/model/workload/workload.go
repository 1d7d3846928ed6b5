// Package workload describes what an application hands to a flow, and what it asks of the network in return.
package workload

import (
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"
)

// Limits on traffic.
const (
	// MaxBytes is the longest message: the most that UDP over IPv4 carries.
	MaxBytes = 65507
	// MaxRecordings and MaxMessages bound all the recordings of one network file together.
	MaxRecordings = 20_000
	MaxMessages   = 2_000_000
	// MaxLength bounds one recording.
	MaxLength = 24 * time.Hour
)

// A Direction says which side of a conversation sends.
type Direction uint8

// The client is the source of a flow, and sends Forth. Its replies come Back.
const (
	Forth Direction = iota
	Back
)

// Opposite returns the direction of the other side.
func (d Direction) Opposite() Direction {
	if d == Forth {
		return Back
	}
	return Forth
}

// A Message is all that is kept of a recorded packet.
type Message struct {
	// At counts from the first message of the recording, in whole microseconds.
	At time.Duration
	// Bytes is from 1 to MaxBytes.
	Bytes     int32
	Direction Direction
}

// A Recording is one conversation, such as a call or a page load. It has at least one message, and
// they are in order of time.
type Recording []Message

// Length returns the time from the first message to the last.
func (r Recording) Length() time.Duration { return r[len(r)-1].At }

// EndOfTurn returns the index behind the run of messages in one direction that begins at the given one.
func (r Recording) EndOfTurn(first int) int {
	end := first + 1
	for end < len(r) && r[end].Direction == r[first].Direction {
		end++
	}
	return end
}

// Turns counts those runs, by direction.
func (r Recording) Turns() (turns [2]uint64) {
	for first := 0; first < len(r); first = r.EndOfTurn(first) {
		turns[r[first].Direction]++
	}
	return turns
}

// A Library is the recordings that one trace key names.
type Library struct {
	// Name follows from the contents. It is also that of the file in a run folder.
	Name       string
	Recordings []Recording
}

// Has reports whether any recording has a message in the given direction.
func (l *Library) Has(direction Direction) bool {
	return slices.ContainsFunc(l.Recordings, func(r Recording) bool {
		return slices.ContainsFunc(r, func(m Message) bool { return m.Direction == direction })
	})
}

// LengthDeviation returns the standard deviation of a drawn recording's length, in seconds.
func (l *Library) LengthDeviation() float64 {
	lengths := make([]float64, len(l.Recordings))
	for i, r := range l.Recordings {
		lengths[i] = r.Length().Seconds()
	}
	return stat.PopStdDev(lengths, nil)
}

// mean returns the messages and the bytes of a recording in one direction.
func (l *Library) mean(direction Direction) (messages, bytes float64) {
	for _, r := range l.Recordings {
		for _, m := range r {
			if m.Direction == direction {
				messages++
				bytes += float64(m.Bytes)
			}
		}
	}
	return messages / float64(len(l.Recordings)), bytes / float64(len(l.Recordings))
}

// Traffic says when a source has messages. One of Every, Poisson and Library is set, or none for a source that is idle.
type Traffic struct {
	// Every is the time between periodic messages, and Poisson the mean number of random ones in a second.
	Every   time.Duration `json:"every,omitzero"`
	Poisson float64       `json:"poisson,omitzero"`
	// Bytes is the size of each of those.
	Bytes int `json:"bytes,omitzero"`

	// Library is drawn from, one recording after another. It is too large to go into a node's part of each session.
	Library *Library `json:"-"`
	// Pause is the time between two recordings. Zero stands for the mean time between the earlier one's messages.
	Pause time.Duration `json:"pause,omitzero"`
	// Turns makes each side wait for what the other sent before. A message is then sent again if it is not
	// acknowledged within Timeout. Otherwise a recording follows its own clock.
	Turns   bool          `json:"turns,omitzero"`
	Timeout time.Duration `json:"timeout,omitzero"`

	// MaxWait is how long a message may wait at its source. Zero leaves that to the flow.
	MaxWait time.Duration `json:"max_wait,omitzero"`
}

// Idle reports whether there are no messages at all.
func (t *Traffic) Idle() bool { return t.Every == 0 && t.Poisson == 0 && t.Library == nil }

// Rate returns the messages per second in one direction. Turns can take longer than their recordings, and so have fewer.
func (t *Traffic) Rate(direction Direction) float64 {
	switch {
	case t.Every > 0:
		return 1 / t.Every.Seconds()
	case t.Library == nil:
		return t.Poisson
	}
	messages, _ := t.Library.mean(direction)
	return messages / t.MeanCycle().Seconds()
}

// ByteRate is Rate in bytes.
func (t *Traffic) ByteRate(direction Direction) float64 {
	if t.Library == nil {
		return t.Rate(direction) * float64(t.Bytes)
	}
	_, bytes := t.Library.mean(direction)
	return bytes / t.MeanCycle().Seconds()
}

// MeanCycle returns the mean Cycle of the recordings, or zero without any.
func (t *Traffic) MeanCycle() (mean time.Duration) {
	if t.Library == nil {
		return 0
	}
	for _, r := range t.Library.Recordings {
		mean += t.Cycle(r) / time.Duration(len(t.Library.Recordings))
	}
	return mean
}

// Cycle returns the length of a recording with the pause behind it, which is at least a millisecond.
func (t *Traffic) Cycle(r Recording) time.Duration {
	switch {
	case t.Pause > 0:
		return r.Length() + t.Pause
	case r.Length() == 0:
		return time.Second
	}
	return r.Length() + max(r.Length()/time.Duration(len(r)-1), time.Millisecond)
}

// Equal reports whether two sources have the same traffic. Either may be nil, for one that always has data.
func (t *Traffic) Equal(other *Traffic) bool {
	if t == nil || other == nil {
		return t == other
	}
	return *t == *other
}

// LargestShare is the highest that a simulation of some seconds can tell from 1.
const LargestShare = 0.9999

// A Service is what an application needs: that a share of its messages arrive within some time. The zero value asks for nothing.
type Service struct {
	Within time.Duration
	Share  float64
}
