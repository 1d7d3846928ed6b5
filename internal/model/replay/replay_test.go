package replay_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/model/replay"
	"github.com/veilhop/veilhop/internal/model/schedule"
	"github.com/veilhop/veilhop/internal/model/steady"
	"github.com/veilhop/veilhop/internal/model/stream"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/workload"
)

const (
	ms    = time.Millisecond
	start = time.Hour
)

type outbox func(stream.Message)

func (o outbox) Offer(m stream.Message) { o(m) }
func (o outbox) Hungry() bool           { return true }

// play returns what one side hands over in some time.
func play(traffic *workload.Traffic, direction workload.Direction, seed uint64, length time.Duration) (all []stream.Message) {
	player := replay.New(replay.Side{Traffic: traffic, Direction: direction, Seed: seed, Start: start, Out: outbox(func(m stream.Message) { all = append(all, m) })})
	for player.Next() < start+length {
		player.Play(player.Next())
	}
	return all
}

func library(recordings ...workload.Recording) *workload.Library {
	return &workload.Library{Recordings: recordings}
}

// page is a request, two replies 30 ms later, and a last word after 10 ms more.
var page = workload.Recording{
	{Bytes: 100}, {At: 30 * ms, Bytes: 1000, Direction: workload.Back}, {At: 30 * ms, Bytes: 2000, Direction: workload.Back}, {At: 40 * ms, Bytes: 50},
}

func TestEveryKindHasItsRateFromTheStartOfASession(t *testing.T) {
	long := workload.Recording{{Bytes: 1}, {At: 2 * time.Second, Bytes: 1}}
	for name, traffic := range map[string]*workload.Traffic{
		"periodic": {Every: 30 * ms, Bytes: 1}, "Poisson": {Poisson: 40, Bytes: 1}, "idle": {},
		"recorded": {Library: library(page, page, long), Pause: 100 * ms},
	} {
		const sessions, length = 20_000, 100 * ms
		messages := 0
		for seed := range uint64(sessions) {
			messages += len(play(traffic, workload.Forth, seed, length))
		}
		if got, want := float64(messages)/sessions/length.Seconds(), traffic.Rate(workload.Forth); math.Abs(got-want) > 0.05*want {
			t.Errorf("%s: %.3f messages a second, for %.3f", name, got, want)
		}
	}
}

func TestBothSidesFollowOneClock(t *testing.T) {
	traffic := &workload.Traffic{Library: library(page, page[:2]), Pause: time.Second}
	requests := play(traffic, workload.Forth, 5, time.Minute)
	replies := play(traffic, workload.Back, 5, time.Minute)
	for _, reply := range replies[2:] {
		if !slices.ContainsFunc(requests, func(m stream.Message) bool { return m.Size == 100 && m.Handed == reply.Handed-30*ms }) {
			t.Fatalf("no request came 30 ms before the reply at %v", reply.Handed-start)
		}
	}
	if silent := play(&workload.Traffic{Library: library(page[:1])}, workload.Back, 5, time.Minute); len(silent) > 0 {
		t.Errorf("a side without messages sent %v", silent)
	}
}

func TestAPlayerThatIsHeldUpCountsThatAsDelay(t *testing.T) {
	var handed []time.Duration
	out := outbox(func(m stream.Message) { handed = append(handed, m.Handed-start) })
	player := replay.New(replay.Side{Traffic: &workload.Traffic{Every: 10 * ms, Bytes: 1}, Start: start, Phase: new(0.5), Out: out})
	player.Play(start + 26*ms)
	if want := []time.Duration{7 * ms, 17 * ms, 26 * ms}; !slices.Equal(handed, want) {
		t.Errorf("got %v, want %v", handed, want)
	}
}

// converse runs so many exchanges over a link, which returns each message's delay, or false to lose it.
func converse(traffic *workload.Traffic, exchanges uint64, link func(stream.Message) (time.Duration, bool)) tally.Messages {
	type flight struct {
		stream.Message
		at time.Duration
		to workload.Direction
	}
	var flying []flight
	var players [2]replay.Player
	always := steady.Window{Until: steady.Endless}
	now, counts := start, tally.NewMessages(tally.Counting{Messages: always, Exchanges: always}, start, nil)
	for _, side := range []workload.Direction{workload.Forth, workload.Back} {
		players[side] = replay.New(replay.Side{Traffic: traffic, Direction: side, Start: start, Sent: counts, Heard: counts, Out: outbox(func(m stream.Message) {
			if delay, kept := link(m); kept {
				m.Data = slices.Clone(m.Data)
				flying = append(flying, flight{m, now + delay, side.Opposite()})
			}
		})})
	}
	for counts.Finished() < exchanges && now < schedule.Never {
		slices.SortStableFunc(flying, func(a, b flight) int { return cmp.Compare(a.at, b.at) })
		due := min(players[0].Next(), players[1].Next())
		if len(flying) > 0 && flying[0].at <= due {
			landing := flying[0]
			flying, now = flying[1:], landing.at
			players[landing.to].Hear(landing.Message, now)
		} else if now = max(now, due); now < schedule.Never {
			players[0].Play(now)
			players[1].Play(now)
		}
	}
	return counts.Snapshot()
}

func TestAReplyWaitsForItsRequest(t *testing.T) {
	got := converse(&workload.Traffic{Library: library(page), Turns: true, Timeout: time.Second}, 3, func(stream.Message) (time.Duration, bool) { return 100 * ms, true })
	if e := got.Exchanges; e.Mean().Round(time.Microsecond) != 340*ms || e.Turns != [2]uint64{6, 3} || got.Bytes != 3*3150 || got.Resent > 0 {
		t.Errorf("got %+v", got)
	}
}

func TestALostMessageIsSentAgainAfterTheTimeout(t *testing.T) {
	lost := false
	got := converse(&workload.Traffic{Library: library(page), Turns: true, Timeout: time.Second}, 1, func(m stream.Message) (time.Duration, bool) {
		lose := m.Size == 1000 && !lost
		lost = lost || lose
		return 100 * ms, !lose
	})
	if got.Exchanges.Longest != 1340*ms || got.Resent != 1 || got.Longest() != 1100*ms {
		t.Errorf("got %+v", got)
	}
}

func TestATurnMayBeLongerThanTheWindow(t *testing.T) {
	download := slices.Repeat(workload.Recording{{Bytes: 1}}, 2*replay.Window+1)
	got := converse(&workload.Traffic{Library: library(download), Turns: true, Timeout: time.Second}, 1, func(stream.Message) (time.Duration, bool) { return 100 * ms, true })
	if got.Exchanges.Longest != 500*ms || got.Passed != uint64(len(download)) {
		t.Errorf("got %+v", got)
	}
}

func TestEveryMessageArrivesOnceOverAnyLink(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var recording workload.Recording
		for i, back := range rapid.SliceOfN(rapid.Bool(), 1, 30).Draw(t, "directions") {
			recording = append(recording, workload.Message{At: time.Duration(i/3) * ms, Bytes: 10})
			if back {
				recording[i].Direction = workload.Back
			}
		}
		const exchanges = 5
		loss, rng := rapid.Float64Range(0, 0.6).Draw(t, "loss"), rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		got := converse(&workload.Traffic{Library: library(recording), Turns: true, Timeout: 50 * ms}, exchanges, func(stream.Message) (time.Duration, bool) {
			return time.Duration(rng.IntN(80)) * ms, rng.Float64() >= loss
		})
		if want := uint64(exchanges * len(recording)); got.Exchanges.Finished != exchanges || got.Passed != want || got.Entered != want {
			t.Fatalf("got %+v", got)
		}
	})
}
