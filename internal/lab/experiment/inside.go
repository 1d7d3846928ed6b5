package experiment

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// Mark draws what the adversary brings to the latest session of Next: its nodes, if the defender does not know them, and the
// patterns of its marks. It returns the windows of the session, which allow for their delay.
func (e *Experiment) Mark(o *predict.Outcome, length time.Duration) (inside public.Inside, windows *predict.Windows) {
	if e.Unknown != nil {
		inside.Nodes = e.drawNodes(e.drawn - max(o.Lasting.Age, 1))
	}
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

// drawNodes returns those of the adversary that comes with the session of some number, and stays while a pair lasts.
// It has a generator of its own, so a seed gives the same sessions whether or not the adversary is known.
func (e *Experiment) drawNodes(first int) *public.Nodes {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], e.Seed)
	binary.LittleEndian.PutUint64(seed[8:], uint64(first))
	copy(seed[16:], "adversary")
	return public.NodesOf(e.Network, e.Unknown.Draw(e.Graph, rand.New(rand.NewChaCha8(seed))))
}

// Tell adds what the corrupt nodes knew of the session that started then. Beyond a limit for the whole
// run, they tell only their places.
func (e *Experiment) Tell(o *predict.Outcome, start time.Time, data func(flow, i int) []time.Duration) {
	i, found := slices.BinarySearchFunc(e.Facts.Windows, start, func(w public.Window, t time.Time) int { return w.Start.Compare(t) })
	if !found {
		return
	}
	e.Facts.Inside[i].See(e.Network, e.Session(o.Entries), func(flow, i int) []time.Duration {
		e.told += len(data(flow, i))
		if e.told > public.MostToldInRun {
			e.Warn("the corrupt nodes told the times of only the first %d data cells", public.MostToldInRun)
			return nil
		}
		return data(flow, i)
	})
}
