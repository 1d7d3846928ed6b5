package peer

import (
	"testing"
	"time"
)

func TestGraceFollowsOverloadAndNotAStall(t *testing.T) {
	const prompt, slow = 100 * time.Microsecond, 100 * time.Millisecond
	var s strain
	for _, step := range []struct {
		name       string
		late, want time.Duration
		times      int
	}{
		{"a quiet host", prompt, 5 * time.Millisecond, 7},
		{"one stall", time.Minute, 5 * time.Millisecond, 1},
		{"overload", slow, 5 * time.Second, 4},
		{"far more", time.Minute, mostGrace, 4},
		{"quiet again", prompt, 5 * time.Millisecond, 4},
	} {
		for range step.times {
			s.note(step.late)
		}
		if got := s.grace(); got != step.want {
			t.Errorf("%s: %v, want %v", step.name, got, step.want)
		}
	}
}
