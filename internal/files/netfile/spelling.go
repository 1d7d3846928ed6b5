package netfile

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// A file that a program wrote spells its values otherwise than a person does. PyYAML reads off and
// no as false and writes that back, it writes None as null, and Python prints small numbers as 1e-05.

func isAnyOf(n *yaml.Node, words ...string) bool {
	return n.Kind == yaml.ScalarNode && slices.Contains(words, strings.ToLower(n.Value))
}

func isOn(n *yaml.Node) bool { return isAnyOf(n, "on", "true", "yes", "y") }

func isOff(n *yaml.Node) bool { return isAnyOf(n, "off", "false", "no", "n", "none") }

// isUnset reports whether n is a null that was written out, which counts as leaving its key out.
// A key with nothing after it is more likely a slip, and is not unset.
func isUnset(n *yaml.Node) bool { return n.Tag == nullTag && n.Value != "" }

// isNumber reports whether n is the given number, however it is written.
func isNumber(n *yaml.Node, want float64) bool {
	x, err := strconv.ParseFloat(n.Value, 64)
	return err == nil && x == want
}

// amountAndUnit matches one number, which may have an exponent, and the unit after it, if any.
var amountAndUnit = regexp.MustCompile(`^([0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*(\pL*)$`)

// ParseDuration reads a time as a network file has it: 4ms, 4 ms, 1m30s or 1e-05s. Zero needs no unit.
func ParseDuration(text string) (time.Duration, error) {
	match := amountAndUnit.FindStringSubmatch(strings.TrimSpace(text))
	if match == nil {
		return time.ParseDuration(text)
	}
	amount, err := strconv.ParseFloat(match[1], 64)
	if err != nil {
		return 0, err
	}
	return time.ParseDuration(strconv.FormatFloat(amount, 'f', -1, 64) + match[2])
}
