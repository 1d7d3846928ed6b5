package conductor

import "time"

// A wallClock turns the controller's own steady times into those that the nodes and the
// capture go by. It follows a step of the wall clock, and ignores the noise of reading it.
type wallClock struct {
	// read returns the wall clock at a moment.
	read         func(now time.Time) time.Time
	steady, wall time.Time
}

// at returns t by the wall clock as it is set now, and by how much that has stepped since the last call.
func (w *wallClock) at(t time.Time) (wall time.Time, step time.Duration) {
	now := time.Now()
	reading := w.read(now)
	if w.wall.IsZero() {
		w.steady, w.wall = now, reading
	}
	if off := reading.Sub(w.wall.Add(now.Sub(w.steady))); off.Abs() > maxOffset {
		w.steady, w.wall, step = now, reading, off
	}
	return w.wall.Add(t.Sub(w.steady)), step
}
