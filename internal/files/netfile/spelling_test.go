package netfile_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/test/networks"
)

func TestSpellingsOfProgramsMeanTheSame(t *testing.T) {
	off := []string{"false", "False", "no", "none", "None", "'off'", "OFF"}
	on := []string{"true", "True", "yes", "'on'", "'true'"}
	const busy = "tick: 1ms\nmix: {batch: 2ms}\nfec: on\nlink: {delay: 1ms}\ncover: all\neavesdropper: {corrupt: 1, hears: 1, marks: {links: [[S, B]], drop: 0.5}}\n"
	file := networks.Parse(t, plain+busy)
	with := func(key, value string) *netfile.File {
		changed, err := file.With("net.yaml", []netfile.Override{{Key: key, Value: value}})
		if err != nil {
			t.Fatalf("%s: %s: %v", key, value, err)
		}
		return changed
	}
	for _, c := range []struct {
		key, meant string
		spellings  []string
	}{
		{"fec", "off", off},
		{"fec", "{residual_loss: 0.001}", on},
		{"fec.residual_loss", "0.00001", []string{"1.0e-05", "1e-05"}},
		{"tick", "off", append(off, "0", "0.0", "0ms", "null")},
		{"nodes.B.tick", "off", off},
		{"nodes.B.tick", "1ms", []string{"null", "~"}},
		{"mix", "off", append(off, "null")},
		{"mix", "{exponential: 1ms}", []string{"{exponential: 1ms, batch: null}"}},
		{"cover", "[]", append(off, "null")},
		{"covert", "[]", off},
		{"eavesdropper.marks", "off", append(off, "null")},
		{"eavesdropper.corrupt", "[]", append(off, "null", "0.0")},
		{"eavesdropper.corrupt", "2", []string{"2.0"}},
		{"eavesdropper.hears", "[]", off},
		{"keep_covert", "null", off},
		{"nodes.S.rate", "1000", []string{"1000.0", "1.0e+03", "1_000"}},
		{"deadline", "50µs", []string{"5e-05s", "5.0e-02 ms", "0.00005s"}},
		{"link.delay", "0ms", []string{"0", "0.0", "null"}},
		{"version", "1", []string{"1.0", "null"}},
		{"anonymity", "null", []string{"~"}},
	} {
		want := with(c.key, c.meant).Network
		for _, spelling := range c.spellings {
			if !reflect.DeepEqual(with(c.key, spelling).Network, want) {
				t.Errorf("%s: %s is not read as %s", c.key, spelling, c.meant)
			}
		}
	}
	if with("fec", "false").Prior.Entries()[0].Flows[0].Repair.On() || !with("fec", "true").Prior.Entries()[0].Flows[0].Repair.On() {
		t.Error("fec does not follow true and false")
	}
	if !reflect.DeepEqual(with("anonymity", "null").Covert, file.Covert) {
		t.Error("an anonymity of null displaced covert")
	}
}

func TestWhatNoSpellingMeans(t *testing.T) {
	for source, want := range map[string]string{
		plain + "tick: true\n":         `tick is "true"; it must be a duration`,
		plain + "cover: true\n":        "cover must be auto, all, none",
		plain + "fec: 0\n":             `fec is "0"; it must be on, off`,
		plain + "fec:\n":               `fec is ""`,
		plain + "mix: {batch: null}\n": "mix must be off",
		plain + "fek: null\n":          `unknown key "fek"`,
		edit("4ms", "0.01"):            "write, for example, 0.01s or 0.01ms",
		edit("4ms", "1.0e-05"):         "deadline 1.0e-05 has no unit; write, for example, 1.0e-05s",
		edit("4ms", "1e400s"):          "must be a duration",
		edit("4ms", "null"):            "relay B has no deadline",
	} {
		_, err := netfile.Parse("net.yaml", []byte(source))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v\nwant %s", err, want)
		}
	}
}

func TestFaultsOfOverridesAreToldFromRefusedValues(t *testing.T) {
	file := networks.Parse(t, plain)
	for _, c := range []struct {
		overrides    []netfile.Override
		unknown, bad bool
	}{
		{overrides: []netfile.Override{{Key: "rate", Value: "0"}}},
		{overrides: []netfile.Override{{Key: "link.dely", Value: "1ms"}}, unknown: true},
		{overrides: []netfile.Override{{Key: "rate", Value: "[1"}}, bad: true},
		{overrides: []netfile.Override{{Key: "deadline", Value: "1ms"}, {Key: "mean_delay", Value: "1ms"}}, bad: true},
	} {
		_, err := file.With("net.yaml", c.overrides)
		if err == nil || errors.Is(err, netfile.ErrUnknownKey) != c.unknown || errors.Is(err, netfile.ErrBadOverride) != c.bad {
			t.Errorf("%v: got %v", c.overrides, err)
		}
	}
}

func TestJSONMayEscapeACharacterAsASurrogatePair(t *testing.T) {
	file := networks.Parse(t, `{"rate": 200, "deadline": "4ms", "links": {"\ud842\udfb7": ["\\ud842\\udfb7"]}, "sessions": {"pairs": 1}}`)
	for _, name := range []string{"\U00020bb7", `\ud842\udfb7`} {
		_, found := file.Lookup(name)
		if !found {
			t.Errorf("no node is called %q", name)
		}
	}
}
