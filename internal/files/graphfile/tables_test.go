package graphfile_test

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/files/graphfile"
	"github.com/veilhop/veilhop/internal/files/table"
)

// A reading is a file, and what comes of it: a result with some words among the notes, or some words of a refusal.
type reading struct {
	name, source        string
	options             graphfile.Options
	want, said, refusal string
}

func (c reading) check(t *testing.T, got, said string, err error) {
	t.Helper()
	switch {
	case err != nil && (c.refusal == "" || !strings.Contains(err.Error(), c.refusal)):
		t.Errorf("%s: got %v, want %s%s", c.name, err, c.want, c.refusal)
	case err == nil && (got != c.want || !strings.Contains(said, c.said)):
		t.Errorf("%s: got %s, want %s%s and %q in\n%s", c.name, got, c.want, c.refusal, c.said, said)
	}
}

func checkGraphs(t *testing.T, cases []reading) {
	t.Helper()
	for _, c := range cases {
		links, said := "", ""
		_, _, err := imported(c.source, c.options)
		if err == nil {
			n, notes := network(t, c.source, c.options)
			links, said = linksOf(n.Network), notes
		}
		c.check(t, links, said, err)
	}
}

func TestColumnsOfEdges(t *testing.T) {
	const triangle, delays = "1-2 1-3 2-3", "a-b{1.25s 0s 0} b-c{870ms 0s 0}"
	checkGraphs(t, []reading{
		{name: "numbered links", source: "LINK,A,B,cost\n0,1,2,7\n1,2,3,7\n2,3,1,9\n", want: triangle, said: "the ends are in A, B"},
		{name: "ids", source: "id,x,y,w\ne1,1,2,7\ne2,2,3,7\ne3,3,1,9\n", want: triangle, said: "unused attributes of the edges: id, w"},
		{name: "an id that is an end", source: "id,parent,w\n2,1,0.5\n3,2,0.7\n", want: "1-2 2-3"},
		{name: "numbers before names", source: "Zeile;Von;Nach\n1;a;b\n2;b;c\n", want: "a-b b-c"},
		{name: "numbers before names, bare", source: "1,a,b\n2,b,c\n", want: "a-b b-c", said: "column 2, column 3"},
		{name: "numbers before numbers", source: "Zeile;Von;Nach;x\n7;1;2;1\n8;2;3;1\n9;3;1;1\n", refusal: "--columns 2,3 if it does, or --columns 1,2"},
		{name: "the same, settled", source: "Zeile;Von;Nach\n7;1;2\n8;2;3\n9;3;1\n", options: graphfile.Options{Columns: []string{"2", "3"}}, want: triangle},
		{name: "ids before a star", source: "circuit,p,q,km\nL1,hub,x,1\nL2,hub,y,2\n", refusal: "--columns 2,3 if it does"},
		{name: "ids before parallel edges", source: "seq,p,q,cost\n1,1,2,1\n2,2,3,1\n3,3,1,1\n4,1,2,1\n5,2,1,1\n", refusal: "--columns 2,3 if it does"},
		{name: "a header over chosen columns", source: "circuit,p,q\nL1,x,y\nL2,y,z\n", options: graphfile.Options{Columns: []string{"2", "3"}}, refusal: "--no-header"},
		{name: "a kind between the ends", source: "a pp b\nb pp c\n", refusal: "give --columns 1,3 if it is"},
		{name: "the same, settled", source: "a -> b\nb -> c\n", options: graphfile.Options{Columns: []string{"1", "3"}}, want: "a-b b-c"},
		{name: "a quantity first", source: "cost,left,right\n7,a,b\n7,b,c\n", want: "a-b b-c"},
		{name: "times beside the ends", source: "start,end,source,target\n1,2,a,b\n3,4,b,c\n", want: "a-b b-c"},
		{name: "an attribute Source", source: "Source,source,target\nsurvey,a,b\nsurvey,b,c\n", want: "a-b b-c"},
		{name: "a title twice", source: "source,target,target\na,b,c\n", refusal: "two columns have the title target"},
		{name: "a quantity twice", source: "source,target,delay_ms,delay_ms\na,b,1,2\n", refusal: "two columns have the title delay_ms"},
		{name: "one end", source: "source,delay_ms\na,5\nb,6\n", refusal: "two columns of names"},
		{name: "too many columns", source: strings.Repeat("x,", 300) + "y\n", refusal: "more fields than the limit"},
		{name: "only a header", source: "source,target\n", refusal: "no edge below it"},
		{name: "a row of units", source: "source,target,delay\n,,ms\na,b,5\n", refusal: "line 2 has units"},
		{name: "a spreadsheet's error", source: "source,target\n#REF!,b\n", refusal: "a spreadsheet's error"},

		{name: "savetxt", source: "# source,target,delay_ms\na b 1250\nb c 870\n", want: delays},
		{name: "a title #", source: "#,source,target\n1,1,2\n2,2,3\n3,3,1\n", want: triangle},
		{name: "a node #1", source: "a,#1\n#1,b\n#a,b\n", want: "#1-a #1-b", said: "lines taken for remarks: 1"},
		{name: "pandas without titles", source: ",0,1\n0,1,2\n1,2,3\n2,3,1\n", want: triangle},
		{name: "R without quotes", source: "V1 V2\n1 1 2\n2 2 3\n3 3 1\n", want: triangle, said: "R's name"},
		{name: "a weight without a title", source: "from,to\n1,2,50\n2,3,70\n3,1,90\n", refusal: "its last column has no title"},
		{name: "a dictionary with double quotes", source: `a b {"x": "it's", "delay": "5 ms"}`, want: "a-b{5ms 0s 0}"},

		{name: "thousands", source: "u,v,delay_ms\na,b,\"1,250\"\nb,c,870\n", want: delays, said: "separate thousands"},
		{name: "points in doubt", source: "u;v;delay_ms\na;b;1.250\nb;c;870\n", refusal: "give --decimal point for the first"},
		{name: "points, settled", source: "u;v;delay_ms\na;b;1.250\nb;c;870\n", options: graphfile.Options{Decimal: table.Comma}, want: delays},
		{name: "a torn number", source: "u,v,delay_s\na,b,1,25\nb,c,0,87\n", refusal: "give --decimal comma"},
		{name: "a torn number, settled", source: "u,v,delay_s\na,b,1,25\nb,c,0,87\n", options: graphfile.Options{Decimal: table.Comma}, want: delays},
		{name: "units behind a space", source: "a,b,5 ms\nc,d,5 ms\n", options: graphfile.Options{Delay: "3"}, want: "a-b{5ms 0s 0} c-d{5ms 0s 0}"},
		{name: "a column of units", source: "u,v,delay,unit\na,b,1.25,s\nb,c,870,ms\n", want: delays, said: "with the units in unit"},
		{name: "a length's units", source: "u,v,dist,dist_unit\na,b,200,km\nb,c,1000,m\n", want: "a-b{1ms 0s 0} b-c{5µs 0s 0}"},
		{name: "another column's units", source: "u,v,delay,length,unit\na,b,5,200,km\n", refusal: "has no unit"},

		{name: "three rows of three numbers", source: "source,target,weight\n1,2,5\n2,3,7\n3,1,9\n", want: triangle},
		{name: "the same, with other titles", source: "p,q,r\n1,2,5\n2,3,7\n3,1,9\n", refusal: "--format matrix or --format edges"},
		{name: "a matrix in another order", source: ",c,a,b\na,0,0,1\nb,1,0,0\nc,0,1,0\n", want: "a>b b>c c>a"},
		{name: "a pivot table", source: "source,b,c\na,1,\nb,,1\nc,1,\n", want: "a>b b-c"},
		{name: "a matrix from savetxt", source: "# a,b,c\n0,1,0\n1,0,1\n0,1,0\n", want: "a-b b-c"},
		{name: "a word in a matrix", source: ",a,b\na,0,yes\nb,1,0\n", refusal: `line 2: the matrix has "yes"`},
	})
}

