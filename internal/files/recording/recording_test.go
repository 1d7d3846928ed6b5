package recording

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/model/workload"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// saved returns the path of a new file.
func saved(t testing.TB, name, contents string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(contents), 0o600))
	return path
}

// show writes each message as its microseconds, > from the client or < to it, and its bytes. A bar parts recordings.
func show(recordings []workload.Recording) string {
	var words []string
	for i, recording := range recordings {
		if i > 0 {
			words = append(words, "|")
		}
		for _, m := range recording {
			words = append(words, fmt.Sprintf("%d%c%d", m.At.Microseconds(), "><"[m.Direction], m.Bytes))
		}
	}
	return strings.Join(words, " ")
}

// expect requires the recordings, and one note with each of the phrases and no other.
func expect(t *testing.T, source Source, want string, phrases ...string) {
	t.Helper()
	recordings, notes, err := Read(source)
	must(t, err)
	if got := show(recordings); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for _, phrase := range phrases {
		if !strings.Contains(strings.Join(notes, "\n"), phrase) {
			t.Errorf("no note says %q: %q", phrase, notes)
		}
	}
	if len(notes) != len(phrases) {
		t.Errorf("got the notes %q, want %q", notes, phrases)
	}
}

func expectError(t *testing.T, err error, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got the error %v, want %q", err, phrase)
		}
	}
}

func expectRefusal(t *testing.T, source Source, phrases ...string) {
	t.Helper()
	_, _, err := Read(source)
	expectError(t, err, phrases...)
}

func TestKeysAreChecked(t *testing.T) {
	text := saved(t, "t", "0,s,5\n")
	capture := saved(t, "c", captureOf(t, udp(0, alice, bob, 1)))
	for want, source := range map[string]Source{
		"trace must name":          {},
		"no such file":             {Path: text + "x"},
		"no regular file":          {Path: os.DevNull},
		`format is "tor"`:          {Path: text, Format: "tor"},
		"bytes is 70000":           {Path: text, Bytes: 70000},
		`client is "example.org"`:  {Path: text, Client: "example.org"},
		`server is ":0"`:           {Path: text, Server: ":0"},
		"neither pcap nor pcapng":  {Path: text, Format: "pcap"},
		"this is a capture":        {Path: capture, Format: "wang"},
		"replies needs two":        {Path: text, Replies: text, Format: "csv"},
		"must be one pcap or pcap": {Path: capture, Replies: text},
	} {
		expectRefusal(t, source, want)
	}
	expect(t, Source{Path: text, Bytes: 9, Client: ":1"}, "0>5", "bytes has no effect", "client and server have no effect")
}

func TestEveryLimitHolds(t *testing.T) {
	three := map[string]string{"a": "0,s,1\n", "b": "0,s,1\n", "c": "0,s,1\n"}
	packets := captureOf(t, udp(0, alice, bob, 1), udp(1, bob, alice, 2), udp(2, alice, bob, 3))
	blank := strings.Repeat("\n", 1<<20)
	for _, c := range []struct {
		want, contents string
		lower          func(*limits)
	}{
		{"c: the trace has more than the limit of 2 recordings", tarOf(t, three), func(l *limits) { l.recordings = 2 }},
		{"c: line 1: the trace has more than the limit of 2 messages", tarOf(t, three), func(l *limits) { l.messages = 2 }},
		{"line 2: the trace has more than the limit of 2 messages", "time_s,dir,repeat\n0,s,3\n", func(l *limits) { l.messages = 2 }},
		{"line 3: the trace has more than the limit of 2 messages", storedHead + "1,0,s,1,3\n", func(l *limits) { l.messages = 2 }},
		{"packet 2: the trace has more than the limit of 2 messages", packets, func(l *limits) { l.messages = 2 }},
		{"limit of 2 files and folders", zipOf(t, three), func(l *limits) { l.entries = 2 }},
		{"limit of 9999 bytes of text", gzipped(t, blank), func(l *limits) { l.text = 9999 }},
		{"limit of 9999 bytes when unpacked", gzipped(t, tarOf(t, map[string]string{".skipped": blank})), func(l *limits) { l.unpacked = 9999 }},
		{"limit of 9999 bytes", zipOf(t, map[string]string{"a": strings.Repeat(gzipped(t, ""), 999)}), func(l *limits) { l.unpacked = 9999 }},
		{"packet 3: the capture has more than the limit of 2 packets", packets, func(l *limits) { l.packets = 2 }},
		{"packet 2: the capture has more than the limit of 1 flows", packets, func(l *limits) { l.flows = 1 }},
	} {
		lowered := standardLimits
		c.lower(&lowered)
		_, _, err := read(Source{Path: saved(t, "t", c.contents)}, lowered)
		expectError(t, err, c.want)
	}
}

// FuzzRead requires that whatever is read is valid, which Parse checks, and is stored exactly.
func FuzzRead(f *testing.F) {
	files := map[string]string{"a": "0.5\t1\n0.75\t-1\n", "b": "0,s,73\n9,rn,1420\n"}
	datagram := udp(3, alice6, bob6, 40)
	for _, seed := range []string{
		files["a"], files["b"], tarOf(f, files), zipOf(f, files), gzipped(f, storedHead+"1,0,s,9,2\n2,0,r,1,1\n"),
		"recording;Time (ms);dir;size;repeat\nx;1,5;out;7;2\n",
		captureOf(f, tcp(0, alice, bob, flagSYN, 9, 0), tcp(1, alice, bob, flagACK, 10, 5), tcp(2, bob, alice, flagACK, 1, 7)),
		captureOf(f, slices.Concat(fragments(datagram, 16), fragments(tcp(4, alice, bob, flagACK, 1, 40), 24))...),
	} {
		f.Add([]byte(seed), false)
	}
	small := limits{recordings: 20, messages: 2000, entries: 50, unpacked: 1 << 20, text: 1 << 16, packets: 500, flows: 50}
	path := filepath.Join(f.TempDir(), "trace")
	f.Fuzz(func(t *testing.T, data []byte, paired bool) {
		must(t, os.WriteFile(path, data, 0o600))
		source := Source{Path: path}
		if paired {
			source.Replies, source.Client = path, alice.String()
		}
		recordings, _, err := read(source, small)
		if err != nil {
			return
		}
		parsed, err := Parse(Store(recordings))
		must(t, err)
		if !reflect.DeepEqual(parsed, recordings) {
			t.Fatalf("%s was stored as %s", show(recordings), show(parsed))
		}
	})
}
