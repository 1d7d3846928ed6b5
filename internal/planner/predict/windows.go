package predict

import (
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/topology"
)

func passagesOf(l *lanes.Layout, rates []LaneRates) steady.Passages {
	loads := make([]steady.Load, len(rates))
	for i, r := range rates {
		loads[i] = steady.Load{In: r.In, Wait: r.MeanDelay}
	}
	return steady.Of(l, loads)
}

// Windows say which cells of a session count for its figures.
type Windows struct {
	Flows  []steady.Window
	Relays map[topology.ID]steady.Window
	Air    steady.Window
	// Needs is the shortest session for which every flow has a window.
	Needs time.Duration
}

// Windows returns those of a session of the given length.
func (o *Outcome) Windows(length time.Duration) *Windows {
	all := passagesOf(o.Layout, o.Lanes)
	relays := map[topology.ID]steady.Passage{} // the slowest of the flows that pass each
	w := &Windows{Relays: map[topology.ID]steady.Window{}, Air: all.Air.Window(length), Needs: all.Air.Needs()}
	for f, passage := range all.Flows {
		w.Flows = append(w.Flows, passage.Window(length))
		w.Needs = max(w.Needs, passage.Needs())
		for i, id := range o.Layout.Flows[f].Path.Relays() {
			known, p := relays[id], all.Relays[f][i]
			relays[id] = steady.Passage{Settle: max(known.Settle, p.Settle), Drain: max(known.Drain, p.Drain), Period: max(known.Period, p.Period)}
		}
	}
	for id, passage := range relays {
		w.Relays[id] = passage.Window(length)
	}
	return w
}
