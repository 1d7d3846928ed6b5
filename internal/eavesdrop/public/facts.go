// Package public holds what the eavesdropper knows of a run beside the network
// file: the contents of public.json.
package public

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/veilhop/veilhop/internal/model/lasting"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/planner/plan"
)

const mostAhead = 1000

// Facts are the channels, the session boundaries and the strategy.
type Facts struct {
	Format int `json:"format"`
	// Network is the Digest of the network file that ran. It is absent before version 0.4.
	Network string `json:"network_sha256,omitempty"`
	// Channels holds the address that each node's cells come from.
	Channels map[string]netip.AddrPort `json:"channels"`
	// Seats says where each node ran. A simulation has none.
	Seats map[string]Seat `json:"seats,omitempty"`
	// Census is set if the run takes each session of the prior once, in a secret
	// order. Otherwise sessions are drawn independently.
	Census  bool     `json:"census"`
	Windows []Window `json:"sessions"`
	// Ahead is how many whole sessions lie between the handing out of a part and its start.
	Ahead   int        `json:"parts_ahead,omitzero"`
	Planned plan.Point `json:"planned"`
	// Alphas are those of one session, for both secrets. Earlier releases did not store them.
	Alphas *exposure.Alphas `json:"alphas,omitempty"`
	// Lasting is present if a flow lasts.
	Lasting *lasting.Curve `json:"lasting,omitempty"`
	// Curves is absent if the covert sets were not compared.
	Curves *plan.Curves `json:"curves,omitempty"`
	// Drawn is for a prior that is not listed.
	Drawn *plan.Drawn `json:"drawn,omitempty"`
	// Strategy is q(B|S), in the order of the prior, or in one row for all.
	Strategy [][]Option `json:"strategy"`
	// Inside is indexed like Windows, or empty. It has a file of its own.
	Inside []Inside `json:"-"`
	// Covers holds the sets that options refer to, with cover: auto.
	Covers [][]string `json:"covers,omitempty"`
}

// Digest returns that of a network file, whichever way its lines end.
func Digest(source []byte) string {
	sum := sha256.Sum256(bytes.ReplaceAll(source, []byte("\r"), nil))
	return hex.EncodeToString(sum[:])
}

// A Seat is a node's place on the hosts.
type Seat struct {
	// Machine is the same for nodes under one kernel. CPU is nil unless the paced thread is pinned.
	Machine int  `json:"machine"`
	CPU     *int `json:"cpu"`
	// Control is where the controller reaches the node.
	Control netip.AddrPort `json:"control"`
}

// SimulationStart is when every simulation starts, so that a seed gives the same bytes.
var SimulationStart = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// Simulated reports whether the run was a simulation.
func (f *Facts) Simulated() bool {
	return len(f.Windows) > 0 && f.Windows[0].Start.Equal(SimulationStart)
}

// ShareHost reports whether two nodes ran live under one kernel.
func (f *Facts) ShareHost(a, b string) bool {
	return !f.Simulated() && f.Seats[a].Machine == f.Seats[b].Machine
}

// A Window is the time that one session lasted.
type Window struct {
	Start time.Time `json:"start"`
	End   time.Time `json:"end"`
}

// An Option is a law.Option with names.
type Option struct {
	Covert      []string `json:"covert"`
	Probability float64  `json:"probability"`
	// Cover is an index into Facts.Covers.
	Cover int `json:"cover_set,omitzero"`
}

// Publish sets the strategy.
func (f *Facts) Publish(network *spec.Network, strategy law.Strategy) {
	covers := map[topology.Set]int{}
	f.Strategy = make([][]Option, len(strategy))
	for s, options := range strategy {
		for _, o := range options {
			if _, known := covers[o.Cover]; !known && network.AutoCover {
				covers[o.Cover], f.Covers = len(covers), append(f.Covers, network.Names(o.Cover.Members()))
			}
			f.Strategy[s] = append(f.Strategy[s], Option{network.Names(o.Covert.Members()), o.Probability, covers[o.Cover]})
		}
	}
}

// Reassess replaces what the plan said of its own adversary with what its strategy hides from another.
func (f *Facts) Reassess(network *spec.Network, strategy law.Strategy) {
	a := plan.Assess(network, strategy)
	f.Planned.Anonymity, f.Planned.LowerBound = a.Of(network.Secret).Mean, a.LowerBound
	f.Alphas, f.Lasting, f.Curves, f.Drawn = &a.Alphas, a.Lasting, nil, nil
}

// Resolve checks that f belongs to network, and returns the strategy.
func (f *Facts) Resolve(network *spec.Network) (law.Strategy, error) {
	rows := len(network.Prior.Entries())
	ownCover := network.Lasting > 0 && len(f.Strategy) == rows
	if !network.Prior.Listed() && !ownCover {
		rows = 1
	}
	if len(f.Strategy) != rows || len(f.Channels) != len(network.Nodes) {
		return nil, errors.New("it was written for a network with other nodes or sessions")
	}
	if f.Ahead < 0 || f.Ahead > mostAhead {
		return nil, fmt.Errorf("parts_ahead is %d; it must be from 0 to %d", f.Ahead, mostAhead)
	}
	taken := map[netip.AddrPort]bool{{}: true}
	for _, node := range network.Nodes {
		if taken[f.Channels[node.Name]] {
			return nil, fmt.Errorf("%s has no channel of its own", node.Name)
		}
		taken[f.Channels[node.Name]] = true
	}
	for i, w := range f.Windows {
		if w.Start.Year() < 1970 || w.End.Year() > 2261 || !w.Start.Before(w.End) || i > 0 && w.Start.Before(f.Windows[i-1].End) {
			return nil, fmt.Errorf("the times of session %d are out of order", i+1)
		}
	}
	strategy := make(law.Strategy, len(f.Strategy))
	for s, options := range f.Strategy {
		total := 0.0
		for _, o := range options {
			var cover []string
			if network.AutoCover && (o.Cover < 0 || o.Cover >= len(f.Covers)) {
				return nil, fmt.Errorf("an option of session %d has a cover_set that is not among the covers", s+1)
			} else if network.AutoCover {
				cover = f.Covers[o.Cover]
			}
			choice, err := network.Choice(o.Covert, cover)
			if err != nil {
				return nil, err
			}
			if o.Probability > 0 {
				total += o.Probability
				strategy[s] = append(strategy[s], law.Option{Choice: choice, Probability: o.Probability})
			}
		}
		if math.Abs(total-1) > 1e-4 {
			return nil, fmt.Errorf("the strategy's probabilities for session %d add up to %g, not 1", s+1, total)
		}
	}
	return strategy, nil
}
