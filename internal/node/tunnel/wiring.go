//go:build linux

package tunnel

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/replay"
	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/internal/node/control"
)

// A Wiring connects the flow ends of one session to their applications.
type Wiring struct {
	gateway *Gateway
	part    *control.Part
	// start has a monotonic reading, so a step of the wall clock moves nothing.
	start time.Time
	// period is the time between the gateway's ticks, or zero if it has nothing to do.
	period       time.Duration
	sources      []*source
	destinations []*destination
	berths       []*berth
	// ends is indexed like control.Part.Ends; nil where there is no stream.
	ends []end

	// feeds is control.Part.Feeds. Rounds counts the calls of advance, and failure is an error that the paced thread met in one.
	feeds   bool
	rounds  int
	failure error
}

// An end is a source or a destination.
type end interface {
	counts() (tally.Flow, tally.Messages)
	// endAfter says that the session is no longer than this.
	endAfter(length time.Duration)
}

// Outlet returns what the paced thread reads at a source, or nil for any other end and one without a stream.
func (w *Wiring) Outlet(i int) *stream.Outlet {
	if s, ok := w.ends[i].(*source); ok {
		return s.sender.Outlet()
	}
	return nil
}

// Inlet returns what the paced thread writes at a destination, with each cell's time of arrival. It is
// nil for any other end and one without a stream.
func (w *Wiring) Inlet(i int) *stream.Ring {
	if d, ok := w.ends[i].(*destination); ok {
		return d.inlet
	}
	return nil
}

// Counts returns those of an end that the paced thread does not keep.
func (w *Wiring) Counts(i int) (tally.Flow, tally.Messages) {
	if w.ends[i] == nil {
		return tally.Flow{}, tally.Messages{}
	}
	w.gateway.mutex.Lock()
	defer w.gateway.mutex.Unlock()
	return w.ends[i].counts()
}

// End says that the session is no longer than this.
func (w *Wiring) End(length time.Duration) {
	w.gateway.mutex.Lock()
	defer w.gateway.mutex.Unlock()
	for _, e := range w.ends {
		if e != nil {
			e.endAfter(length)
		}
	}
}

// Activate makes this the wiring that the gateway serves. It does not block.
func (w *Wiring) Activate() { w.gateway.active.Store(w) }

// serve is one tick of the gateway.
func (w *Wiring) serve(now time.Duration) error {
	if w.feeds {
		return cmp.Or(w.failure, w.advance(now, unhurried))
	}
	for _, d := range w.destinations { // first, so that what they hear is answered in this tick
		d.collect(now)
	}
	for _, s := range w.sources {
		if err := s.feed(now); err != nil {
			return err
		}
	}
	return nil
}

func (g *Gateway) wire(part *control.Part, libraries map[string]*workload.Library) (*Wiring, error) {
	now := time.Now()
	w := &Wiring{gateway: g, part: part, start: now.Add(part.Start.Sub(now)), period: part.Poll, feeds: part.Feeds, ends: make([]end, len(part.Ends))}
	for i, spec := range part.Ends {
		if spec.Stream == nil {
			continue
		}
		if w.period == 0 {
			w.period = control.LeastPoll
		}
		if spec.Source {
			s, err := newSource(spec.Stream, g, w.start)
			if err != nil {
				return nil, err
			}
			w.ends[i], w.sources = s, append(w.sources, s)
			continue
		}
		d, err := newDestination(spec.Stream, g, w.period)
		if err != nil {
			return nil, err
		}
		w.ends[i], w.destinations = d, append(w.destinations, d)
	}
	for _, s := range w.sources {
		if w.feeds && (s.Traffic == nil || s.IsTunnel()) {
			return nil, errors.New("the paced thread is to feed a flow that has no made-up traffic")
		}
		if s.Traffic == nil {
			continue
		}
		if w.feeds {
			s.sender.Reserve()
		}
		if err := w.cast(s, libraries, now.Sub(w.start)); err != nil {
			return nil, err
		}
	}
	w.planPorts()
	return w, nil
}

// cast gives a source of made-up traffic its player, who hears the flow that comes back.
func (w *Wiring) cast(s *source, libraries map[string]*workload.Library, now time.Duration) error {
	traffic := *s.Traffic
	traffic.Library = libraries[s.Library]
	if s.Library != "" && traffic.Library == nil {
		return fmt.Errorf("the session plays the recordings %s, which this node has not been sent", s.Library)
	}
	side := replay.Side{Traffic: &traffic, Direction: s.Direction, Seed: s.Seed, Out: s.sender, Sent: s.messages}
	if !traffic.Turns {
		side.Start = max(now, 0) // a daemon that has restarted does not make up for the time before
		s.player = replay.New(side)
		return nil
	}
	i := slices.IndexFunc(w.destinations, func(d *destination) bool { return d.Traffic != nil && d.Seed == s.Seed })
	if i < 0 || traffic.Library == nil {
		return errors.New("a flow takes turns without recordings, or without a flow back")
	}
	side.Heard = w.destinations[i].messages
	s.player = replay.New(side)
	w.destinations[i].player = s.player
	return nil
}

// successorOf returns the source that goes on with a tunnel's flow of the session before, or nil.
func (w *Wiring) successorOf(old *source) *source {
	for _, s := range w.sources {
		if old.IsTunnel() && s.Peer == old.Peer && s.Listen == old.Listen && s.Deliver == old.Deliver && s.Answers == old.Answers && s.TCP == old.TCP {
			return s
		}
	}
	return nil
}