func TestKeysAndNumbersOfJSON(t *testing.T) {
	const netJSON = `{"type": "NetworkGraph", "links": [{"source": "a", "target": "b"}, {"source": "c", "target": "x"}], "nodes": [{"id": "a", "local_addresses": ["x"]}, {"id": "c"}, `
	checkGraphs(t, []reading{
		{name: "ID beside id", source: `{"nodes": [{"ID": 1, "name": "a", "id": 0}, {"ID": 0, "name": "b", "id": 1}, {"ID": 2, "Name": "x", "name": "c", "id": 2}],
			"edges": [{"source": 0, "target": 1}, {"source": 1, "target": 2}]}`, want: "a-b b-c", said: "unused attributes of the nodes: ID, Name"},
		{name: "Source beside source", source: `{"nodes": ["a", "b"], "edges": [{"Source": "survey", "source": "a", "target": "b", "delay_ms": 1, "Delay_ms": 2}]}`, want: "a-b{1ms 0s 0}"},
		{name: "capitals alone", source: `{"Nodes": [{"ID": "a"}, {"ID": "b"}], "Edges": [{"Source": "a", "Target": "b"}]}`, want: "a-b"},
		{name: "the same in GML", source: `graph [ node [ID 1 id 0 label "a" Label "x"] node [ID 0 id 1 label "b"] node [id 2 label "c"] edge [source 0 target 2] ]`, want: "a-c"},
		{name: "the same in GraphML", source: `<graphml><key id="k" for="node" attr.name="label"/><key id="l" for="node" attr.name="Label"/>
			<graph><node id="0"><data key="k">a</data><data key="l">x</data></node><node id="b"/><edge source="0" target="b"/></graph></graphml>`, want: "a-b"},
		{name: "NaN", source: `{"nodes": [{"id": "a", "label": NaN}, {"id": "NaN"}, {"id": "c", "x": -Infinity}],
			"edges": [{"source": "a", "target": "NaN", "delay_ms": 2}, {"source": "a", "target": "c", "delay_ms": NaN}]}`, want: "NaN-a{2ms 0s 0} a-c", said: "get no delay: 1"},
		{name: "Infinity", source: `{"nodes": ["a", "b"], "edges": [{"source": "a", "target": "b", "delay_ms": Infinity}]}`, refusal: "is infinite"},
		{name: "a local address", source: netJSON + `{"id": "b"}]}`, want: "a-b a-c", said: "local_addresses: 1"},
		{name: "a shared address", source: netJSON + `{"id": "b", "local_addresses": ["x"]}]}`, refusal: "a local address of both a, b"},
	})
}

