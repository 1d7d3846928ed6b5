package theory

// Rates is a pair of relayed rates (λ1, λ2).
type Rates [2]float64

// TwoSources is the 2×1 relay of Theorem 2.
type TwoSources struct {
	In       Rates
	Out      float64
	Deadline float64
}

// Equal returns the rates at equal priority (Corollary 1). Their sum is the
// outer bound on λ1+λ2.
func (t TwoSources) Equal() Rates {
	kept := 1 - Relay{t.In[0] + t.In[1], t.Out}.Loss(t.Deadline)
	return Rates{t.In[0] * kept, t.In[1] * kept}
}

// Alone returns what each source gets when the other is ignored: the outer
// bound on its rate, which it reaches when it has priority.
func (t TwoSources) Alone() Rates {
	return Rates{Relay{t.In[0], t.Out}.Throughput(t.Deadline), Relay{t.In[1], t.Out}.Throughput(t.Deadline)}
}

// Outer returns the corners of the outer bound, from the λ2 axis to the λ1 axis.
func (t TwoSources) Outer() []Rates {
	alone, equal := t.Alone(), t.Equal()
	sum := equal[0] + equal[1]
	return []Rates{{0, alone[1]}, {sum - alone[1], alone[1]}, {alone[0], sum - alone[0]}, {alone[0], 0}}
}

// Inner returns the corners of the achievable region in the same order. It
// needs the rate that each source keeps when the other has priority, which has
// no closed form.
func (t TwoSources) Inner(yielding Rates) []Rates {
	alone, equal := t.Alone(), t.Equal()
	sum := equal[0] + equal[1]
	second := Rates{min(yielding[0], sum-alone[1]), alone[1]}
	first := Rates{alone[0], min(yielding[1], sum-alone[0])}
	return []Rates{{0, alone[1]}, second, equal, first, {alone[0], 0}}
}
