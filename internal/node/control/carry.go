package control

import "time"

// A Carry lets the cells of the session before finish their way, under their old number, labels and keys.
//
// They go on wherever their fragment is in both sessions. So it follows from the two observations, treats
// every flow alike, and does not say which of the new flows goes on with an old one.
type Carry struct {
	// Session is the number of the session before.
	Session uint32 `json:"session"`
	// Until is how long after the change a lane may send its cells. Visible relays and destinations
	// take them until the next change, so that none is refused where a dummy would have been forwarded.
	Until time.Duration `json:"until"`
	// Routes and Ends are indexed like those of the node's part before. Each holds Ended, or else the lane that
	// takes the cells now. That is zero where they need none.
	Routes []int `json:"routes"`
	Ends   []int `json:"ends"`
}

// Ended marks a route or a source whose fragment is not in the new session.
const Ended = -1

// Carries reports whether the part takes over the cells of another. It does not if the node has missed a session in between.
func (p *Part) Carries(before *Part) bool {
	return p.Carry != nil && before.Carry != nil && p.Carry.Session == before.Session &&
		len(p.Carry.Routes) == len(before.Routes) && len(p.Carry.Ends) == len(before.Ends)
}
