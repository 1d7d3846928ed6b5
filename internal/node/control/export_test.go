package control

var Send = send[Request]

func (s Sizes) Part() int   { return s.part }
func (s Sizes) Report() int { return s.report }
