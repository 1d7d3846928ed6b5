package graphfile_test

import (
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/files/graphfile"
	"github.com/veilhop/veilhop/internal/files/netfile"
	"github.com/veilhop/veilhop/test/networks"
)

func imported(source string, options ...graphfile.Options) (file []byte, changes []string, err error) {
	g, err := graphfile.Read(strings.NewReader(source), "", append(options, graphfile.Options{})[0])
	if err != nil {
		return nil, nil, err
	}
	return g.NetworkFile("g", graphfile.Settings{Rate: 200, Deadline: 20 * time.Millisecond})
}

func network(t *testing.T, source string, options ...graphfile.Options) (*netfile.File, string) {
	t.Helper()
	file, changes, err := imported(source, options...)
	if err != nil {
		t.Fatalf("%.40q: %v", source, err)
	}
	return networks.Parse(t, string(file)), strings.Join(changes, "\n")
}

var forms = []string{
	`<?xml version="1.0" encoding="ISO-8859-1"?><graphml><key id="k" attr.name="label"/><graph edgedefault="undirected">
	 <edge source="1" target="2"/><edge source="0" target="1"/><node id="0"><data key="k">Z` + "\xfc" + `rich</data></node>
	 <node id="1"><data key="k">New York</data></node><node id="2"><data key="k">No</data></node></graph></graphml>`,
	`<graphml xmlns:y="y"><graph><node id="Zürich"/><node id="n"><data key="d"><y:ShapeNode><y:NodeLabel>New
	 York</y:NodeLabel></y:ShapeNode></data></node><node id="No"/><edge source="No" target="n"/><edge source="n" target="Zürich"/></graph></graphml>`,
	"Creator \"x\"\r\ngraph\r\n[ # remark\r\nnode [ id 0 label \"Z&#252;rich\" ] node [id 1 label \"New York\"] node [id 2 label \"No\"] edge [source 2 target 1] edge [source 0 target 1]]",
	"/* remark */ strict graph G { Zürich; n [label=\"New\\nYork\"]; n -- {No Zürich} }",
	"digraph { \"Zürich\" -> \"New York\" -> No [dir=both] }",
	"\ufeffId;Target;Source\r\n1;Zürich;New York\r\n;;\r\n2;No;New York\r\n",
	"# remark\nZürich \"New York\" {'weight': 1, 'x': 2}\n\"New York\" No 2.5\n",
	"Zürich\tNew York\nNew York\tNo",
	`{"directed": false, "nodes": [{"id": "Zürich"}, {"id": 7, "name": "New York"}, {"id": "No"}], "edges": [{"source": "Zürich", "target": 7}, {"source": 7, "target": "No"}]}`,
	`{"nodes": [{"name": "Zürich"}, {"name": "New York"}, {"name": "No"}], "links": [{"source": 0, "target": 1}, {"source": 1, "target": 2}]}`,
	`{"type": "NetworkGraph", "nodes": [{"id": "10.0.0.1", "label": "Zürich"}, {"id": "New York"}, {"id": "No"}], "links": [{"source": "10.0.0.1", "target": "New York", "cost": 1}, {"source": "No", "target": "New York", "cost": 1}]}`,
	`graph { "Zü" + "rich" -- "New " +
	 "York" -- No // "x" +
	}`,
	"Zu\u0308rich,,New York\nNew York,,No\nZürich,,New York\n",
	"from,to,remark\nZürich,\"New\nYork\",\"one\n# two\"\nNo,\"New\nYork\",\n",
	",Zürich,New York,No\nZürich,0,1,0\nNew York,1,0,2.5\nNo,0,2.5,0\n",
}

func TestEveryFormGivesTheSameNetwork(t *testing.T) {
	for _, source := range forms {
		n, _ := network(t, source)
		if len(n.Prior.Entries()) != 6 || n.Nodes[0].Name != "New York" || n.List(n.Nodes[0].Neighbours) != "[Zürich, No]" {
			t.Errorf("%.40q: %+v", source, n.Nodes)
		}
	}
}

