package clocks

import "time"

// maxDrift is the most by which two clocks may differ in speed: 100 ppm each, and a quarter more
// for the error of its measurement.
const maxDrift = 250e-6

// A line is a lag or a clock's offset that drifts. Its value at time zero is in nanoseconds.
type line struct{ start, slope float64 }

func constant(d time.Duration) line { return line{start: float64(d)} }

func (l line) at(t time.Duration) time.Duration { return time.Duration(l.start + l.slope*float64(t)) }
func (l line) plus(o line) line                 { return line{l.start + o.start, l.slope + o.slope} }
func (l line) minus(o line) line                { return line{l.start - o.start, l.slope - o.slope} }
func (l line) negated() line                    { return line{}.minus(l) }
func (l line) halved() line                     { return line{l.start / 2, l.slope / 2} }

// driftOver returns by how much the line changes in some time.
func (l line) driftOver(d time.Duration) time.Duration {
	return time.Duration(l.slope * float64(d)).Abs()
}
