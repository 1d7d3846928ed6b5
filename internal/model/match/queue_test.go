package match

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/model/schedule"
)

type arrival struct {
	at    time.Duration
	class int
}

// run returns the number of cells relayed in each class, and checks each one.
func run(t *rapid.T, policy Policy, arrivals []arrival, epochs []time.Duration) []int {
	expired, relayed := 0, make([]int, policy.Classes())
	q := NewQueue(policy, func(arrival) { expired++ })
	for _, a := range arrivals { // unsorted, and before their time
		q.Push(a, a.class, a.at)
	}
	total := 0
	for _, epoch := range epochs {
		if next, ok := q.Next(epoch); ok {
			if wait := epoch - next.Cell.at; wait < 0 || wait > policy.Longest() {
				t.Fatalf("a cell left after %v", wait)
			}
			relayed[next.Cell.class]++
			total++
		}
	}
	if total+expired+q.Len() != len(arrivals) {
		t.Fatalf("%d relayed, %d expired and %d queued of %d", total, expired, q.Len(), len(arrivals))
	}
	return relayed
}

// bruteForce tries every assignment of arrivals to unused epochs.
func bruteForce(arrivals []arrival, epochs []time.Duration, used uint, deadline time.Duration) int {
	if len(arrivals) == 0 {
		return 0
	}
	best := bruteForce(arrivals[1:], epochs, used, deadline)
	for i, epoch := range epochs {
		if wait := epoch - arrivals[0].at; used&(1<<i) == 0 && wait >= 0 && wait <= deadline {
			best = max(best, 1+bruteForce(arrivals[1:], epochs, used|1<<i, deadline))
		}
	}
	return best
}

func TestBGMIsOptimal(t *testing.T) {
	times := rapid.SliceOfN(rapid.Map(rapid.IntRange(0, 40), func(i int) time.Duration { return time.Duration(i) }), 0, 8)
	rapid.Check(t, func(t *rapid.T) {
		epochs := slices.Sorted(slices.Values(times.Draw(t, "epochs")))
		deadline := time.Duration(rapid.IntRange(0, 12).Draw(t, "deadline"))
		var all, urgent []arrival
		for _, at := range times.Draw(t, "arrivals") {
			a := arrival{at, rapid.IntRange(0, 1).Draw(t, "class")}
			if all = append(all, a); a.class == 1 {
				urgent = append(urgent, a)
			}
		}
		equal := run(t, Policy{{1, deadline, []int{0, 0}}}, all, epochs)
		if want := bruteForce(all, epochs, 0, deadline); equal[0]+equal[1] != want {
			t.Fatalf("BGM relayed %v, the best matching %d", equal, want)
		}
		ranked := run(t, Policy{{1, deadline, []int{1, 0}}}, all, epochs)
		if want := bruteForce(urgent, epochs, 0, deadline); ranked[1] != want {
			t.Fatalf("the class with priority got %d, and %d when alone", ranked[1], want)
		}
	})
}

func TestPhasesShareTheTime(t *testing.T) {
	q := NewQueue(Policy{{0.25, time.Millisecond, []int{0, 1}}, {0.75, time.Millisecond, []int{1, 0}}}, func(int) {})
	var served [2]int
	for now := time.Duration(0); now < 4*time.Second; now += 2 * time.Millisecond {
		q.Push(0, 0, now)
		q.Push(1, 1, now)
		next, _ := q.Next(now)
		served[next.Cell]++
	}
	if served != [2]int{500, 1500} {
		t.Errorf("served %v", served)
	}
}

func TestQueueIsBounded(t *testing.T) {
	endless, strict := NewQueue(Strict(NoDeadline), func(int) {}), NewQueue(Strict(10), func(int) {})
	for i := range 2 * MaxCells {
		if got := endless.Push(i, 0, time.Duration(i)); got != (i < MaxCells) {
			t.Fatalf("push %d returned %v", i, got)
		}
		if !strict.Push(i, 0, time.Duration(i)) {
			t.Fatal("a queue full of expired cells refused a fresh one")
		}
	}
}

// BenchmarkEpoch includes drawing both schedules.
func BenchmarkEpoch(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 2))
	source, relay := schedule.New(schedule.Poisson, 1000, 0, rng), schedule.New(schedule.Poisson, 1000, 0, rng)
	q := NewQueue(Strict(4*time.Millisecond), func(int) {})
	for b.Loop() {
		for ; source.Epoch() <= relay.Epoch(); source.Advance() {
			q.Push(0, 0, source.Epoch())
		}
		q.Next(relay.Epoch())
		relay.Advance()
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds()/1e6, "Mepochs/s")
}
