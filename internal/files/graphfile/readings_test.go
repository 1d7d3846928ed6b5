package graphfile_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/files/graphfile"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/test/networks"
)

const (
	// line has degrees or a drawing's coordinates, by what is put in.
	line = `graph [ node [id 0 label "a" %[1]s 2.35 %[2]s 48.86] node [id 1 label "b" %[1]s 4.84 %[2]s %[3]v] edge [source 0 target 1 %[4]s] %[5]s ]`
	ring = "1>2 2>3 3>1"
)

var readings = []struct {
	source  string
	options graphfile.Options
	// links has a-b for two ways and a>b for one, and said is among the notes.
	links, said string
}{
	{source: `graph [ node [id 0 label "a" host_bandwidth_up "1 Gbit"] node [id 1 label "b"] edge [source 0 target 1 latency "50 ms" jitter "0.2 ms" packet_loss 0.1] ]`,
		links: "a-b{50ms 200µs 0.1}", said: "unused attributes of the nodes: host_bandwidth_up"},
	{source: "a b {'delay': '5ms', 'loss': '2%', 'bw': 10}\nb a {'delay': '3ms'}", links: "a-b{3ms 0s 0}", said: "least delay was kept"},
	{source: "a b {'loss': 2, 'rtt': 7}", options: graphfile.Options{Loss: "loss:percent", Delay: "rtt:us"}, links: "a-b{7µs 0s 0.02}"},
	{source: "a b 3\nb c 4", options: graphfile.Options{Delay: "3:ms"}, links: "a-b{3ms 0s 0} b-c{4ms 0s 0}"},
	{source: "a b 3\nb c 4", links: "a-b b-c", said: "unused attributes of the edges: column 3"},
	{source: "from;to;Delay (ms);length_km\na;b;1,5;9", links: "a-b{1.5ms 0s 0}", said: "unused attributes of the edges: length_km"},
	{source: "from,to,km\na,b,200", links: "a-b{1ms 0s 0}"},
	{source: `<graphml><key id="d" for="edge" attr.name="delay_us"><default>40</default></key><graph><node id="a"/><node id="b"/><edge source="a" target="b"/></graph></graphml>`, links: "a-b{40µs 0s 0}"},
	{source: `{"type": "NetworkGraph", "nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "a", "target": "b", "properties": {"latency_ms": 2}}]}`, links: "a-b{2ms 0s 0}", said: "read NetJSON: 2 nodes, 1 two-way"},

	{source: "Source,Target,Type\n1,2,Directed\n2,3,Directed\n3,1,Undirected", links: "1>2 1-3 2>3"},
	{source: "% asym unweighted\n1 2\n2 3\n3 1", links: ring},
	{source: "# Directed graph (each unordered pair of nodes is saved once): x.txt\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n3\t1", links: ring},
	{source: "1 2\n2 3\n3 1", options: graphfile.Options{Directed: new(true)}, links: ring},
	{source: "1 2\n2 3\n3 1", links: "1-2 1-3 2-3", said: "the file gives no direction"},
	{source: "digraph { { edge [dir=both]; a -> b } b -> c; d -> c [dir=back] }", links: "a-b b>c c>d"},
	{source: `graph { edge [dir=forward, delay="1ms"]; a -- b }`, links: "a>b{1ms 0s 0}"},

	{source: fmt.Sprintf(line, "lon", "lat", 45.76, "", ""), links: "a-b{1.96ms 0s 0}", said: "great circle"},
	{source: fmt.Sprintf(line, "lon", "lat", 45.76, "dist 60", "node [id 2 lon 400 lat 140]"), links: "a-b{300µs 0s 0}", said: "those of a drawing"},
	{source: fmt.Sprintf(line, "lon", "lat", 45.76, "", "node [id 2 lon 400 lat 140]"), links: "a-b", said: "delays: none"},
	{source: fmt.Sprintf(line, "lon", "lat", 45.76, "dist 3.976", ""), links: "a-b{20µs 0s 0}", said: "straight lines"},
	{source: fmt.Sprintf(line, "x", "y", 45.76, "", ""), links: "a-b", said: "--coordinates degrees"},
	{source: fmt.Sprintf(line, "x", "y", 45.76, "", ""), options: graphfile.Options{Coordinates: "degrees"}, links: "a-b{1.96ms 0s 0}"},
	{source: fmt.Sprintf(line, "x", "y", 45.76, "", `crs "epsg:4326"`), links: "a-b{1.96ms 0s 0}"},
	{source: fmt.Sprintf(line, "x", "y", 45.76, "length 460000", `crs "epsg:4326"`), links: "a-b{2.3ms 0s 0}", said: "in m"},
	{source: fmt.Sprintf(line, "x", "y", 45.76, "dist 392.4", ""), links: "a-b{1.962ms 0s 0}"},
	{source: fmt.Sprintf(line, "x", "y", 45.76, "dist 392.4", "node [id 2 x 400 y 140]"), links: "a-b", said: "is no distance"},

	{source: "u,v\na,b\nb,c", links: "a-b b-c"},
	{source: "Ort,Ziel,Gewicht\na,b,1\nb,c,2", links: "a-b b-c"},
	{source: `"from" "to"` + "\n" + `"1" "a" "b"` + "\n" + `"2" "b" "c"`, links: "a-b b-c"},
	{source: "0 1 0\n1 0 1\n0 1 0", links: "0-1 1-2"},
	{source: "0 1 0\n0 0 1\n1 0 0", links: "0>1 1>2 2>0"},
	{source: "a;b;c\nb\nd;c", options: graphfile.Options{Format: "adjacency"}, links: "a-b a-c c-d"},
	{source: "% bip unweighted\n1 1\n1 2\n2 2", links: "L1-R1 L1-R2 L2-R2"},
	{source: "Oslo,+NO1 Lund,+SE2 3\nLund,+SE2 Kiel,+DE3 5", links: "Kiel,+DE3-Lund,+SE2 Lund,+SE2-Oslo,+NO1"},
	{source: "(0, 0) (0, 1) {}\n(0, 1) (1, 1) {'weight': 2}", links: "(0, 0)-(0, 1) (0, 1)-(1, 1)"},
	{source: "a start\nstart end\nend b", links: "a-start b-end end-start"},
	{source: "id,x,y\n1,a,b\n2,b,c", options: graphfile.Options{Columns: []string{"x", "y"}}, links: "a-b b-c"},

	{source: "Lund a\nLUND a", links: "LUND-a Lund-a", said: "only in case or form"},
	{source: "Lund a\nLUND b", options: graphfile.Options{FoldCase: true}, links: "Lund-a Lund-b"},
}

