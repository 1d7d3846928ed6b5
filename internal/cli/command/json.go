package command

import (
	"encoding/json"
	"errors"
	"os"
	"strconv"
	"strings"

	"github.com/veilhop/veilhop/internal/model/refusal"
)

// jsonFormat is the version of the documents that are printed here.
const jsonFormat = 1

// JSONFlag belongs to the commands whose answer a script can read.
type JSONFlag struct {
	JSON bool `name:"json" help:"Print JSON instead of tables. A refusal is then JSON too."`
}

func printJSON[Document any](document Document) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(document)
}

// Refused implements program.Refuser. Under --json, it prints the refusal in place of the answer.
func (*Veilhop) Refused(arguments []string, cause error) {
	if !asksForJSON(arguments) {
		return
	}
	_ = printJSON(struct { // standard error has the same message
		Format int           `json:"format"`
		Error  refusal.Error `json:"error"`
	}{jsonFormat, refusalOf(cause)})
}

// refusalOf gives the whole message, with the values of a typed refusal if there is one in it.
func refusalOf(cause error) refusal.Error {
	var refused refusal.Error
	typed, ok := errors.AsType[*refusal.Error](cause)
	if ok {
		refused = *typed
	}
	refused.Message = cause.Error()
	return refused
}

// asksForJSON looks at the arguments themselves, since they may be what was refused.
func asksForJSON(arguments []string) bool {
	asked := false
	for _, argument := range arguments {
		flag, value, hasValue := strings.Cut(argument, "=")
		switch {
		case argument == "--":
			return asked
		case flag == "--json" && hasValue:
			on, _ := strconv.ParseBool(value)
			asked = on || strings.EqualFold(value, "yes")
		case flag == "--json":
			asked = true
		}
	}
	return asked
}
