package plan

import (
	"cmp"
	"errors"
	"slices"

	"github.com/veilhop/veilhop/internal/model/refusal"
	"github.com/veilhop/veilhop/internal/planner/parity"
)

// previewCodes gives each path the code of the drawn outcome in which it fares worst. A run sizes its own for
// each session. The worst paths go first, since they decide whether the wish for repair can be met.
func (p *Planner) previewCodes(d *Details) error {
	const mostEpochs = 100_000_000 // some ten seconds
	streams := slices.DeleteFunc(slices.Clone(d.Flows), func(f *Flow) bool { return !f.IsStream() })
	slices.SortStableFunc(streams, func(a, b *Flow) int { return cmp.Compare(a.worst.delivered(), b.worst.delivered()) })
	var unmet unmetWish
	spent := 0.0
	for i, flow := range streams {
		if spent > mostEpochs {
			d.warn("the plan gives codes only for the %d of %d paths that deliver least, since each takes a long simulation; a run sizes them all", i, len(streams))
			break
		}
		err := p.meter.Part(planned, 1).Step(i, len(streams))
		if err != nil {
			return err
		}
		code, epochs, err := p.PreviewCode(flow.worst.outcome, flow.worst.index)
		unmet.note(err)
		flow.offer(&code)
		spent += epochs
	}
	return unmet.refusal()
}

// An unmetWish gathers the paths for which no code meets the wish for repair, so that the advice holds for them all.
type unmetWish struct{ joined *parity.Shortfall }

// note takes nil, or an error of sizing a code.
func (u *unmetWish) note(err error) {
	short, ok := errors.AsType[*parity.Shortfall](err)
	if ok {
		u.joined = u.joined.Join(short)
	}
}

func (u *unmetWish) refusal() error {
	short := u.joined
	if short == nil {
		return nil
	}
	refused := &refusal.Error{Message: short.Error(), Key: "fec.latency", Asked: refusal.Duration(short.Wish.Latency)}
	switch {
	case short.Slower.ResidualLoss == short.Wish.ResidualLoss:
		refused.Nearest = refusal.Duration(short.Slower.Latency)
	case short.Slower.On() && short.Slower.Latency == short.Wish.Latency:
		refused.Key = "fec.residual_loss"
		refused.Asked = refusal.Number(short.Wish.ResidualLoss)
		refused.Nearest = refusal.Number(short.Slower.ResidualLoss)
	}
	return refused
}
