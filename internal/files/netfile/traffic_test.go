package netfile_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/workload"
	"github.com/veilhop/veilhop/test/networks"
)

const twoWay = "rate: 500\ndeadline: 4ms\ntwo_way: true\nlinks: {S: [B], B: [D]}\ncovert: []\n"

func TestBadTrafficNamesItsCause(t *testing.T) {
	const onePath, call = "sessions: [{paths: [[S, B, D]]}]\n", "traffic: {every: 20ms, bytes: 182}\n"
	trace := "trace: " + networks.Pages()
	for lines, want := range map[string]string{
		onePath + "traffic: on":                                                           ":7: traffic must be always, idle",
		onePath + "traffic: {every: 20ms, poisson: 3, bytes: 1}":                          "exactly one of",
		onePath + "traffic: {every: 20ms}":                                                "needs bytes",
		onePath + "traffic: {every: 20, bytes: 1}":                                        "has no unit",
		onePath + "traffic: {poisson: 3, bytes: 70000}":                                   "from 1 to 65507",
		onePath + "traffic: {every: 20ms, bytes: 1, replies: true}":                       "replies: true under sessions",
		onePath + "traffic: {" + trace + ", replies: true}":                               "replies: true under sessions",
		onePath + "traffic: {" + trace + ", replay: turns}":                               "needs a way back",
		onePath + "traffic: {" + trace + ", timeout: 1s}":                                 "timeout needs replay: turns",
		onePath + "traffic: {trace: nowhere.pcap}":                                        "nowhere.pcap",
		onePath + "service: {within: 1s}":                                                 "add, for example, traffic",
		onePath + call + "service: {share: 0.9}":                                          "needs within",
		onePath + call + "service: {within: 1s, share: 99}":                               "from 0.01 to 0.9999",
		onePath + "fec: {data: 4}":                                                        "both data and parity",
		onePath + "fec: {data: 4, parity: 1, residual_loss: 0.01}":                        "keep one",
		"sessions: [{paths: [{path: [S, B, D], protocol: tcp}]}]":                         "add listen and deliver",
		"sessions: [{paths: [[S, B, D]]}, {paths: [{path: [S, B, D], traffic: always}]}]": "the same paths",

		`sessions: [{paths: [{path: [S, B, D], listen: "127.0.0.1:1", deliver: "127.0.0.1:2", protocol: tcp}]}]`: "needs a path back",
	} {
		if _, err := netfile.Parse("net.yaml", []byte(twoWay+lines)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %q", lines, err, want)
		}
	}
	auto := strings.Replace(twoWay, "500", "auto", 1)
	for lines, want := range map[string]string{
		onePath + call: "needs something to aim at",
		onePath + "traffic: idle\nservice: {within: 1s}": "some messages to carry",
	} {
		if _, err := netfile.Parse("net.yaml", []byte(auto+lines)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %q", lines, err, want)
		}
	}
}

func TestRepliesFindTheirPath(t *testing.T) {
	trace := "traffic: {trace: " + networks.Pages() + "}"
	for sessions, want := range map[string]string{
		"[{paths: [[S, B, D]], replies: true}]\n" + trace:                            "1 true, -1 true, ",
		"[{paths: [[S, B, D], [S, B], [D, B, S]]}]\n" + trace:                        "2 true, 0 true, -2 true, ",
		"[{paths: [{path: [S, B, D], " + trace + "}, [D, B, S]]}]":                   "1 true, -1 true, ",
		"[{paths: [{path: [S, B, D], traffic: {poisson: 1, bytes: 1}}, [D, B, S]]}]": "0 true, 0 false, ",
		"{pairs: 1, replies: true}":                                                  "1 false, -1 false, ",

		`[{paths: [{path: [S, B, D], listen: "127.0.0.1:1", deliver: "127.0.0.1:2", traffic: {poisson: 1, bytes: 1}}, [D, B, S]]}]`: "1 true, -1 true, ",
	} {
		got := ""
		for _, flow := range networks.Parse(t, twoWay+"sessions: "+sessions).Prior.Entries()[0].Flows {
			got += fmt.Sprintf("%d %t, ", flow.Partner, flow.Traffic != nil)
		}
		if got != want {
			t.Errorf("%s\ngot %s, want %s", sessions, got, want)
		}
	}
}

func write(t *testing.T, dir, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestAStoredFileNeedsNoneOfTheUsersRecordings(t *testing.T) {
	home, folder := t.TempDir(), t.TempDir()
	write(t, home, "private.txt", []byte("0\t1\n0.5\t-1\n"))
	write(t, home, "other.txt", []byte("0\t1\n"))
	file, err := netfile.Load(write(t, home, "net.yaml", []byte(twoWay+"sessions: {pairs: 1, replies: true}\ntraffic: {trace: private.txt, bytes: 600, pause: 2s}")))
	if err != nil {
		t.Fatal(err)
	}
	other := []netfile.Override{{Key: "traffic.trace", Value: "other.txt"}}
	if _, err := file.With("", other); err != nil {
		t.Fatal(err)
	}
	for _, a := range append(file.Attachments(), file.Variants()...) {
		write(t, folder, a.Name, a.Data)
	}
	stored, err := netfile.Load(write(t, folder, "network.yaml", file.Source))
	if err != nil || strings.Contains(string(file.Source), "private") || string(stored.Source) != string(file.Source) {
		t.Fatalf("%v:\n%s", err, file.Source)
	}
	traffic, want := stored.Prior.Entries()[0].Flows[1].Traffic, workload.Message{At: time.Second / 2, Bytes: 600, Direction: workload.Back}
	if traffic.Pause != 2*time.Second || traffic.Library.Recordings[0][1] != want {
		t.Errorf("got %+v", traffic)
	}
	if varied, err := stored.With("", other); err != nil || len(varied.Libraries[0].Recordings[0]) != 1 {
		t.Errorf("another host cannot vary the trace: %v", err)
	}
	write(t, home, "other.txt", []byte("0\t1\n1\t1\n"))
	again, _ := netfile.Load(filepath.Join(home, "net.yaml"))
	if _, err := again.With("", other); err != nil || !again.Variants()[0].ChangedSince(folder) || file.Variants()[0].ChangedSince(folder) {
		t.Errorf("an edited trace went unnoticed: %v", err)
	}
	if _, err := stored.With("", []netfile.Override{{Key: "traffic.bytes", Value: "100"}}); err == nil {
		t.Error("a size that can have no effect was accepted")
	}
}
