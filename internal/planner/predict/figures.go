package predict

import (
	"math"
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Figures are the steady state of some sessions, planned or measured. Every loss and every price
// that Veilhop reports is taken from them.
type Figures struct {
	// Sent and Delivered are the data cells per second of all flows: the second is the sum-rate.
	// OnAir is all that the nodes send.
	Sent, Delivered, OnAir float64
}

// Add adds the figures of a session with a weight.
func (f *Figures) Add(o Figures, weight float64) {
	*f = Figures{f.Sent + weight*o.Sent, f.Delivered + weight*o.Delivered, f.OnAir + weight*o.OnAir}
}

// Loss returns the share of the data cells that never arrive. It is not a number if none were sent.
func (f Figures) Loss() float64 { return max(math.Round(1e9*(1-f.Delivered/f.Sent))/1e9, 0) }

// Price returns the cells on the air for each delivered cell.
func (f Figures) Price() float64 { return f.OnAir / f.Delivered }

// Figures returns what the outcome is planned to achieve.
func (o *Outcome) Figures() Figures {
	f := Figures{Delivered: o.SumRate, OnAir: o.OnAir}
	for _, flow := range o.Flows {
		f.Sent += flow.Sent
	}
	return f
}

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
	all, relays := passagesOf(o.Layout, o.Lanes), map[topology.ID]steady.Passage{}
	w := &Windows{Relays: map[topology.ID]steady.Window{}, Air: all.Air.Window(length), Needs: all.Air.Needs()}
	for f, passage := range all.Flows {
		w.Flows, w.Needs = append(w.Flows, passage.Window(length)), max(w.Needs, passage.Needs())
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
