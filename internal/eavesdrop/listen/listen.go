// Package listen makes the one reading of a capture that every command works on: each channel's cells in
// each session, on one clock and with each cell once.
package listen

import (
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/clocks"
	"github.com/veilhop/veilhop/internal/eavesdrop/measure"
	"github.com/veilhop/veilhop/internal/eavesdrop/pairs"
	"github.com/veilhop/veilhop/internal/eavesdrop/public"
	"github.com/veilhop/veilhop/internal/eavesdrop/traffic"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/parallel"
	"github.com/veilhop/veilhop/internal/model/spec"
)

// A Reading is what the eavesdropper heard of a run, with all that it knew beforehand.
type Reading struct {
	// Law and Meter are those of the network's adversary. With known: false that one hears all, and Laws has each session's own.
	Law   law.Law
	Laws  *public.Laws
	Facts *public.Facts
	Meter *measure.Meter
	// Sessions holds those that the capture covers.
	Sessions []Session
	// Clocks and Sizes are by node. Sizes are the lengths of payload that were seen.
	Clocks []clocks.Clock
	Sizes  [][]int
	Links  []clocks.Link
	// Exact is set for a simulation on one clock, whose lags are just those that the network file implies.
	Exact bool
	// Early and Late are the time of the run before the capture's first cell and after its last.
	Early, Late time.Duration
}

// A Session is one that the capture covers.
type Session struct {
	// Index is its position in Facts.Windows.
	Index int
	*measure.Recording
	// Inside is empty unless the adversary knows more than the air.
	Inside *public.Inside
	// own lacks the channels that the session's adversary does not hear.
	own *measure.Recording
}

// AsHeard returns the session as its own adversary heard it.
func (s *Session) AsHeard() *Session {
	heard := *s
	heard.Recording = s.own
	return &heard
}

// Read consumes the traffic.
func Read(heard *traffic.Traffic, l law.Law, facts *public.Facts) (*Reading, error) {
	if err := heard.Check(); err != nil {
		return nil, err
	}
	epochs := heard.Take()
	set := pairs.New(l.Network(), l.Fragments(), facts, heard.Resolution)
	r := &Reading{Law: l, Laws: public.NewLaws(l, facts), Facts: facts, Sizes: heard.Sizes, Exact: heard.Own && facts.Simulated()}
	r.Clocks, r.Links = clocks.Align(set, epochs, heard)
	r.Meter = measure.NewMeter(set)
	r.Early, r.Late = margins(epochs, heard.End())
	r.record(epochs, heard.Sessions)
	return r, nil
}

// Network returns the one that ran.
func (r *Reading) Network() *spec.Network { return r.Law.Network() }

// Indexes returns the position of each session in Facts.Windows.
func (r *Reading) Indexes() []int {
	indexes := make([]int, len(r.Sessions))
	for i := range indexes {
		indexes[i] = r.Sessions[i].Index
	}
	return indexes
}

func margins(epochs [][]time.Duration, end time.Duration) (early, late time.Duration) {
	early, late = end, end
	for _, times := range epochs {
		if len(times) > 0 {
			early = min(early, times[0])
			late = min(late, end-times[len(times)-1])
		}
	}
	return max(early, 0), max(late, 0)
}

func (r *Reading) record(epochs [][]time.Duration, spans []traffic.Span) {
	// Recording changes the times, so all sessions are cut out first.
	cut := make([][][]time.Duration, len(spans))
	for i, span := range spans {
		for _, times := range epochs {
			cut[i] = append(cut[i], traffic.Between(times, span.Start, span.End))
		}
	}
	r.Sessions = make([]Session, len(spans))
	parallel.For(len(spans), func(i int) {
		r.Sessions[i] = Session{Index: i, Recording: r.Meter.Record(cut[i], spans[i]), Inside: &public.Inside{}}
		if i < len(r.Facts.Inside) {
			r.Sessions[i].Inside = &r.Facts.Inside[i]
		}
		r.Sessions[i].own = r.Sessions[i].Recording
		if r.Laws.Vary() {
			unheard := r.Facts.AdversaryOf(r.Network(), i).Unheard
			r.Sessions[i].own = r.Meter.Without(r.Sessions[i].Recording, unheard, uint64(spans[i].Start))
		}
	})
	if !canBeSilent(r.Network()) {
		r.Sessions = slices.DeleteFunc(r.Sessions, func(s Session) bool { return s.Cells() == 0 })
	}
}

// canBeSilent reports whether the eavesdropper may hear nothing at all of a session. Silence is then a look too.
func canBeSilent(n *spec.Network) bool {
	heardCover := n.Cover.Without(n.Adversary.Unheard)
	return !n.Adversary.HearsAll() && (heardCover.Empty() || n.AutoCover)
}