func linksOf(n *spec.Network) string {
	var links []string
	for from, node := range n.Nodes {
		for _, to := range slices.Sorted(slices.Values(node.Neighbours)) {
			settings := ""
			if l := n.Link(topology.ID(from), to); l != (topology.Link{}) {
				settings = fmt.Sprintf("{%v %v %v}", l.Delay, l.Jitter, l.Loss)
			}
			if !slices.Contains(n.Nodes[to].Neighbours, topology.ID(from)) {
				links = append(links, node.Name+">"+n.Nodes[to].Name+settings)
			} else if from < int(to) {
				links = append(links, node.Name+"-"+n.Nodes[to].Name+settings)
			}
		}
	}
	return strings.Join(links, " ")
}

func TestAFileIsReadAsItsAuthorMeantIt(t *testing.T) {
	for _, c := range readings {
		if n, said := network(t, c.source, c.options); linksOf(n.Network) != c.links || !strings.Contains(said, c.said) {
			t.Errorf("%q: got %s, want %s and %q in\n%s", c.source, linksOf(n.Network), c.links, c.said, said)
		}
	}
}

func TestDemandsWeighThePairs(t *testing.T) {
	const graph = `{"graph": {"demands": {"0": {"2": 6, "0": 1}, "2": {"1": 2, "0": 0}}}, "nodes": [{"id": 0, "name": "a"}, {"id": 1, "name": "b"}, {"id": 2, "name": "c"}],
		"links": [{"source": 0, "target": 1}, {"source": 1, "target": 2}]}`
	for table, problem := range map[string]string{
		"": "", "a,c,3\nc,b,1": "", "Demand;Target;Source\n1,5;c;a\n0,5;b;c": "", "0 2 1\n0 2 2\n2 1 1\n1 1 9": "", ",a,b,c\na,0,0,3\nb,0,0,0\nc,0,1,0": "",
		"a,x,1": "line 1: the demand from \"a\" to \"x\" names a node", "a,b,-1": "from 0 to", "0,1,0\n0,0,0\n3,1,0": "needs the nodes' names", "a,b,0": "no traffic",
		"a;c;3,5\nc;b;1.200": "1.200 could have a decimal point or a separator of thousands",
	} {
		g, err := graphfile.Read(strings.NewReader(graph), "", graphfile.Options{})
		if err == nil && table != "" {
			err = g.ReadDemands(strings.NewReader(table))
		}
		var file []byte
		if err == nil {
			file, _, err = g.NetworkFile("g", graphfile.Settings{Rate: 200, Deadline: time.Second})
		}
		if err != nil || problem != "" {
			if err == nil || problem == "" || !strings.Contains(err.Error(), problem) {
				t.Errorf("%q: got %v", table, err)
			}
		} else if s := networks.Parse(t, string(file)).Prior.Entries(); len(s) != 2 || math.Abs(s[0].Probability-0.75) > 1e-12 || len(s[0].Flows[0].Path) != 3 {
			t.Errorf("%q: got %+v", table, s)
		}
	}
}
