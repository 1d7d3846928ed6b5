// Package networks writes the networks that tests in several packages use.
package networks

import (
	"fmt"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Parse reads a network file, or fails the test.
func Parse(t testing.TB, source string) *netfile.File {
	t.Helper()
	file, err := netfile.Parse("net.yaml", []byte(source))
	if err != nil {
		t.Fatal(err)
	}
	return file
}

// relaysOf returns the names of the relays of a network file that is known to be good.
func relaysOf(source string) []string {
	file, err := netfile.Parse("net.yaml", []byte(source))
	if err != nil {
		panic(err)
	}
	return file.Names(file.Relays().Members())
}

// Switch returns the paper's 4×4 switch at 500 cells/s and Δ = 4 ms, followed by
// the given lines.
func Switch(lines ...string) string { return WideSwitch(2, lines...) }

// WideSwitch returns a switch with n relays in each of its two stages, and two
// sources or destinations at each relay. The first stage has the odd numbers.
func WideSwitch(n int, lines ...string) string {
	var b strings.Builder
	b.WriteString("rate: 500\ndeadline: 4ms\nsessions: permutations\nlinks:\n")
	var second []string
	for i := range n {
		second = append(second, fmt.Sprintf("M%d", 2*i+2))
	}
	for i := range n {
		odd, even := 2*i+1, 2*i+2
		fmt.Fprintf(&b, "  S%d: [M%d]\n  S%d: [M%d]\n", odd, odd, even, odd)
		fmt.Fprintf(&b, "  M%d: [%s]\n  M%d: [D%d, D%d]\n", odd, strings.Join(second, ", "), even, odd, even)
	}
	return b.String() + strings.Join(lines, "\n") + "\n"
}

// Single returns source S, relay B and destination D. Relay holds B's settings,
// such as "rate: 1000, deadline: 4ms".
func Single(sourceRate float64, relay string, lines ...string) string {
	return fmt.Sprintf("rate: %g\nlinks: {S: [B], B: [D]}\nnodes: {B: {%s}}\nsessions: [{paths: [[S, B, D]]}]\n%s\n",
		sourceRate, relay, strings.Join(lines, "\n"))
}

// TwoSources returns sources S1 and S2 behind the covert relay B.
func TwoSources(first, second float64, relay string) string {
	return fmt.Sprintf(`links: {S1: [B], S2: [B], B: [D1, D2]}
nodes: {S1: {rate: %g}, S2: {rate: %g}, B: {%s}}
sessions: [{paths: [[S1, B, D1], [S2, B, D2]]}]
covert: [B]
`, first, second, relay)
}

// Hostile is a network whose names would do harm if they were taken for code.
const Hostile = `rate: 500
deadline: 4ms
links:
  &source '</text><script>alert(1)</script>': [&relay '$(id) %n "{{.}}" ${X}\']
  *relay : [&first '../../=1+1', &second 'Zürich']
sessions:
  - paths: [[*source, *relay, *first]]
  - paths: [[*source, *relay, *second]]
covert: [*relay]
`

// Ring returns n nodes in a two-way ring at 200 cells/s and Δ = 20 ms, followed by the
// given lines, which must name the sessions.
func Ring(n int, lines ...string) string {
	var b strings.Builder
	b.WriteString("rate: 200\ndeadline: 20ms\ntwo_way: true\nlinks:\n")
	for i := range n {
		fmt.Fprintf(&b, "  N%02d: [N%02d]\n", i, (i+1)%n)
	}
	return b.String() + strings.Join(lines, "\n") + "\n"
}

// Mesh is Ring with a chord from every fourth node, and the given rate and deadline.
func Mesh(n int, rate float64, deadline string, lines ...string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "rate: %g\ndeadline: %s\ntwo_way: true\nsessions: {pairs: 1}\nlinks:\n", rate, deadline)
	for i := range n {
		if fmt.Fprintf(&b, "  N%03d: [N%03d", i, (i+1)%n); i%4 == 0 {
			fmt.Fprintf(&b, ", N%03d", (i+2+i*i%(n/3))%n)
		}
		b.WriteString("]\n")
	}
	return b.String() + strings.Join(lines, "\n") + "\n"
}

// TwoDestinations has a secret that no cell shows: which of two silent nodes receives.
const TwoDestinations = `rate: 1000
deadline: 4ms
links: {S: [B], B: [D1, D2]}
sessions: [{paths: [[S, B, D1]]}, {paths: [[S, B, D2]]}]
covert: [B]
fec: on
`

// TwoRelays has one flow through A or B, while the other gives cover.
func TwoRelays(lines ...string) string {
	return "links: {S: [A, B], A: [D], B: [D]}\nsessions: [{paths: [[S, A, D]]}, {paths: [[S, B, D]]}]\ncover: all\n" + strings.Join(lines, "\n") + "\n"
}

// TenNodes is a covered mesh in which every session looks alike.
const TenNodes = `rate: 600
deadline: 8ms
links:
  n0: [n1, n3, n4]
  n1: [n0, n2, n3, n4, n8, n9]
  n2: [n1, n4, n5, n7]
  n3: [n0, n1]
  n4: [n0, n1, n2]
  n5: [n2, n6, n7]
  n6: [n5, n7]
  n7: [n2, n5, n6]
  n8: [n1, n9]
  n9: [n1, n8]
sessions: {pairs: 1}
cover: all
anonymity: 1
`

// PeriodicRing has visible relays that only their phase and their lateness tell from cover.
const PeriodicRing = `rate: 300
deadline: 4ms
two_way: true
links: {A: [B], B: [C], C: [D], D: [E], E: [F], F: [A]}
sessions: {pairs: 1}
cover: all
covert: []
schedule: periodic
`

// Draw returns a session with the file's own covert relays and cover.
func Draw(n *spec.Network, session int) topology.Draw {
	return topology.Draw{Entries: []int{session}, Choice: topology.Choice{Covert: n.Covert, Cover: n.Cover}}
}

// Pages returns the path, quoted for a network file, of two short recordings that are like page loads.
func Pages() string {
	_, here, _, _ := runtime.Caller(0)
	return strconv.Quote(filepath.Join(filepath.Dir(here), "testdata", "pages"))
}

// Relayed returns one path over so many covert relays, followed by the given lines.
func Relayed(relays int, lines ...string) string {
	path, links := []string{"S"}, []string{}
	for i := range relays {
		path = append(path, fmt.Sprintf("R%d", i+1))
	}
	path = append(path, "D")
	for i := 1; i < len(path); i++ {
		links = append(links, fmt.Sprintf("%s: [%s]", path[i-1], path[i]))
	}
	return fmt.Sprintf("links: {%s}\nsessions: [{paths: [[%s]]}]\ncovert: all\n%s\n", strings.Join(links, ", "), strings.Join(path, ", "), strings.Join(lines, "\n"))
}

// Abilene is the backbone of Internet2, by the cities' airports. The order of the neighbours breaks ties between paths.
const Abilene = `rate: 200
deadline: 20ms
two_way: true
links:
  JFK: [ORD, IAD]
  ORD: [JFK, IND]
  IAD: [JFK, ATL]
  SEA: [SJC, DEN]
  SJC: [SEA, LAX, DEN]
  LAX: [SJC, IAH]
  DEN: [SEA, SJC, MCI]
  MCI: [DEN, IAH, IND]
  IAH: [LAX, MCI, ATL]
  ATL: [IAD, IAH, IND]
  IND: [ORD, MCI, ATL]
`
