package replay

import (
	"math/rand/v2"
	"sort"
	"time"

	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// A playlist draws one recording after another, each as likely.
type playlist struct {
	traffic *workload.Traffic
	rng     *rand.Rand
}

func newPlaylist(side Side) playlist {
	const bothSides = 2 // a stream of the generator that neither direction has to itself
	return playlist{side.Traffic, rand.New(rand.NewPCG(side.Seed, bothSides))}
}

func (p playlist) draw() workload.Recording {
	recordings := p.traffic.Library.Recordings
	return recordings[p.rng.IntN(len(recordings))]
}

// drawMoment returns the recording that plays at a random moment, which favours the long ones, and how far it has got.
func (p playlist) drawMoment() (workload.Recording, time.Duration) {
	recordings := p.traffic.Library.Recordings
	var total time.Duration
	for _, r := range recordings {
		total += p.traffic.Cycle(r)
	}
	moment := time.Duration(p.rng.Int64N(int64(total)))
	for _, r := range recordings[:len(recordings)-1] {
		if moment < p.traffic.Cycle(r) {
			return r, moment
		}
		moment -= p.traffic.Cycle(r)
	}
	return recordings[len(recordings)-1], moment
}

// A reel is one direction of a playlist, by the recordings' own clocks. It is under way when the session starts,
// so that a short session sees every part of a long recording equally often.
type reel struct {
	playlist
	direction workload.Direction
	// rest is what is left of recording, whose time counts from origin. It is nil if no recording has this direction.
	recording, rest workload.Recording
	origin          time.Duration
}

func newReel(side Side) *reel {
	r := &reel{playlist: newPlaylist(side), direction: side.Direction}
	if !side.Traffic.Library.Has(side.Direction) {
		return r
	}
	var moment time.Duration
	r.recording, moment = r.drawMoment()
	r.origin = side.Start - moment
	r.rest = r.recording[sort.Search(len(r.recording), func(i int) bool { return r.recording[i].At >= moment }):]
	r.seek()
	return r
}

// seek goes on to the next message in the reel's direction.
func (r *reel) seek() {
	for len(r.rest) == 0 || r.rest[0].Direction != r.direction {
		if len(r.rest) > 0 {
			r.rest = r.rest[1:]
			continue
		}
		r.origin += r.traffic.Cycle(r.recording)
		r.recording = r.draw()
		r.rest = r.recording
	}
}

func (r *reel) peek() (time.Duration, int) {
	if r.rest == nil {
		return schedule.Never, 0
	}
	return r.origin + r.rest[0].At, int(r.rest[0].Bytes)
}

func (r *reel) advance() {
	r.rest = r.rest[1:]
	r.seek()
}
