package graphfile_test

import (
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/files/graphfile"
)

// These tables are written as pandas and NumPy write them.

func checkDemands(t *testing.T, graph string, cases []reading) {
	t.Helper()
	for _, c := range cases {
		got, said, err := demandsOf(graph, c.source, c.options)
		c.check(t, got, said, err)
	}
}

const lettered, numbered = "A B\nB C\nC D\nD A\n", "0 1\n1 2\n2 3\n3 0\n"

func TestMatrixBelowNumberedNodes(t *testing.T) {
	const inDoubt = "0,1,2\n0,2,5\n1,0,3\n2,1,0\n"
	checkGraphs(t, []reading{
		{name: "integers", source: "0,1,2,3\n0,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n", want: "0-1 1-2 2-3", said: "an adjacency matrix: 4 nodes"},
		{name: "floats, one-way", source: "0,1,2\n0.0,1.0,0.0\n0.0,0.0,1.0\n1.0,0.0,0.0\n", want: "0>1 1>2 2>0"},
		{name: "any numbers, weighted", source: "30,10,20\n0,7,0\n7,0,2\n0,2,0\n", want: "10-20 10-30"},
		{name: "numbers and words", source: "a,1,2\n0,1,0\n1,0,1\n0,1,0\n", want: "1-2 1-a"},
		{name: "in doubt", source: inDoubt, refusal: "--format matrix or --format edges"},
		{name: "a matrix, settled", source: inDoubt, options: graphfile.Options{Format: "matrix"}, want: "0-1 0-2 1-2"},
		{name: "three edges", source: "0,1\n1,2\n2,0\n", want: "0-1 0-2 1-2"},
		{name: "four weighted edges", source: "0,1,2\n1,2,7\n2,3,1\n3,0,4\n", want: "0-1 0-3 1-2 2-3"},
		{name: "totals", source: ",a,b,All\na,0,1,1\nb,1,0,1\nAll,1,1,2\n", refusal: "remove that row and column"},
		{name: "a node called Sum", source: ",Sum,b\nSum,0,1\nb,1,0\n", want: "Sum-b"},
	})
}

func TestWholeNumbersSpelledAsFloats(t *testing.T) {
	checkGraphs(t, []reading{
		{name: "one column", source: "source,target\n1,2.0\n2,3.0\n3,1.0\n", want: "1-2 1-3 2-3", said: "as in 1.0, which is taken for 1"},
		{name: "savetxt", source: "1.000000000000000000e+01 2.000000000000000000e+01\n", want: "10-20", said: "spelled as floats: 2"},
		{name: "floats throughout", source: "1.0,2.0\n2.0,3.0\n", want: "1.0-2.0 2.0-3.0"},
		{name: "a matrix", source: ",1.0,2.0\n1,0,1\n2,1,0\n", want: "1-2", said: "spelled as floats"},
		{name: "neighbours", source: "1 2.0 3.0\n2 3.0\n", options: graphfile.Options{Format: "adjacency"}, want: "1-2 1-3 2-3"},
		{name: "fractions", source: "source,target\n1.1,1.10\n1,1.0\n", want: "1-1.0 1.1-1.10", said: "stay two nodes"},
		{name: "perhaps a thousand", source: "source;target\n1;1.000\n", want: "1-1.000", said: "stay two nodes"},
		{name: "leading zeros", source: "source,target\n007,7\n", want: "007-7"},
		{name: "hexadecimal", source: "source,target\n10,1e1\n", want: "10-1e1"},
	})
	const usual = `"0": {"2": 5} "1": {"3": 1}`
	checkDemands(t, numbered, []reading{
		{name: "a list", source: "source,target,demand\n0.0,2.0,5\n1.0,3.0,1\n", want: usual, said: "0.0, which is taken for 0"},
		{name: "other titles", source: "mbps,p,q\n5.0,0.0,2.0\n1.0,1.0,3.0\n", want: usual},
		{name: "a pivot table", source: "source,2.0,3.0\n0,5,\n1,,1\n", want: usual},
		{name: "a fraction", source: "source,target,demand\n0,2.5,5\n", refusal: `does not have: "2.5"`},
		{name: "leading zeros", source: "source,target,demand\n0,02,5\n", refusal: `does not have: "02"`},
	})
	checkDemands(t, "1.0,2.0\n", []reading{{name: "floats in the graph", source: "1,2,5\n", want: `"1.0": {"2.0": 5}`}})
	checkDemands(t, "1.1,2\n", []reading{{name: "fractions in the graph", source: "1.10,2,5\n", refusal: `does not have: "1.10"`}})
}

