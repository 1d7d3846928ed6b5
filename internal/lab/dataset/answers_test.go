package dataset

import (
	"fmt"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/files/table"
)

func TestAnswersAreReadAsTheirAuthorMeantThem(t *testing.T) {
	const header, usual = "inflow,outflow,score\n", "0>5:0.93 0>1:0.125"
	for _, c := range []struct {
		name, source string
		decimal      table.Mark
		want, said   string
	}{
		{name: "plain", source: header + "0,5,0.93\n0,1,0.125\n", want: usual},
		{name: "pandas's index", source: ",Score,Inflow,Outflow\n0,0.93,0,5\n1,0.125,0,1\n", want: usual},
		{name: "joined files", source: header + "0,5,0.93\n" + header + "0,1,0.125\n", want: usual},
		{name: "a spreadsheet", source: "My answers;;\r\ninflow;outflow;score;\r\n0;5;0,93;\r\n;;;\r\n0;1;12,5 %;\r\n", want: usual},
		{name: "savetxt", source: "# inflow,outflow,score\n0.000e+00,5.000e+00,9.300e-01\n0.000e+00,1.000e+00,1.250e-01\n", want: usual},
		{name: "savetxt's own separator", source: "# inflow,outflow,score\n0.000 5.000 0.930\n0.000 1.000 0.125\n", want: usual},
		{name: "write.table", source: `"inflow" "outflow" "score"` + "\n" + `"7" 0 5 0.93` + "\n" + `"3" 0 1 0.125` + "\n", want: usual, said: "R's name"},
		{name: "write.table without quotes", source: "inflow\toutflow\tscore\n1\t0\t5\t0.93\n2\t0\t1\t0.125\n", want: usual, said: "R's name"},
		{name: "row names before whole scores", source: header + "\"1\",0,5,93\n\"2\",0,1,12\n", want: "0>5:93 0>1:12", said: "R's name"},
		{name: "decimal commas", source: header + "0,5,0,93\n0,1,0,125\n0,2,1\n", want: usual + " 0>2:1", said: "decimal comma"},
		{name: "decimal commas, given", source: header + "1,5,0,93\n2,1,0,125\n", decimal: table.Comma, want: "1>5:0.93 2>1:0.125"},
		{name: "row names, given", source: header + "1,5,0,93\n2,1,0,125\n", decimal: table.Point, want: "5>0:93 1>0:125", said: "R's name"},
		{name: "thousands", source: header + "0,5,\"1,250\"\n0,1,870\n", want: "0>5:1250 0>1:870", said: "thousands"},
		{name: "thousands without quotes", source: header + "0,5,1,250,000\n0,1,870\n", decimal: table.Point, want: "0>5:1.25e+06 0>1:870"},
		{name: "logarithms", source: header + "0,5,\u22120.5\n0,1,-inf\n", want: "0>5:-0.5 0>1:-Inf"},
		{name: "tiny probabilities", source: "session,label,probability\n4,0,0.99999999999999\n4,1,1e-300\n", want: "4>0:0.99999999999999 4>1:1e-300"},
		{name: "cut", source: header + "0,5,0.93\n0,1,0.", want: "0>5:0.93 0>1:0", said: "the last line, 3, has no line break"},
	} {
		file, err := readAnswers(strings.NewReader(c.source), c.decimal)
		if err != nil {
			t.Errorf("%s: %v", c.name, err)
			continue
		}
		var rows []string
		for _, a := range file.rows {
			rows = append(rows, fmt.Sprintf("%d>%d:%v", a.ids[0], a.ids[1], a.value))
		}
		got, said := strings.Join(rows, " "), strings.Join(file.notes, "\n")+file.cut
		if got != c.want || !strings.Contains(said, c.said) || c.said == "" && said != "" {
			t.Errorf("%s: got %s and %q, want %s and %q", c.name, got, said, c.want, c.said)
		}
	}
}

func TestAnswersInDoubtAreRefusedWithTheCause(t *testing.T) {
	const header = "inflow,outflow,score\n"
	for source, want := range map[string]string{
		"0,5,0.93\n":                                  "need a header",
		"session,0,1\n4,0.6,0.4\n":                    "looks like a matrix",
		",200000,200001\n100000,0.6,0.4\n":            "looks like a matrix",
		"0.1 0.2 0.3 0.2 0.2\n":                       "looks like a matrix",
		"inflow,outflow,similarity\n0,5,1\n":          "no column has the title score",
		"inflow outflow score rank\n0 5  1\n":         "line 2 has 3 fields, and the table 4 columns",
		"inflow,outflow,score,score\n0,5,1,2\n":       `two columns have the title "score"`,
		header + "0,5,0.93,1\n0,1,0.12,0\n":           "line 2 has 4 fields, and the header 3",
		header + "0,5,93,1\n0,1,12,0\n":               `if "93,1" is one number, give --decimal comma`,
		header + "0,5,870\n0,1,1,250\n":               "or --decimal point if its comma separates thousands",
		header + "1,5,0,93\n2,1,0,12\n":               "could be R's name for the row or come from a decimal comma",
		"score,inflow,outflow\n0,93,0,5\n0,12,0,1\n":  "line 2 has 4 fields",
		"inflow outflow score\n7 0 5 .9\n3 0 1 .1\n":  "also that of R's row names",
		"inflow;outflow;score\n0;5;1.250\n0;1;870\n":  "line 2: 1.250 could have a decimal point or a separator of thousands; give --decimal",
		"inflow;outflow;score\n999;5;1\n1.000;1;2\n":  "line 3: 1.000 could have",
		header + "0,5,0.93\n0,":                       "line 3: outflow is missing (the last line, 3, has no line break",
		header + "0,5,NaN\n":                          `line 2: score is "NaN", which is no number`,
		header + "#N/A,5,1\n":                         `line 2: inflow is "#N/A"`,
		header + "0,5,1e-400\n":                       "too close to zero",
		header + "0.5,5,1\n":                          "line 2: inflow is 0.5; it must be a whole number",
		"session,label,probability\n4,0,0.5\n4,1,2\n": "line 3: the probability is 2",
	} {
		_, err := readAnswers(strings.NewReader(source), table.Unknown)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", source, err, want)
		}
	}
}

func FuzzAnswers(f *testing.F) {
	f.Add("inflow,outflow,score\n0,5,0,93\n1,1,\"1,250\"", byte(0))
	f.Add("# session label probability\n1 4 0 50%\n2 4 1 .5\n", byte(1))
	f.Fuzz(func(t *testing.T, source string, mark byte) {
		file, err := readAnswers(strings.NewReader(source), [...]table.Mark{table.Unknown, table.Point, table.Comma}[mark%3])
		if err != nil {
			return
		}
		for _, a := range file.rows {
			if min(a.ids[0], a.ids[1]) < 0 || !file.pairs && !(a.value >= 0 && a.value < 1.01) {
				t.Errorf("got %+v", a)
			}
		}
	})
}