func TestNoTableIsMadeOfOtherFormats(t *testing.T) {
	for source, want := range map[string]string{
		"{\n  \"elements\": {\n    \"nodes\": []\n  }\n}":                               "Cytoscape's JSON|JSON, and is no table",
		"[\n {\"data\": {\"id\": \"a\", \"w\": NaN}},\n {\"data\": {\"id\": \"b\"}}\n]": "neither node-link JSON|JSON, and is no table",
		"var networks = {\n  \"net\": {\n    \"elements\": 1\n  }\n}":                   "JSON, and is no table",
		"<network xmlns=\"http://sndlib.zib.de/network\">\n<nodes/>\n</network>":        "SNDlib's XML|XML or JSON",
		"# network abilene\nNODES (\n  A ( 1 2 )\n)\n":                                  "SNDlib's native format",
		"*Vertices 2\n1 a\n2 b\n*Edges\n1 2\n":                                          "Pajek",
	} {
		for _, format := range []string{"", "edges"} {
			_, _, err := imported(source, graphfile.Options{Format: format})
			if err == nil || !regexp.MustCompile(want).MatchString(err.Error()) || strings.Contains(err.Error(), "--format") {
				t.Errorf("%.30q as %q: got %v, want %s", source, format, err, want)
			}
		}
	}
}

