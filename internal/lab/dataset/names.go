package dataset

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/veilhop/veilhop/internal/files/text"
	"github.com/veilhop/veilhop/internal/results/runfolder"
)

// namesFile has the nodes whose names a spreadsheet would run as formulas, by their spelling in the tables.
const namesFile = "names.json"

// namesAsJSON spells each name as it is in a field of its own, so that the tables join. The text has
// no semicolon, at which the guard against formulas would change a name again.
func namesAsJSON(names []string) string {
	spelled := make([]string, len(names))
	for i, name := range names {
		spelled[i] = text.ForSpreadsheet(name)
	}
	data, _ := json.Marshal(spelled) // strings cannot fail
	return strings.ReplaceAll(string(data), ";", `\u003b`)
}

func pathsAsJSON(paths [][]string) string {
	lists := make([]string, len(paths))
	for i, path := range paths {
		lists[i] = namesAsJSON(path)
	}
	return "[" + strings.Join(lists, ",") + "]"
}

// respelled writes the namesFile, if the tables spell any name in another way than the network file.
func (w writer) respelled() (warnings []string, err error) {
	original := map[string]string{}
	for _, node := range w.Nodes {
		spelled := text.ForSpreadsheet(node.Name)
		if spelled != node.Name {
			original[spelled] = node.Name
		}
	}
	if len(original) == 0 {
		return nil, nil
	}
	warning := fmt.Sprintf("a spreadsheet would run %d of the names as formulas, so all tables have them with a '; %s gives their spelling in %s", len(original), namesFile, runfolder.NetworkFile)
	return []string{warning}, runfolder.Write(w.out, namesFile, original)
}