func TestTitlesTellTheDirection(t *testing.T) {
	const usual = "A: {C: 12} B: {D: 9}"
	for _, titles := range []string{"receiver,sender", "Egress,Ingress", "rx,tx", "dst_ip,src_ip", "sink,origin", "egress_node_id,ingress_node_id"} {
		target, _, _ := strings.Cut(titles, ",")
		checkGraphs(t, []reading{{name: titles, source: titles + "\nb,a\nc,b\n", options: graphfile.Options{Directed: new(true)}, want: "a>b b>c"}})
		checkDemands(t, lettered, []reading{
			{name: titles, source: titles + ",mbps\nC,A,12\nD,B,9\n", want: usual},
			{name: titles + " by savetxt", source: "# " + titles + ",mbps\nC,A,12\nD,B,9\n", want: usual},
			{name: target + " alone", source: target + ",variable,value\nC,A,12\nD,B,9\n", want: usual},
			{name: target + " in a corner", source: target + ",A,B\nC,12,\nD,,9\n", want: usual},
		})
	}
	checkGraphs(t, []reading{
		{name: "counters", source: "site,peer,ingress,egress\na,b,1,2\nb,c,3,4\n", want: "a-b b-c"},
		{name: "nodes with such names", source: "sender receiver\nreceiver sink\n", want: "receiver-sender receiver-sink"},
	})
}

func TestTitlesThatAreNoAmount(t *testing.T) {
	const rows, usual = "\nA,C,12\nB,D,9\n", "A: {C: 12} B: {D: 9}"
	for _, title := range []string{"hour", "seconds", "Month", "time_s", "startTime", "hour_of_day", "created_at", "dst_port", "sport", "flow_id", "delay (ms)"} {
		source := "source,target," + title + rows
		checkDemands(t, lettered, []reading{
			{name: title, source: source, refusal: "give --demand-columns"},
			{name: title + ", settled", source: source, options: graphfile.Options{DemandColumns: []string{"1", "2", "3"}}, want: usual},
		})
	}
	checkDemands(t, lettered, []reading{{name: "day and night", source: "source,target,day,night\nA,C,12,1\n", refusal: "both day, night could be the amount"}})
	for _, title := range []string{"calls_per_hour", "packets", "export", "count"} {
		checkDemands(t, lettered, []reading{{name: title, source: "source,target," + title + rows, want: usual}})
	}
}

func TestReshapedDemands(t *testing.T) {
	const usual, stacked = `"0": {"2": 5, "3": 1.5}`, ",,0\n0,2,5.0\n0,3,1.5\n"
	checkDemands(t, numbered, []reading{
		{name: "melt", source: ",index,variable,value\n0,0,2,5.0\n1,0,3,1.5\n", want: usual},
		{name: "stack", source: stacked, want: usual},
		{name: "stack, with columns", source: stacked, options: graphfile.Options{DemandColumns: []string{"1", "2", "3"}}, want: usual},
		{name: "no names of rows", source: "0,1,2,3\n0,1,2,3\n4,0,5,6\n7,8,0,9\n1,2,3,0\n", refusal: "beside its rows"},
		{name: "four demands", source: "0,1,2\n1,2,3\n2,3,4\n3,0,5\n", want: `"0": {"1": 2} "1": {"2": 3} "2": {"3": 4} "3": {"0": 5}`},
	})
	const aggregated = ",,mbps,mbps\n,,sum,count\nsrc,dst,,\nA,C,12,1\nB,D,9,1\n"
	checkDemands(t, lettered, []reading{
		{name: "three rows of titles", source: aggregated, refusal: "both mbps sum, mbps count could be the amount"},
		{name: "the same, settled", source: aggregated, options: graphfile.Options{DemandColumns: []string{"src", "dst", "mbps sum"}}, want: "A: {C: 12} B: {D: 9}"},
		{name: "margins", source: "src,C,D,All\nA,12,,12\nB,,9,9\nAll,12,9,21\n", refusal: "remove that row and column"},
		{name: "Excel's totals", source: "Row Labels,C,D,Grand Total\nA,12,,12\nB,,9,9\nGrand Total,12,9,21\n", refusal: "remove that row and column"},
	})
}

func TestShortDelays(t *testing.T) {
	checkGraphs(t, []reading{
		{name: "fractions", source: "u,v,delay_us\na,b,1.5\nb,c,7\n", want: "a-b{2µs 0s 0} b-c{7µs 0s 0}", said: "delays rounded to whole microseconds: 1, at worst from 1.5 µs to 2 µs"},
		{name: "jitter", source: "u,v,jitter_ns\na,b,1200\n", want: "a-b{0s 1µs 0}", said: "jitters rounded"},
		{name: "metres", source: "u,v,length_m\na,b,80\n", want: "a-b", said: "from 0.4 µs to 0 µs"},
		{name: "Timedelta", source: "u,v,delay\na,b,0 days 00:00:00.001500\nb,c,0:00:01\nc,d,NaT\n", want: "a-b{1.5ms 0s 0} b-c{1s 0s 0} c-d"},
	})
	_, said := network(t, "u,v,delay_ms\na,b,0.007\nb,c,1234.567\n")
	if strings.Contains(said, "rounded") {
		t.Errorf("whole microseconds were called rounded:\n%s", said)
	}
}
