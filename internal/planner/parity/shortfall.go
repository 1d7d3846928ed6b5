package parity

import (
	"fmt"
	"time"

	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Shortfall is the error for a wish that no code meets.
type Shortfall struct {
	// Where names the path, if the caller has filled it in.
	Where   string
	Wish    topology.Repair
	Channel repair.Channel
	// Slower and Looser are the nearest wishes that can be met: with more latency, and with more residual loss.
	// Either is off if there is none.
	Slower, Looser topology.Repair
}

func (s *Shortfall) Error() string {
	where := ""
	if s.Where != "" {
		where = s.Where + ": "
	}
	if s.Channel.Loss == 1 {
		return where + "nothing gets through this path, so no code can repair it; plan it with fec: off to see why"
	}
	reason := fmt.Sprintf("no code gives residual_loss %g within latency %v on a path that loses %.0f %% of %.0f cells/s",
		s.Wish.ResidualLoss, s.Wish.Latency, 100*s.Channel.Loss, s.Channel.Rate)
	if s.Wish.ResidualLoss < leastResidual {
		reason = fmt.Sprintf("residual_loss %g is too small to size a code for", s.Wish.ResidualLoss)
	}
	offers := ""
	for _, wish := range []topology.Repair{s.Slower, s.Looser} {
		if wish.On() {
			offers += "fec: " + wish.Written() + ", or "
		}
	}
	return fmt.Sprintf("%s%s; the nearest that can be met is %sfec: off", where, reason, offers)
}

// Join returns the worse of two shortfalls, with offers that hold for both. S may be nil. If their wishes differ, it returns s.
func (s *Shortfall) Join(other *Shortfall) *Shortfall {
	if s == nil {
		return other
	}
	if s.Wish != other.Wish {
		return s
	}
	worse, better := *s, other
	if s.Slower.On() && (!other.Slower.On() || other.Slower.Latency > s.Slower.Latency) {
		worse, better = *other, s
	}
	// A path without a looser offer that is content with the latency is content with the residual loss of Slower too.
	needsLooser := better.Slower.Latency != better.Wish.Latency
	if needsLooser && worse.Looser.On() && (!better.Looser.On() || better.Looser.ResidualLoss > worse.Looser.ResidualLoss) {
		worse.Looser = better.Looser
	}
	return &worse
}

// shortfall looks for the nearest wishes that blocks of one data cell can meet. No block is quicker.
func (t *Trace) shortfall(wish topology.Repair) *Shortfall {
	s := &Shortfall{Wish: wish, Channel: t.Channel}
	if t.Channel.Loss == 1 {
		return s
	}
	slower := wish
	slower.ResidualLoss = max(wish.ResidualLoss, leastResidual)
	parity := t.parity(1, 0, slower.ResidualLoss)
	for slower.Latency <= time.Minute {
		if t.inTime(1, parity, slower.Latency) {
			s.Slower = slower
			break
		}
		slower.Latency = (slower.Latency*102/100 + time.Millisecond).Truncate(time.Millisecond)
	}
	if slower.Latency == wish.Latency {
		return s
	}
	for _, residual := range []float64{0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5} {
		// A looser wish is sized on a trace of another length, so the offer keeps the margin once more.
		if residual > slower.ResidualLoss && t.inTime(1, t.parity(1, 0, margin*residual), wish.Latency) {
			s.Looser = wish
			s.Looser.ResidualLoss = residual
			break
		}
	}
	return s
}
