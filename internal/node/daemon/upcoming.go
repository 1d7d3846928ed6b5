//go:build linux

package daemon

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/peer"
)

// upcoming holds the parts that have come before their turn. The core takes one at a time, while
// a controller that is far away must hand out several ahead.
type upcoming struct {
	mutex   sync.Mutex
	waiting []*control.Part
	// known holds the numbers of the latest parts, which come again after a lost reply.
	known []uint32
	// begins is when the core will have switched to the part that it was given last.
	installed, begins time.Time
	timer             *time.Timer
	refusal           string
}

// state returns the number of the latest part, and once a refusal.
func (u *upcoming) state() (session uint32, refusal string) {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	if refusal, u.refusal = u.refusal, ""; len(u.known) > 0 {
		session = u.known[len(u.known)-1]
	}
	return session, refusal
}

// accept takes a part in place of all that would start at its time or later.
func (d *daemon) accept(part *control.Part) {
	u := &d.upcoming
	u.mutex.Lock()
	defer u.mutex.Unlock()
	if slices.Contains(u.known, part.Session) {
		return
	}
	if u.waiting = slices.DeleteFunc(u.waiting, func(p *control.Part) bool { return !p.Start.Before(part.Start) }); len(u.waiting) == control.MostAhead {
		u.refusal = fmt.Sprintf("%d parts already wait for their time; synchronize the hosts' clocks", control.MostAhead)
		return
	}
	u.waiting, u.known = append(u.waiting, part), append(u.known[max(len(u.known)-2*control.MostAhead, 0):], part.Session)
	if d.node.EndAt(part.Start); !part.Start.After(u.installed) {
		u.begins = time.Time{}
	}
	d.advance()
}

// advance gives the core the next part once it has begun the one before. It logs the number of a
// session, but nothing of the node's part in it.
func (d *daemon) advance() {
	u := &d.upcoming
	for len(u.waiting) > 1 && u.waiting[1].Start.Before(time.Now()) {
		u.waiting = u.waiting[1:] // which is over already
	}
	if u.timer != nil {
		u.timer.Stop()
	}
	if len(u.waiting) > 0 && (time.Until(u.begins) <= 0 || time.Until(u.waiting[0].Start) <= 0) {
		part := u.waiting[0]
		u.waiting, u.installed, u.begins = u.waiting[1:], part.Start, time.Now().Add(max(time.Until(part.Start), 0)+peer.Slot)
		if err := d.node.Install(part); err != nil {
			u.refusal = err.Error()
			d.log.Error("refused a session", "session", part.Session, "error", err)
		} else {
			d.log.Info("accepted a session", "session", part.Session)
		}
		if warning := d.channel.FitBuffer(part.HeardRate); *d.bufferWarning.Swap(&warning) == "" && warning != "" {
			d.log.Warn(warning)
		}
	}
	if len(u.waiting) > 0 {
		d.node.EndAt(u.waiting[0].Start)
		u.timer = time.AfterFunc(min(time.Until(u.begins), time.Until(u.waiting[0].Start)), func() {
			u.mutex.Lock()
			defer u.mutex.Unlock()
			d.advance()
		})
	}
}
