package capture_test

import (
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/eavesdrop/capture"
)

func TestTablesOfRAndNumPy(t *testing.T) {
	const at = "1800000000.123456789"
	for _, source := range []string{
		"\"time\" \"channel\"\n\"1\" " + at + " \"10.0.0.1:7400\"\n",
		"# channel,time\n10.0.0.1:7400," + at + "\n",
		"time,channel\ntime,channel\n" + at + ",10.0.0.1:7400\n",
	} {
		got, _ := read(t, []byte(source))
		if len(got) != 1 || got[0].Time != moment || got[0].From != from4 {
			t.Errorf("%q: got %+v", source, got)
		}
	}
}

func TestADecimalCommaDoesNotCutATimeToSeconds(t *testing.T) {
	_, err := capture.Read(strings.NewReader("channel,time\nA,1800000000,123\n"), func(*capture.Packet) {})
	if err == nil || !strings.Contains(err.Error(), "line 2 has 3 fields, and the header 2") {
		t.Errorf("got %v", err)
	}
}
