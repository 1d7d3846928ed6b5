package progress_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/veilhop/veilhop/internal/planner/progress"
)

func TestPartsAddUpToOneShareThatNeverFalls(t *testing.T) {
	var reported []int
	ctx, stop := context.WithCancel(t.Context())
	whole := progress.New(ctx, func(done int) { reported = append(reported, done) })
	first, second := whole.Nth(0, 2), whole.Part(0.5, 1)
	err := errors.Join(first.Step(1, 2), second.Nth(0, 2).Step(1, 2), first.Step(2, 2), second.Step(1, 1))
	if want := []int{250, 625, 1000}; err != nil || !slices.Equal(reported, want) {
		t.Errorf("got %v and %v, want %v", reported, err, want)
	}
	stop()
	if !errors.Is(first.Step(0, 1), context.Canceled) {
		t.Error("a part goes on after the whole was stopped")
	}
}
