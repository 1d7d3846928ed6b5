package sweep

import (
	"slices"

	"github.com/veilhop/veilhop/internal/results/report"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A trafficRow holds the applications' figures of a run.
type trafficRow struct {
	Loss      figure `json:"loss"`
	MeanDelay figure `json:"mean_delay_s"`
	P99Delay  figure `json:"p99_delay_s"`
	InTime    figure `json:"in_time"`
	Overhead  figure `json:"overhead"`
	Slowdown  figure `json:"slowdown"`
	// Rate is the one that rate: auto chose.
	Rate figure `json:"rate"`
}

var (
	overhead     = measure{"overhead", "Overhead", "bytes sent per byte delivered", func(r *row) figure { return r.Traffic.Overhead }, 1}
	messageLoss  = measure{"message_loss", "Messages lost", "messages lost (%)", func(r *row) figure { return r.Traffic.Loss }, 100}
	messageDelay = measure{"message_delay_s", "Delay of messages", "mean delay (ms)", func(r *row) figure { return r.Traffic.MeanDelay }, 1000}
	messageP99   = measure{"message_p99_delay_s", "Delay of the slowest messages", "p99 delay (ms)", func(r *row) figure { return r.Traffic.P99Delay }, 1000}
	inTime       = measure{"in_time", "Messages in time", "messages in time (%)", func(r *row) figure { return r.Traffic.InTime }, 100}
	slowdown     = measure{"slowdown", "Time of an exchange", "times as long as with no defence", func(r *row) figure { return r.Traffic.Slowdown }, 1}
	leastRate    = measure{"least_rate", "Least rate for the service", "cells/s", func(r *row) figure { return r.Traffic.Rate }, 1}

	trafficMeasures = []measure{overhead, messageLoss, messageDelay, messageP99, inTime, slowdown}
)

func trafficColumns() (columns []column) {
	for _, m := range trafficMeasures {
		columns = append(columns, m.columns()...)
	}
	return append(columns, column{leastRate.column, func(r *row) string { return number(r.Traffic.Rate.Planned) }})
}

func (t *trafficRow) plan(planned *report.Traffic) {
	t.Loss.Planned = finite(planned.Loss)
	t.MeanDelay.Planned = finite(planned.MeanDelay)
	t.P99Delay.Planned = finite(planned.P99Delay)
	t.InTime.Planned = finite(planned.InTime)
	t.Overhead.Planned = finite(planned.Overhead)
	if planned.Exchanges != nil {
		t.Slowdown.Planned = finite(planned.Exchanges.Slowdown)
	}
}

func (t *trafficRow) measure(measured *summary.Traffic) {
	t.Loss.Measured = finite(measured.Loss.Measured)
	t.MeanDelay.Measured = finite(measured.MeanDelay.Measured)
	t.P99Delay.Measured = finite(measured.P99Delay.Measured)
	t.InTime.Measured = finite(measured.InTime.Measured)
	t.Overhead.Measured = finite(measured.Overhead.Measured)
	if measured.Exchanges != nil {
		t.Slowdown.Measured = finite(measured.Exchanges.Slowdown.Measured)
	}
}

// hasTraffic reports whether any run has a plan for messages.
func (s *Sweep) hasTraffic() bool {
	return slices.ContainsFunc(s.rows, func(r *row) bool { return r.done() && r.Traffic.Overhead.Planned != nil })
}
