//go:build linux

package core

import (
	"slices"
	"sync/atomic"
	"time"
)

// A notebook holds when data reached a corrupt node. It has its room beforehand, so that to note
// a cell is one store.
type notebook struct {
	arrivals []arrival
	count    atomic.Int64
}

type arrival struct {
	at    time.Duration
	label uint16
}

func (b *notebook) note(label uint16, at time.Duration) {
	if i := b.count.Load(); i < int64(len(b.arrivals)) {
		b.arrivals[i] = arrival{at, label}
		b.count.Store(i + 1)
	}
}

// Arrivals returns the times that a session has noted, by route, or nil unless it is over.
func (n *Node) Arrivals(number uint32) (times [][]time.Duration) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	i := slices.IndexFunc(n.sessions, func(s *session) bool { return s.Session == number })
	if i < 0 || i+1 == len(n.sessions) || n.sessions[i+1].Start.After(time.Now()) || n.sessions[i].Tells == 0 {
		return nil
	}
	s := n.sessions[i]
	times = make([][]time.Duration, len(s.routes))
	for _, a := range s.notebook.arrivals[:s.notebook.count.Load()] {
		times[a.label] = append(times[a.label], a.at)
	}
	return times
}
