package refusal_test

import (
	"encoding/json"
	"math"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/refusal"
)

func TestJSONHasOnlyTheValuesThatExist(t *testing.T) {
	for want, refused := range map[string]refusal.Error{
		`{"message":"m"}`: {Message: "m"},
		`{"message":"m","key":"anonymity","asked":0.9,"nearest":0}`: {Message: "m", Key: "anonymity", Asked: refusal.Number(0.9), Nearest: refusal.Number(0)},
		`{"message":"m","key":"max_price","asked":2}`:               {Message: "m", Key: "max_price", Asked: refusal.Number(2), Nearest: refusal.Number(math.Inf(1))},
		`{"message":"m","key":"fec.latency","asked":"500µs","nearest":"1.5s"}`: {
			Message: "m", Key: "fec.latency", Asked: refusal.Duration(500 * time.Microsecond), Nearest: refusal.Duration(1500 * time.Millisecond)},
	} {
		got, err := json.Marshal(refused)
		if err != nil || string(got) != want {
			t.Errorf("got %s, %v\nwant %s", got, err, want)
		}
	}
}
