// Package repair describes a flow's erasure code, as the planner hands it to both ends.
package repair

import (
	"math"
	"time"

	"github.com/veilhop/veilhop/pkg/fec"
)

// A Code says how both ends of a flow use pkg/fec.
type Code struct {
	// Parity[k-1] is the parity of a block of k cells; the last entry is for a
	// full block. It is empty if the flow is not repaired.
	Parity     []int         `json:"parity"`
	CloseAfter time.Duration `json:"close_after"`
	Latency    time.Duration `json:"latency"`
	// Disorder is how far the links and mixes of the path can reorder cells.
	Disorder time.Duration `json:"disorder"`
	Channel  Channel       `json:"channel"`
}

// A Channel describes a path over many cells.
type Channel struct {
	// Rate is the cells per second that the source sends.
	Rate float64 `json:"rate"`
	// Among n cells, the number lost has mean n·Loss and variance n·Variance.
	Loss     float64 `json:"loss"`
	Variance float64 `json:"variance"`
}

// Block returns the data and parity cells of a full block.
func (c *Code) Block() (data, parity int) {
	if len(c.Parity) == 0 {
		return 1, 0
	}
	return len(c.Parity), c.Parity[len(c.Parity)-1]
}

// Goodput returns the cells of user data per second that a busy flow delivers.
func (c *Code) Goodput() float64 {
	data, parity := c.Block()
	if parity == 0 {
		return c.Channel.Rate * (1 - c.Channel.Loss)
	}
	return c.Channel.Rate * float64(data) / float64(data+parity)
}

// AddedDelay returns how long a lost cell of a busy flow waits for its repair at
// worst: the time that a full block takes to send.
func (c *Code) AddedDelay() time.Duration {
	data, parity := c.Block()
	if parity == 0 {
		return 0
	}
	return seconds(float64(data+parity) / c.Channel.Rate)
}

// Lookahead is how far ahead of its lane a source encodes.
func Lookahead(latency time.Duration) time.Duration { return min(10*time.Millisecond, latency/10) }

// Encoder returns the source's configuration.
func (c *Code) Encoder() fec.EncoderConfig {
	data, _ := c.Block()
	config := fec.EncoderConfig{Data: data, CloseAfter: c.CloseAfter}
	if parity := c.Parity; len(parity) > 0 {
		config.Parity = func(k int) int { return parity[k-1] }
	}
	return config
}

// Patience returns how long the destination waits for a missing cell.
func (c *Code) Patience() time.Duration {
	if len(c.Parity) == 0 {
		return time.Nanosecond + c.Disorder // only a cell that was overtaken can fill a gap
	}
	return c.Latency
}

// Decoder returns the destination's configuration.
func (c *Code) Decoder(maxMessage int) fec.DecoderConfig {
	return fec.DecoderConfig{Window: 2 * fec.ShortBlock, MaxMessage: maxMessage, MaxWait: c.Patience()}
}

// Long blocks allow five standard deviations of loss, and for the cells that a
// busy host loses beyond the plan.
const (
	longSigmas    = 5
	longAllowance = 0.02
	longMinimum   = 64
)

// LongParity returns the parity for a bulk block of k cells.
func (c Channel) LongParity(k int) int {
	kept := max(1-c.Loss-longAllowance, 0.01)
	// Solve n·kept - z·sqrt(n·Variance) = k for sqrt(n).
	spread := longSigmas * math.Sqrt(c.Variance)
	root := (spread + math.Sqrt(spread*spread+4*kept*float64(k))) / (2 * kept)
	return int(root*root) - k + longMinimum
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
