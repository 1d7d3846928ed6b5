package summary

import (
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/model/theory"
	"github.com/veilhop/veilhop/test/networks"
)

// At equal rates a relay passes CΔ/(1+CΔ) of its cells: 0.5 at 1 ms, and 0.4924 at 0.97 ms.
func TestATurnaroundIsNamedWhereItShows(t *testing.T) {
	network := networks.Parse(t, networks.Single(1000, "deadline: 1ms", "covert: [B]")).Network
	for deadline, want := range map[float64]string{0.001: "[B] need up to 30µs of their deadline to read and send a cell, so each relays up to 1.5 % less", 0.004: ""} {
		ledger := Ledger{
			network: network, Turnarounds: []time.Duration{30 * time.Microsecond},
			lanes: []map[lane]float64{{{theory.Relay{In: 1000, Out: 1000}, deadline}: 1}},
		}
		if got := strings.Join(ledger.turnaroundWarnings(), "\n"); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