func TestChangesAreNamed(t *testing.T) {
	n, changes := network(t, `graph [ node [id 0 label "A" Latitude 0 Longitude 0] node [id 1 label "A" Latitude 0 Longitude 9]
		node [id 2 label "A-2"] node [id 3 label "x: {y}, #z"] node [id 4] edge [source 0 target 1] edge [source 1 target 0] edge [source 1 target 1] edge [source 2 target 3] ]`)
	for _, want := range []string{"numbered: 1, as in A-3", "parallel edges merged: 1", "loops dropped: 1", "no session: 1", "separate components: 2", "no coordinates: 1"} {
		if !strings.Contains(changes, want) {
			t.Errorf("%q is not among:\n%s", want, changes)
		}
	}
	// Nine degrees of the equator are 1001 km.
	if delay := n.Link(1, 3).Delay; delay != 5*time.Millisecond || len(n.Prior.Entries()) != 4 || *n.Nodes[3].Position != [2]float64{9, 0} {
		t.Errorf("delay %v, %d sessions, %+v", delay, len(n.Prior.Entries()), n.Nodes)
	}
}

func TestRefusals(t *testing.T) {
	for source, want := range map[string]string{
		"":                                       "no edge",
		"New York Boston\n":                      "line 1 has 3 words",
		"a,b\nc,d\ne\n":                          "line 3: an edge needs two names",
		"a \xfc\n":                               "line 1 is in a legacy encoding",
		"graph [\nnode [id 1]":                   "line 2: not valid GML",
		"graph { a -- }":                         "not valid DOT",
		"a;b;c;d\nb;c\nd;e\n":                    "--format adjacency",
		"0 1 2\n1 2\n":                           "--format adjacency",
		"0 1 2\n5 0 3\n1 2 0\n":                  "--format matrix",
		"city,twin\na,b\nb,c\n":                  "--no-header",
		"a b\nstart end\nc d\n":                  "--no-header",
		"a,b c\n":                                "--separator",
		"# a\nb 1\n# b\nc 2\n":                   "LGL",
		"# a\nNew York 1\n# New York\nc 2\n":     "LGL",
		"%%MatrixMarket matrix\n3 3 2\n1 2\n":    "Matrix Market",
		`{"elements": {}}`:                       "Cytoscape",
		"{\n\"nodes\": [,]}":                     "line 2: not valid JSON",
		"a b {'delay': 5}":                       "--delay delay:ms",
		"a b {'length': 5}":                      "--delay length:km",
		"a b {'loss': 0.5}":                      "--loss loss:percent",
		"a b {'delay': '3 s'}":                   "no delay of up to 2 s",
		"a b {'delay': '3 parsec'}":              "not known",
		"u;v;delay_ms\na;b;1,500":                "separator of thousands",
		"a b {'delay': '1ms', 'latency': '2ms'}": "choose one with --delay",
		strings.Repeat(`{"a":`, 100):             "nested deeper",
		"graph {{" + strings.Repeat("a b ", 400) + "} -- {" + strings.Repeat("c d ", 400) + "}}": "more than the limit",
		"<gexf/>":                            "this XML is gexf",
		"graph [ edge [source 1 target 2] ]": "does not declare",
		"graph [ node [id 1] node [id 1] ]":  "an id of its own",
	} {
		if _, _, err := imported(source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", source, err, want)
		}
	}
}

func FuzzImport(f *testing.F) {
	for _, source := range forms {
		f.Add(source)
	}
	for _, c := range readings {
		f.Add(c.source)
	}
	for _, c := range demandTables {
		f.Add(c.source)
	}
	f.Fuzz(func(t *testing.T, source string) {
		if _, _, err := imported(source); err != nil && strings.Contains(err.Error(), "not valid YAML") {
			t.Errorf("a name broke out of its quotes: %v", err)
		}
		if g, err := graphfile.Read(strings.NewReader("A B\nB C\nC D\nD 1\n1 0"), "", graphfile.Options{}); err == nil && g.ReadDemands(strings.NewReader(source)) == nil {
			_, _, _ = g.NetworkFile("g", graphfile.Settings{Rate: 1, Deadline: time.Second}) // only a crash is wrong
		}
	})
}
