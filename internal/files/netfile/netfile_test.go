package netfile_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/veilhop/veilhop/configs"
	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/test/networks"
)

const plain = `rate: 500
deadline: 4ms
links: {S: [B], B: [D, S]}
sessions:
  - paths:
      - [S, B, D]
covert: [B]
`

func edit(old, replacement string) string { return strings.Replace(plain, old, replacement, 1) }

func TestSameNetworkHoweverSaved(t *testing.T) {
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		s, err := unicode.UTF16(order, bom).NewEncoder().String(edit("4ms", "4000µs"))
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	want := networks.Parse(t, plain).Network
	for name, source := range map[string]string{
		"BOM":             "\xef\xbb\xbf" + plain,
		"UTF-16 LE":       utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16 BE":       utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 unmarked": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"CRLF":            strings.ReplaceAll(plain, "\n", "\r\n"),
		"legacy comment":  "# d\xe9lai \x85 \x93x\x94 \xc2\x85 y\n" + plain,
		"legacy µ":        edit("4ms", "4000\xb5s"),
		"spaced unit":     edit("4ms", "4 ms"),
		"no-break spaces": strings.ReplaceAll(plain, " ", "\u00a0"),
		"legacy no-break": edit(": 500", ":\xa0500\u200b"),
		"Greek mu":        edit("4ms", "4000 μs"),
		"alias":           edit("{S: [B]", "{S: &b [B]")[:len(plain)-1] + "*b\n",
		"version":         "---\nversion: 1\n" + plain + "---\n",
	} {
		if got, err := netfile.Parse(name, []byte(source)); err != nil || !reflect.DeepEqual(got.Network, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	bomb := "a0: &a0 [x, x]\n"
	for i := range 25 {
		bomb += fmt.Sprintf("a%d: &a%d [*a%d, *a%d, *a%d]\n", i+1, i+1, i, i, i)
	}
	for source, want := range map[string]string{
		edit("4ms", "4"):                                     "net.yaml:2: deadline 4 has no unit",
		edit("4ms", "-4ms"):                                  "net.yaml:2: deadline is \"-4ms\"",
		edit("4ms", "4 0ms"):                                 "net.yaml:2: deadline is \"4 0ms\"",
		edit("500", ".nan"):                                  "net.yaml:1: rate is \".nan\"; it must be a number from 0.01 to 1000000",
		edit("500", "NaN"):                                   "net.yaml:1: rate is \"NaN\"",
		edit("500", "1,000"):                                 "net.yaml:1: rate is \"1,000\"",
		edit("rate: 500", "rat: 500"):                        "net.yaml:1: unknown key \"rat\"",
		edit("rate: 500", ""):                                "B has no rate",
		edit("deadline: 4ms", ""):                            "relay B has no deadline",
		edit("4ms", "20s"):                                   "could have to hold 10000 cells",
		plain + "cover: [D]\n":                               "net.yaml:8: D cannot give cover",
		plain + "two_way: maybe\n":                           "must be true or false",
		plain + "schedule: {erlang: 2.5}\n":                  "must be a whole number",
		plain + "tick: 1s\n":                                 "500 cells in each tick",
		plain + "mix: 2ms\n":                                 "mix must be off",
		plain + "link: {delay: 3}\n":                         "delay 3 has no unit",
		plain + "objective: latency\n":                       "needs a bound",
		plain + "keep_covert: true\n":                        "add, for example, stay",
		networks.Ring(400, "sessions: {pairs: 3}"):           "add sample: 2000",
		plain + "rate: 600\n":                                "net.yaml:8: duplicate key \"rate\"; it is also on line 1",
		plain + "anonymity: 0.5\n":                           "net.yaml:8: covert and anonymity exclude each other without cover: auto",
		plain + "mean_delay: 5ms\n":                          "net.yaml:8: deadline and mean_delay exclude",
		plain + "version: 2\nnew_key: 1\n":                   "net.yaml:8: version \"2\" is not known",
		plain + "nodes: {B: {priority: [D]}}\n":              "net.yaml:8: priority names D",
		plain + "nodes: {X: {rate: 1}}\n":                    "net.yaml:8: unknown node \"X\"",
		plain + "---\nrate: 1\n":                             "net.yaml:8: a second YAML document",
		edit("S, B, D", "S, D"):                              "net.yaml:6: path [S, D] needs a link from S to D; S is heard by: B",
		edit("S, B, D", "S, B, S"):                           "net.yaml:6: path [S, B, S] has a loop",
		edit("S, B, D", "S, B, X"):                           "net.yaml:6: unknown node \"X\" in a path; links has: B, D, S",
		edit("covert: [B]", "covert: [D]"):                   "net.yaml:7: D cannot be covert",
		edit("covert: [B]", "covert:"):                       "net.yaml:7: covert must be a list",
		edit("[D, S]", "[D, \xe9]"):                          "net.yaml:3: the name",
		edit("  - paths", "\t- paths"):                       "net.yaml:5: not valid YAML",
		edit("covert", "  - paths: [[S, B, D]]\ncovert"):     "net.yaml:7: this session has the same paths as the one on line 5",
		edit("[S, B, D]", "{path: [S, B, D], listen: 9000}"): "net.yaml:6: a tunnel needs both",
		"":                      "net.yaml:1: the file is empty",
		bomb:                    "aliases expanded",
		"a: &a [*a]":            "aliases expanded",
		networks.WideSwitch(10): "net.yaml:3: permutations of 20 sources is too large: the limit is 5040",
	} {
		if _, err := netfile.Parse("net.yaml", []byte(source)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v\nwant %s", err, want)
		}
	}
}

func TestOversizedFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "big.yaml")
	if err := os.WriteFile(path, []byte(plain+strings.Repeat("#\n", 1<<19)), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := netfile.Load(path); err == nil || !strings.Contains(err.Error(), "1 MiB") {
		t.Errorf("got %v", err)
	}
}

func TestObservationOfTheSwitch(t *testing.T) {
	n := networks.Parse(t, networks.Switch("covert: [M1, M4]"))
	var got []string
	for _, fragment := range n.Prior.Entries()[0].Observe(n.Covert) {
		got = append(got, n.List(fragment))
	}
	if want := "[M1, M2] [M4] [S1] [S2] [S3, M3] [S4, M3]"; len(n.Prior.Entries()) != 24 || strings.Join(got, " ") != want {
		t.Errorf("%d sessions; the first shows %v, want %s", len(n.Prior.Entries()), got, want)
	}
}

// testdata/v1.yaml uses every key of format 1, and must never be edited.
func TestVersion1Fixture(t *testing.T) {
	n, err := netfile.Load("testdata/v1.yaml")
	if err != nil {
		t.Fatal(err)
	}
	b, _ := n.Lookup("B")
	tunnel, back, bare := n.Prior.Entries()[0].Flows[0], n.Prior.Entries()[0].Flows[1], n.Prior.Entries()[1].Flows[0]
	relay := n.Nodes[b]
	released := fmt.Sprintf("{%v %v %v %v %v %v %v %v %v}", relay.Name, relay.Rate, relay.Schedule, relay.Deadlines, relay.MeanDelay, relay.Priorities, relay.Neighbours, relay.Address, relay.Management)
	flows := ""
	for _, f := range []topology.Flow{tunnel, back} {
		flows += fmt.Sprintf(" {%v %v %v %v {%v %v %v}}", f.Path, f.Listen, f.Deliver, f.Answers, f.Repair.ResidualLoss, f.Repair.Latency, f.Repair.LinkLoss)
	}
	got := fmt.Sprint(prior.Weights(n.Prior), " "+released+" ", n.Strategy, n.Anonymity, n.Pooled, n.Fair, n.Multicast, flows+" ", bare.Repair.On())
	want := "[0.75 0.25] {B 1000 pareto [{2ms 0.25} {8ms 0.75}] 0s [{[2 3] 0.5} {[] 0.5}] [1 2] relay.example:7500 192.0.2.1} " +
		string(spec.TimeShared) + "0.5 true true true {[2 0 1] 127.0.0.1:9000 [::1]:9001  {0.01 300ms 0.02}} {[1 0 2]   127.0.0.1:9000 {0.01 300ms 0}} false"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func FuzzParse(f *testing.F) {
	names, _ := fs.Glob(configs.Examples, "*.yaml")
	for _, name := range names {
		source, _ := configs.Examples.ReadFile(name)
		if _, err := netfile.Parse(name, source); err != nil {
			f.Error(err)
		}
		f.Add(source)
	}
	fixture, _ := os.ReadFile("testdata/v1.yaml")
	f.Add(fixture)
	f.Fuzz(func(t *testing.T, source []byte) {
		file, err := netfile.Parse("net.yaml", source)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "net.yaml:") {
				t.Errorf("the error names no file: %v", err)
			}
			return
		}
		for _, session := range file.Prior.Entries() {
			if !(session.Probability > 0) || len(session.Observe(file.Covert)) == 0 {
				t.Errorf("accepted the session %+v", session)
			}
		}
	})
}

