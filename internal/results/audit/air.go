package audit

import (
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/lag"
	"github.com/veilhop/veilhop/internal/model/lanes"
)

// air counts the cells of the sessions that a capture covers.
type air struct {
	// By node: the cells that the true sessions send while the capture listens, the cells that it has,
	// and how many may stray in from a neighbouring session.
	expected, heard, strays []float64
	// quiet holds the windows in which no node sends that the eavesdropper hears.
	quiet map[int]bool
}

func (a *air) total() float64 { return floats.Sum(a.expected) }

func onAir(r Run) *air {
	const boundary = 20 * time.Millisecond // within which nodes change their session
	network := r.Network()
	nodes := len(network.Nodes)
	a := &air{expected: make([]float64, nodes), heard: make([]float64, nodes), strays: make([]float64, nodes), quiet: map[int]bool{}}
	builder := lanes.NewBuilder(network.Graph)
	for _, session := range r.Sessions {
		d := r.Draws[session.Index]
		layout, err := builder.Build(network.Session(d.Entries), d.Covert)
		if err != nil {
			continue // a session without rates cannot have run
		}
		layout.AddCover(network.Graph, d.Cover)
		a.quiet[session.Index] = true
		for _, fragment := range layout.Fragments {
			way := lag.Visible(network, fragment.Nodes)
			for i, id := range fragment.Nodes {
				if !network.Adversary.Hears(id) {
					continue
				}
				rate, filling := fragment.Rate*way[:i].Kept(), way[:i].Mean()+way[:i].MarkDelay()/2
				a.expected[id] += rate * max(session.Length-filling, 0).Seconds()
				a.strays[id] += rate * filling.Seconds()
				a.quiet[session.Index] = false
			}
		}
		for id, track := range session.Tracks {
			a.heard[id] += float64(len(track.Epochs))
			a.strays[id] += network.Nodes[id].Rate * boundary.Seconds()
		}
	}
	return a
}
