package experiment

import (
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// Mark draws the patterns of a session's marks. It returns the windows of the session, which allow for their delay.
func (e *Experiment) Mark(o *predict.Outcome, length time.Duration) (inside public.Inside, windows *predict.Windows) {
	marks := &e.Adversary.Marks
	for range marks.Links {
		inside.Keys = append(inside.Keys, e.Random.Uint64()>>11) // which every reader of JSON keeps whole
	}
	windows = o.Windows(length)
	for f, w := range windows.Flows {
		w.Drain += lag.Along(e.Network, o.Layout.Flows[f].Path, o.Covert).MarkDelay()
		windows.Flows[f] = w.Within(length)
	}
	return inside, windows
}

// Tell adds what the corrupt nodes knew of the session that started then. Beyond a limit for the whole
// run, they tell only their places.
func (e *Experiment) Tell(o *predict.Outcome, start time.Time, data func(flow, i int) []time.Duration) {
	if i, found := slices.BinarySearchFunc(e.Facts.Windows, start, func(w public.Window, t time.Time) int { return w.Start.Compare(t) }); found && !e.Adversary.Corrupt.Empty() {
		e.Facts.Inside[i].See(e.Network, e.Session(o.Entries), func(flow, i int) []time.Duration {
			if e.told += len(data(flow, i)); e.told > public.MostToldInRun {
				e.Warn("the corrupt nodes told the times of only the first %d data cells", public.MostToldInRun)
				return nil
			}
			return data(flow, i)
		})
	}
}
