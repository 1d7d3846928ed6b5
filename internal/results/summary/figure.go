package summary

import (
	"encoding/json"
	"math"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/model/tally"
)

// A Figure is a result that a run may be too short or too small to give. It is then not a number,
// and null in JSON.
type Figure float64

// Missing is a figure that was left out.
var Missing = Figure(math.NaN())

// Known reports whether f was not left out.
func (f Figure) Known() bool { return !math.IsNaN(float64(f)) && !math.IsInf(float64(f), 0) }

// MarshalJSON implements json.Marshaler.
func (f Figure) MarshalJSON() ([]byte, error) {
	if !f.Known() {
		return []byte("null"), nil
	}
	return json.Marshal(float64(f))
}

// UnmarshalJSON implements json.Unmarshaler.
func (f *Figure) UnmarshalJSON(data []byte) error {
	*f = Missing
	return json.Unmarshal(data, (*float64)(f))
}

// A Comparison is a figure by the plan, for the sessions that were drawn, and by the run.
type Comparison struct {
	Planned  Figure `json:"planned"`
	Measured Figure `json:"measured"`
	// Error is the standard error of Measured, from its scatter between sessions.
	Error float64 `json:"standard_error,omitzero"`
}

// Margin returns half the width of the 95 % interval after so many sessions, or zero.
func (c Comparison) Margin(sessions int) float64 {
	if c.Error == 0 || sessions < FewestSessions {
		return 0
	}
	return c.Error * distuv.StudentsT{Sigma: 1, Nu: float64(sessions - 1)}.Quantile(0.975)
}

// Percentiles are those of the delivered cells' delay, in seconds.
type Percentiles struct {
	P50 Figure `json:"p50"`
	P90 Figure `json:"p90"`
	P99 Figure `json:"p99"`
}

// percentilesOf leaves them out with the mean, or if there are too few delays.
func percentilesOf(delays *tally.Spread, mean Figure) Percentiles {
	at := func(level float64) Figure {
		if !mean.Known() || !delays.Supports(level) {
			return Missing
		}
		return Figure(delays.Quantile(level).Seconds())
	}
	return Percentiles{at(0.5), at(0.9), at(0.99)}
}
