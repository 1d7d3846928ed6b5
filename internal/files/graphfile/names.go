package graphfile

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/veilhop/veilhop/internal/files/netfile"
)

// looseKey is the same for names that may be one: they differ in case, in form or by a full stop.
func looseKey(name string) string {
	return strings.TrimSuffix(cases.Fold().String(norm.NFKC.String(name)), ".")
}

// uniqueNames returns a name for each vertex, and tells count what it changed.
func (g *Graph) uniqueNames(count func(n int, format string, args ...any)) (names []string) {
	const suffixRoom = 6
	taken, altered := map[string]bool{}, 0
	for _, v := range g.vertices {
		given := norm.NFC.String(cmp.Or(v.get("label", "name"), v.id))
		name := strings.Join(strings.FieldsFunc(given, func(r rune) bool { return r == ' ' || r == unicode.ReplacementChar || !unicode.IsPrint(r) }), " ")
		if name = cmp.Or(strings.TrimSpace(strings.ToValidUTF8(name[:min(len(name), netfile.MaxNameLength-suffixRoom)], "")), "node"); name != given {
			altered++
		}
		names, taken[name] = append(names, name), true
	}
	var repeated, alike []string
	seen, folded := map[string]bool{}, map[string]string{}
	for i, name := range names {
		if key := looseKey(name); folded[key] == "" {
			folded[key] = name
		} else if !seen[name] {
			alike = append(alike, folded[key], name)
		}
		for n := 2; seen[name] && taken[names[i]]; n++ {
			names[i] = fmt.Sprintf("%s-%d", name, n)
		}
		if seen[name] {
			taken[names[i]], repeated = true, append(repeated, names[i])
		}
		seen[name] = true
	}
	if count != nil {
		count(altered, "labels shortened, or cleared of line breaks and extra spaces: %d")
		count(len(repeated), "repeated labels numbered: %d, as in %s", list(repeated, 3))
		count(len(alike)/2, "names that differ from another only in case or form, or by a full stop, and stay two nodes: %d, as in %s; --fold-case joins ids that differ in case", list(alike, 4))
		count(len(g.respelled), "spellings taken for a node that was known, in another Unicode form or case: %d, as in %s", list(g.respelled, 3))
	}
	return names
}
