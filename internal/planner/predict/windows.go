package predict

import (
	"time"

	"github.com/veilhop/veilhop/internal/model/lanes"
	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/tally"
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
	// Messages is by flow, and has zero values for those that carry none.
	Messages []tally.Counting
	// Needs is the shortest session for which every flow has a window. MessagesNeed and ExchangesNeed are the same for those.
	Needs, MessagesNeed, ExchangesNeed time.Duration
}

// Windows returns those of a session of the given length.
func (o *Outcome) Windows(length time.Duration) *Windows {
	all := passagesOf(o.Layout, o.Lanes)
	relays := map[topology.ID]steady.Passage{} // the slowest of the flows that pass each
	w := &Windows{Relays: map[topology.ID]steady.Window{}, Air: all.Air.Window(length), Needs: all.Air.Needs()}
	for f, passage := range all.Flows {
		if o.Layout.Flows[f].Traffic != nil { // the queue at its source must fill too
			passage.Settle += o.Horizon.Message
		}
		w.addMessages(o, f, passage, length)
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

// addMessages takes the passage of a flow's cells.
func (w *Windows) addMessages(o *Outcome, f int, cells steady.Passage, length time.Duration) {
	flow, h := &o.Layout.Flows[f], o.Horizon
	if !flow.HasMessages() || o.Cargo == nil {
		w.Messages = append(w.Messages, tally.Counting{})
		return
	}
	messages := cells
	messages.Drain = max(cells.Drain, h.Message, o.Cargo.within)
	if !flow.Synthetic() { // a program can send what it likes
		messages.Drain = max(messages.Drain, longestInTunnel(&o.Codes[f], o.Cargo.Waits[f])+cells.Drain)
	}
	counting := tally.Counting{Within: o.Cargo.within}
	if flow.Synthetic() && flow.Traffic.Turns {
		exchanges := steady.Passage{Drain: h.Exchange}
		counting.Exchanges = exchanges.Window(length)
		w.ExchangesNeed = max(w.ExchangesNeed, exchanges.Needs())
		messages.Settle += h.MeanExchange // all pairs begin their first exchange together
	}
	counting.Messages = messages.Window(length)
	w.Messages = append(w.Messages, counting)
	w.MessagesNeed = max(w.MessagesNeed, messages.Needs())
}

// longestInTunnel returns how long a datagram can spend at the two ends of a tunnel.
func longestInTunnel(code *repair.Code, wait time.Duration) time.Duration {
	const cellsAhead = 10 // the three that are ready, and the scatter of their epochs
	_, parity := code.Block()
	ahead := duration(min(float64(cellsAhead+parity)/code.Channel.Rate, time.Hour.Seconds()))
	return wait + repair.Lookahead(code.Latency) + ahead + code.Patience()
}
