package peer

import (
	"slices"
	"sync"
	"time"
)

const (
	// wakeUps allows for those of a handshake at both ends, some of which take far longer than most.
	wakeUps = 50
	// mostGrace keeps an exchange within the connection's idle timeout.
	mostGrace = 4 * Timeout
)

// A strain holds how late the host has lately run this process.
type strain struct {
	mutex sync.Mutex
	late  [7]time.Duration
}

func (s *strain) note(late time.Duration) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	copy(s.late[1:], s.late[:])
	s.late[0] = max(late, 0)
}

// grace goes by the median, so that one stall counts for nothing.
func (s *strain) grace() time.Duration {
	s.mutex.Lock()
	sorted := s.late
	s.mutex.Unlock()
	slices.Sort(sorted[:])
	return min(wakeUps*sorted[len(sorted)/2], mostGrace)
}

// Grace returns what to add to a timeout because this host is overloaded. There, peers that
// give up on each other and dial again would keep it overloaded for good.
func (e *Endpoint) Grace() time.Duration { return e.gate.strain.grace() }
