package recording

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/model/workload"
)

func TestOneExchangeInEverySpelling(t *testing.T) {
	for name, text := range map[string]string{
		"Maybenot":           "0,s,73\n1250000000,r,1420\n",
		"rounded":            "700,sn,73\n1250000200,rn,1420",
		"Wang with sizes":    "0\t73\n1.250\t-1420\n",
		"spaces":             "10.5   73.0\n11.75 -1420.0\n",
		"NumPy":              "0.000000e+00 7.300000e+01\n1.250000e+00 -1.420000e+03\n",
		"decimal comma":      "0,50\t73\r\n1,75\t-1420\r\n",
		"Unix time":          "time_s,direction,bytes\n1800000000.000001,out,73\n1800000001.250001,in,1420\n",
		"spreadsheet":        "\ufeffA call\nSize;Dir;Time (ms);Remark\n73;Sent;0,5;\n1420;Received;1250,5;late\n;;;\n",
		"signed sizes":       "microseconds,length\n-250000,73\n1000000,-1420\n",
		"signed directions":  "# time_ns direction size\n0 1 73\n1250000000 -1 -1420\n",
		"R's names for rows": "\"time_ms\",\"direction\",\"bytes\"\n\"1\",0,\"s\",73\n\"2\",1250,\"r\",1420\n",
	} {
		t.Run(name, func(t *testing.T) { expect(t, Source{Path: saved(t, "t", text)}, "0>73 1250000<1420") })
	}
}

func TestWhatIsAssumedIsNoted(t *testing.T) {
	for _, c := range []struct{ text, want, note string }{
		{"0.0\t1\n0.5\t-1\n", "0>514 500000<514", "Tor cell of 514 bytes"},
		{"0,s\n1000,r\n", "0>514 1<514", "Tor cell of 514 bytes"},
		{"0.0\t1\n0.5\t-9\n", "0>1 500000<9", "1 lines of ±1"},
		{"0\t5\n2\t-9\n", "0>5 2000000<9", "whole numbers"},
		{"0,sp,9\n1000,s,5\n2000,rp,9\n", "0>5", "2 lines of a defence's padding"},
		{"0,s,0\n1000,r,5\n", "0<5", "1 lines with a size of 0"},
		{"2000,s,1\n1000,r,2\n1000,s,3\n", "0<2 0>3 1>1", "were sorted"},
		{"time,direction,size\n0,s,1\n0.5,r,2\n", "0>1 500000<2", "taken for seconds"},
		{"time_us,bytes\n0,1\n5,2\n", "0>1 5>2", "taken to be the client's"},
		{"time_us,dir,bytes\n0,s,\"1,200\"\n5,r,2\n", "0>1200 5<2", "separate thousands"},
	} {
		expect(t, Source{Path: saved(t, "t", c.text)}, c.want, c.note)
	}
}

func TestKeysSettleWhatAFileLeavesOpen(t *testing.T) {
	expect(t, Source{Path: saved(t, "t", "0,1\n2,-1\n"), Format: "wang", Bytes: 512}, "0>512 2000000<512")
	expect(t, Source{Path: saved(t, "t", "time,direction,size\n0,s,1\n2000,r,2\n"), Format: "maybenot"}, "0>1 2<2")
	expectRefusal(t, Source{Path: saved(t, "t", "0,s,1\n"), Format: "csv"}, "needs a header")
}

func TestACSVHoldsSeveralRecordings(t *testing.T) {
	text := "recording,time_s,direction,bytes,repeat\nb,1,s,1,2\na,900000,r,2,1\nb,2,r,3,1\n"
	expect(t, Source{Path: saved(t, "t", text)}, "0>1 0>1 1000000<3 | 0<2")
}

func TestBadTextIsRefusedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"":                                  "the file is empty",
		"# nothing\n":                       "no messages",
		"time_s,bytes\n":                    "no messages",
		"hello\n":                           `line 1: "hello" is neither`,
		"0,1,500\n":                         "give it a header",
		"0,s,1\n\n5,x,1\n":                  `line 3: the direction is "x"`,
		"0,s,1\nNaN,r,1\n":                  `line 2: the time is "NaN"`,
		"0,s,1\nInf,r,1\n":                  "line 2: the time is infinite",
		"0,s,1\n0.5,r,1\n":                  "line 2: the time is 0.5",
		"0,s,1\n5,r\n":                      `line 2: the size is ""`,
		"0,s\n5,r,1\n":                      "line 2: it has a size",
		"0,s,1\n5,r,1,420\n":                "line 2 has 4 fields",
		"0,s,65508\n":                       "line 1: the size is 65508",
		"0,s,1.5\n":                         "line 1: the size is 1.5",
		"0,s,-5\n":                          "line 1: the size is -5",
		"0.5\t0\n":                          "line 1: 0 has no direction",
		"0.5\t1\n86400.6\t1\n":              "line 2 is more than 24 hours after line 1",
		"0.5\t1\n-5e4\t1\n5e4\t1\n":         "line 3 is more than 24 hours after line 2",
		"time,dir\n0,s\n20,r\n":             "no unit",
		"time_s,time_ms,dir\n0,0,s\n":       "mean the same",
		"time_ms;dir\n0;s\n1.250;r\n":       "line 3: the time 1.250 could have",
		"time_s,dir\n0,1\n1,0\n":            `line 3: the direction is "0"`,
		"time_s,dir,repeat\n0,s,0\n":        "line 2: the repeat is 0",
		"time_s,dir,size\n0,s,1\n1,5,r,1\n": "line 3 has 4 fields",
	} {
		expectRefusal(t, Source{Path: saved(t, "bad.txt", text)}, "bad.txt: ", want)
	}
}

func TestAnyRecordingIsReadFromEachTextFormat(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		want := anyRecording.Draw(rt, "recording")
		var maybenot, wang, csv strings.Builder
		csv.WriteString("time_s,direction,bytes\n")
		for _, m := range want {
			letter, sign := storedDirections[m.Direction], 1-2*int32(m.Direction)
			seconds, micros := m.At.Microseconds()/1e6, m.At.Microseconds()%1e6
			fmt.Fprintf(&maybenot, "%d,%s,%d\n", m.At.Nanoseconds(), letter, m.Bytes)
			fmt.Fprintf(&wang, "%v\t%d\n", m.At.Seconds(), sign*m.Bytes)
			fmt.Fprintf(&csv, "%d.%06d,%s,%d\n", 1_800_000_000+seconds, micros, letter, m.Bytes)
		}
		for _, text := range []string{maybenot.String(), wang.String(), csv.String()} {
			got, _, err := Read(Source{Path: saved(t, "t", text), Bytes: 1})
			if err != nil || show(got) != show([]workload.Recording{want}) {
				rt.Fatalf("%s gave %s, %v", text, show(got), err)
			}
		}
	})
}