var demandLine = regexp.MustCompile(`(?m)^    \S+: \{.*\}$`)

// demandsOf returns them as the network file has them. An empty table leaves the graph's own.
func demandsOf(graph, demands string, options graphfile.Options) (got, said string, err error) {
	g, err := graphfile.Read(strings.NewReader(graph), "", options)
	if err == nil && demands != "" {
		err = g.ReadDemands(strings.NewReader(demands))
	}
	if err != nil {
		return "", "", err
	}
	file, notes, err := g.NetworkFile("g", graphfile.Settings{Rate: 200, Deadline: time.Second})
	got = strings.Join(strings.Fields(strings.Join(demandLine.FindAllString(string(file), -1), " ")), " ")
	return got, strings.Join(notes, "\n"), err
}

var demandTables = func() []reading {
	const usual = "A: {C: 1200} B: {D: 950}"
	return []reading{
		{name: "ids", source: "demand_id,source,target,demand_mbps\n1,A,C,1200\n2,B,D,950\n", want: usual, said: "the amounts in demand_mbps; unused: demand_id"},
		{name: "ids titled demand", source: "demand,source,target,mbps\n1,A,C,1200\n2,B,D,950\n", want: usual},
		{name: "SNDlib's columns", source: "demand_id source target routing_unit demand_value max_path_length\nA_C A C 1 1200 UNLIMITED\nB_D B D 1 950 UNLIMITED\n", want: usual},
		{name: "other titles", source: "Nr;Menge;Von;Nach\n1;1200;A;C\n2;950;B;D\n", want: usual, said: "the sources are in Von, the targets in Nach, and the amounts in Menge"},
		{name: "two amounts", source: "source,target,demand_day,demand_night\nA,C,1,1200\nB,D,1,950\n", refusal: "both demand_day, demand_night could be the amount; give --demand-columns"},
		{name: "two amounts, settled", source: "source,target,demand_day,demand_night\nA,C,1,1200\nB,D,1,950\n", options: graphfile.Options{DemandColumns: []string{"source", "target", "4"}}, want: usual},
		{name: "only ids", source: "id,source,target\n1,A,C\n2,B,D\n", refusal: "none of id, source, target holds the amounts"},
		{name: "one end", source: "source,demand\nA,1\nB,2\n", refusal: "a demand needs two ends"},
		{name: "only a header", source: "source,target,demand\n", refusal: "has no demand"},
		{name: "R's row names", source: "\"from\" \"to\" \"value\"\n\"1\" \"A\" \"C\" 1200\n\"2\" \"B\" \"D\" 950\n", want: usual},
		{name: "savetxt", source: "# target,source,demand\nC,A,1200\nD,B,950\n", want: usual},
		{name: "pandas without titles", source: ",0,1,2\n0,A,C,1000\n1,B,D,950\n2,A,C,200\n", want: usual},
		{name: "a remark", source: "A,C,1200\n#C,A,7\nB,D,950\n", want: usual, said: "lines taken for remarks: 1"},
		{name: "JSON", source: "{\"A\": {\"C\": 1200}}", refusal: "save the demands as CSV"},

		{name: "a column of units", source: "source,target,demand,unit\nA,C,1.2,Gbps\nB,D,950,Mbps\n", want: usual, said: "converted to Mbps"},
		{name: "units without a title", source: "A,C,150,MB/s\nB,D,950,Mbit/s\n", want: usual},
		{name: "units behind the numbers", source: "A;C;1,2 Gbps\nB;D;950 mbps\nC;A;0\n", want: usual},
		{name: "prefixes", source: "source,target,demand\nA,C,1.2k\nB,D,950\n", want: usual},
		{name: "any one unit", source: "source,target,demand,unit\nA,C,1200,calls\nB,D,950,calls\n", want: usual},
		{name: "a rate and a volume", source: "A,C,1 GB\nB,D,950 Mbps\n", refusal: `line 2: the demand from "B" to "D" is in "Mbps", and the first one is in "GB"`},
		{name: "a missing unit", source: "source,target,demand,unit\nA,C,1.2,Gbps\nB,D,950,\n", refusal: "has no unit"},

		{name: "points in doubt", source: "source;target;demand\nA;C;1.200\nB;D;950\n", refusal: "give --demand-decimal point"},
		{name: "points, settled", source: "source;target;demand\nA;C;1.200\nB;D;950\n", options: graphfile.Options{DemandDecimal: table.Comma}, want: usual},
		{name: "thousands without quotes", source: "source,target,demand\nA,C,1,200\nB,D,950\n", refusal: "--demand-decimal point if its comma separates thousands"},
		{name: "too wide a range", source: "A,C,1e12\nB,D,1e-6\n", refusal: `that from "B" to "D" is 1e-06; the largest may be at most 1e15 times the smallest`},
		{name: "another case", source: "a,C,1\nB,D,2\n", refusal: `--fold-case takes it for "A"`},

		{name: "a pivot table", source: "source,D,C\nA,,1200.0\nB,950.0,\n", want: usual, said: "a matrix, from row to column"},
		{name: "columns in another order", source: ",B,A,D,C\nA,0,0,0,1200\nB,0,0,950,0\nC,0,0,0,0\nD,0,0,0,0\n", want: usual},
		{name: "targets in its rows", source: "target,A,B\nC,1200,\nD,,950\n", want: usual, said: "from column to row"},
		{name: "pandas's two titles", source: "target,C,D\nsource,,\nA,1200,\nB,,950\n", want: usual},
		{name: "R's matrix", source: "\"C\" \"D\"\n\"A\" 1200 NA\n\"B\" NA 950\n", want: usual},
		{name: "a title above it", source: "Traffic,March\n,C,D\nA,1200,-\nB,-,950\n", want: usual},
		{name: "its remarks", source: ",C,D,Remarks\nA,1200,,new\nB,,950,\n", want: usual, said: "unused columns: Remarks"},
		{name: "its totals", source: "source,C,D,All\nA,1200,,1200\nB,,950,950\n", refusal: `does not have: "All"`},
		{name: "a row twice", source: ",C,D\nA,1200,\nA,,950\n", refusal: `two rows, or two columns, for "A"`},
		{name: "its names last", source: "B,C,D,source\n,1200,,A\n,,950,B\n1,,,C\n", refusal: "each start with a node's name"},
	}
}()

func TestTablesOfDemands(t *testing.T) {
	for _, c := range demandTables {
		got, said, err := demandsOf("A B\nB C\nC D\nD A\n", c.source, c.options)
		c.check(t, got, said, err)
	}
}

func TestDemandsInJSON(t *testing.T) {
	const usual = "A: {B: 1200} B: {A: 950}"
	for _, c := range []reading{
		{name: "ids and units", source: `[{"demand_id": 1, "source": "A", "target": "B", "demand": 1.2, "unit": "Gbps"},
			{"unit": "Mbps", "demand_id": 2, "source": "B", "target": "A", "demand": 950}]`, want: usual, said: "unused: demand_id"},
		{name: "NaN", source: `{"A": {"A": NaN, "B": 1200}, "B": {"A": 950}}`, want: usual, said: "null or NaN, dropped: 1"},
		{name: "no ends", source: `[[1, 2, 3]]`, refusal: "a list of {source, target, demand}"},
	} {
		got, said, err := demandsOf(`{"nodes": ["A", "B"], "links": [{"source": "A", "target": "B"}], "demands": `+c.source+"}", "", c.options)
		c.check(t, got, said, err)
	}
}
