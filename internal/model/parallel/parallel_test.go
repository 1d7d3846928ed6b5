package parallel_test

import (
	"runtime"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/veilhop/veilhop/internal/model/parallel"
)

func TestForCallsEachNumberOnce(t *testing.T) {
	for _, n := range []int{0, 1, 3, 1000} {
		calls := make([]int, n)
		parallel.For(n, func(i int) { calls[i]++ })
		for i, count := range calls {
			if count != 1 {
				t.Errorf("of %d numbers, %d was called %d times", n, i, count)
			}
		}
	}
}

// Each call waits for all the others, so synctest reports a deadlock unless they run side by side.
func TestForUsesEveryCore(t *testing.T) {
	synctest.Test(t, func(*testing.T) {
		cores := runtime.GOMAXPROCS(0)
		var started sync.WaitGroup
		started.Add(cores)
		parallel.For(cores, func(int) {
			started.Done()
			started.Wait()
		})
	})
}
