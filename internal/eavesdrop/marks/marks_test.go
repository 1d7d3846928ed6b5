package marks_test

import (
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/eavesdrop/marks"
	"github.com/veilhop/veilhop/test/networks"
	"github.com/veilhop/veilhop/test/trials"
)

// With n pairs of slots, a perfect fit is that of one pattern in 2ⁿ.
func TestAPlainMarkIsAsRareAsItsPattern(t *testing.T) {
	for pairs, testable := range map[time.Duration]bool{5: false, 6: false, 7: true, 10: true} {
		length := 2 * pairs * 100 * time.Millisecond
		r := trials.Quick(t, networks.Single(500, "deadline: 4ms", "covert: []", "eavesdropper: {marks: {links: [[S, B]], drop: 1}}"), 1, length)
		sign := r.Analyze(t).Result.Sessions[0].Signs[0]
		if sign.P != 1/float64(int(1)<<pairs) || sign.Shows() != testable || marks.Testable(r.Network.Adversary.Marks.Mark, length) != testable {
			t.Errorf("%d pairs: got %+v", pairs, sign)
		}
	}
}

func TestACovertRelayShowsAMarkByChanceAlone(t *testing.T) {
	r := trials.Quick(t, networks.Single(100, "deadline: 4ms", "covert: [B]", "eavesdropper: {marks: {links: [[S, B]], drop: 1, slot: 20ms}}"), 200, 400*time.Millisecond)
	low := 0
	for _, session := range r.Analyze(t).Result.Sessions {
		if session.Signs[0].P <= 0.1 {
			low++
		}
	}
	if low < 5 || low > 35 {
		t.Errorf("%d of 200 p-values are at most 0.1", low)
	}
}