func TestPairsTakeTheFirstListedOfTheShortestPaths(t *testing.T) {
	n := networks.Parse(t, "{rate: 1, deadline: 1s, two_way: true, links: {A: [C, B], B: [D], C: [{to: D, delay: 3ms}], X: [Y]}, link: {loss: 0.1}, sessions: {pairs: 1, among: [D, A, X]}}")
	var got []string
	for _, session := range n.Prior.Entries() {
		got = append(got, n.List(session.Flows[0].Path))
	}
	if want := "[A, C, D] [D, B, A]"; strings.Join(got, " ") != want {
		t.Errorf("got %v, want %s", got, want)
	}
	if back := n.Link(3, 2); back != (topology.Link{Delay: 3 * time.Millisecond, Loss: 0.1}) {
		t.Errorf("the link from D to C is %+v", back)
	}
	for flows, want := range map[int]int{2: 66, 11: 12, 12: 1} {
		if n := networks.Parse(t, networks.Ring(4, fmt.Sprintf("sessions: {pairs: %d}", flows))); len(n.Prior.Entries()) != want || len(n.Prior.Entries()[0].Flows) != flows {
			t.Errorf("%d flows make %d sessions, want %d", flows, len(n.Prior.Entries()), want)
		}
	}
}

// A stored run names its sample only by the seed, so the sample must never change.
func TestASampleIsFixedByItsSeed(t *testing.T) {
	n := networks.Parse(t, networks.Ring(30, "sessions: {pairs: 2, sample: 50, seed: 7}", "covert: []"))
	last := n.Prior.Entries()[49].Flows
	if got := fmt.Sprint(last[0].Path[0], last[0].Path.Destination(), last[1].Path[0], last[1].Path.Destination()); got != "6 3 15 20" || !strings.Contains(n.Warnings[0], "attacker knows") {
		t.Errorf("got %s, %q", got, n.Warnings)
	}
}

func TestOverrides(t *testing.T) {
	file := networks.Parse(t, strings.ReplaceAll(plain, "B", "St. B"))
	got, err := file.With("net.yaml", []netfile.Override{{Key: "nodes.St. B.schedule.erlang", Value: "4"}, {Key: "anonymity", Value: "0.5"}, {Key: "link.delay", Value: "1ms"}})
	if err != nil || got.Nodes[2].Schedule != "erlang-4" || got.Nodes[1].Schedule != "poisson" || got.Anonymity != 0.5 || got.Link(1, 2).Delay != time.Millisecond {
		t.Errorf("got %+v, %v", got, err)
	}
}
