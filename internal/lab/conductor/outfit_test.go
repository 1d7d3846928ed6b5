package conductor

import (
	"testing"

	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/test/networks"
)

func TestThePacedThreadFeedsOnlyWhereThatIsCheapAndCannotShow(t *testing.T) {
	const (
		call  = "rate: 400\ndeadline: 20ms\ntraffic: {every: 20ms, bytes: 100}\nsessions: [{paths: [[A, X]]}]\n"
		plain = "links: {A: [X]}\nfec: off"
	)
	lanes, forwards := make([]control.Lane, 1), []control.Route{{Action: control.Forward}}
	for _, c := range []struct {
		name, keys string
		part       control.Part
		rate       float64
		feeds      bool
	}{
		{"a lane", plain, control.Part{Lanes: lanes}, 400, true},
		{"a fast lane", plain, control.Part{Lanes: lanes}, 2000, false},
		{"a fast node that is silent", plain, control.Part{}, 2000, true},
		{"a tick", plain, control.Part{Lanes: lanes, Tick: control.LeastPoll}, 400, false},
		{"a visible relay with a lane", plain, control.Part{Lanes: lanes, Routes: forwards}, 400, false},
		{"a visible relay without", plain, control.Part{Routes: forwards}, 400, true},
		{"repair", "links: {A: [X]}\nfec: {residual_loss: 0.01}", control.Part{}, 400, false},
		{"jitter", "links: {A: [{to: X, delay: 2ms, jitter: 1ms}]}\nfec: off", control.Part{}, 400, false},
	} {
		outfits(networks.Parse(t, call+c.keys).Network)[0].setClocks(&c.part, c.rate)
		if slow := c.part.Poll == control.SlowPoll; c.part.Feeds != c.feeds || slow != c.feeds {
			t.Errorf("%s: Feeds is %v, and Poll %v", c.name, c.part.Feeds, c.part.Poll)
		}
	}
}
