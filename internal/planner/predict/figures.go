package predict

// Figures are the steady state of some sessions, planned or measured. Every loss and every price
// that Veilhop reports is taken from them.
type Figures struct {
	// Sent and Delivered are the data cells per second of all flows: the second is the sum-rate.
	// OnAir is all that the nodes send.
	Sent, Delivered, OnAir float64
}

// Add adds the figures of a session with a weight.
func (f *Figures) Add(o Figures, weight float64) {
	f.Sent += weight * o.Sent
	f.Delivered += weight * o.Delivered
	f.OnAir += weight * o.OnAir
}

// Loss returns the share of the data cells that never arrive. It is not a number if none were sent.
func (f Figures) Loss() float64 { return max(rounded(1-f.Delivered/f.Sent), 0) }

// Price returns the cells on the air for each delivered cell.
func (f Figures) Price() float64 { return f.OnAir / f.Delivered }

// Figures returns what the outcome is planned to achieve.
func (o *Outcome) Figures() Figures {
	f := Figures{Delivered: o.SumRate, OnAir: o.OnAir}
	for _, flow := range o.Flows {
		f.Sent += flow.Sent
	}
	return f
}
