package recording

import (
	"os"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/model/workload"
)

const storedHead = "# veilhop recordings, version 1\nrecording,time_us,direction,bytes,repeat\n"

// anyRecording has many equal messages, and gaps of up to an hour.
var anyRecording = rapid.Custom(func(t *rapid.T) workload.Recording {
	recording := make(workload.Recording, rapid.IntRange(1, 24).Draw(t, "messages"))
	for i := range recording {
		m := &recording[i]
		if i > 0 {
			*m = recording[i-1]
			if rapid.Bool().Draw(t, "repeat") {
				continue
			}
			m.At += time.Duration(rapid.Int64Range(0, time.Hour.Microseconds()).Draw(t, "gap")) * time.Microsecond
		}
		m.Bytes = rapid.Int32Range(1, workload.MaxBytes).Draw(t, "bytes")
		m.Direction = rapid.SampledFrom([]workload.Direction{workload.Forth, workload.Back}).Draw(t, "direction")
	}
	return recording
})

func TestWhatIsStoredIsReadBackExactly(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		want := rapid.SliceOfN(anyRecording, 1, 4).Draw(rt, "recordings")
		name, data := Store(want)
		parsed, err := Parse(name, data)
		if err != nil || !reflect.DeepEqual(parsed, want) {
			rt.Fatalf("Parse gave %s, %v", show(parsed), err)
		}
		got, notes, err := Read(Source{Path: saved(t, name, string(data))})
		if err != nil || notes != nil || !reflect.DeepEqual(got, want) {
			rt.Fatalf("Read gave %s, %q, %v", show(got), notes, err)
		}
	})
}

func TestVersion1KeepsOpeningUnderItsName(t *testing.T) {
	const name = "recordings-03c68581101e.csv.gz"
	data, err := os.ReadFile("testdata/recordings-v1.csv.gz")
	must(t, err)
	recordings, err := Parse(name, data)
	must(t, err)
	if got := show(recordings); got != "0>73 20000<1420 20000<1420 20000<1420 | 0<1 86400000000>65507" {
		t.Errorf("got %s", got)
	}
	if got, _ := Store(recordings); got != name {
		t.Errorf("the name is now %s", got)
	}
	_, err = Parse("recordings-000000000000.csv.gz", data)
	expectError(t, err, "not those that the name stands for")
	for cut := range data {
		_, err = Parse(name, data[:cut])
		expectError(t, err, name)
	}
}

func TestDamagedStoresAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"0,s,1\n":                                        "no stored recordings",
		"# veilhop recordings, version 2\n":              `version "2"`,
		storedHead:                                       "no messages",
		storedHead + "1,0,x,1,1\n":                       "line 3",
		storedHead + "1,0,s,0,1\n":                       "line 3",
		storedHead + "1,0,s,1,9999999999\n":              "line 3",
		storedHead + "2,0,s,1,1\n":                       "line 3: the row is out of order",
		storedHead + "1,5,s,1,1\n":                       "line 3: the row is out of order",
		storedHead + "1,0,s,1,1\n1,9,s,1,1\n1,8,s,1,1\n": "line 5: the row is out of order",
	} {
		_, err := Parse("stored", []byte(gzipped(t, text)))
		expectError(t, err, want)
	}
}
