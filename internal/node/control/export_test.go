package control

var Encode = encode[Request]

func (s Sizes) Part() int   { return s.part }
func (s Sizes) Report() int { return s.report }
