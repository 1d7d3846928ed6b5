package recording

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/workload"
)

// An event is a message on its file's clock.
type event struct {
	nanoseconds int64
	// place is the number of its line or packet.
	place     int
	bytes     int32
	direction workload.Direction
}

var errNoMessages = errors.New("the file has no messages")

func byTime(a, b event) int { return cmp.Compare(a.nanoseconds, b.nanoseconds) }

// timeline makes a recording of events. Those at the same time keep their order. The noun is "line" or "packet".
func (r *reader) timeline(events []event, noun string) (workload.Recording, error) {
	if len(events) == 0 {
		return nil, errNoMessages
	}
	err := r.budget.recordings.spend(1)
	if err != nil {
		return nil, err
	}
	if !slices.IsSortedFunc(events, byTime) {
		slices.SortStableFunc(events, byTime)
	}
	first := events[0]
	recording := make(workload.Recording, len(events))
	for i, e := range events {
		at := time.Duration(e.nanoseconds - first.nanoseconds).Round(time.Microsecond)
		overflowed := at < 0
		if overflowed || at > workload.MaxLength {
			return nil, tooLong(noun, first.place, e.place)
		}
		recording[i] = workload.Message{At: at, Bytes: e.bytes, Direction: e.direction}
	}
	return recording, nil
}

func tooLong(noun string, first, late int) error {
	return fmt.Errorf("%s %d is more than %.0f hours after %[1]s %[4]d, which is the limit of a recording; check the times, or cut it into several files",
		noun, late, workload.MaxLength.Hours(), first)
}
