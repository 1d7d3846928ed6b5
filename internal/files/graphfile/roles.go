package graphfile

import (
	"regexp"
	"slices"
)

// A role is a title that tells the direction of an end. Since tx or ingress can also be a counter,
// or the name of a node, it proves less than sourceTitle and targetTitle do.

const roleSuffix = `s?[ _.-]?(node|host|router|switch|pop|site|city|ip|addr|address|as|asn)?[ _.-]?(id|name)?$`

var (
	sourceRole = regexp.MustCompile(`(?i)^(source|src|from|origin|orig|sender|transmitter|tx|ingress|caller|talker|initiator)` + roleSuffix)
	targetRole = regexp.MustCompile(`(?i)^(target|tgt|dst|dest|destination|to|sink|receiver|recipient|rx|egress|callee|listener|responder)` + roleSuffix)
)

// endsByRole returns -1 for an end that no title names.
func endsByRole(titles []string) (from, to int) {
	return slices.IndexFunc(titles, sourceRole.MatchString), slices.IndexFunc(titles, targetRole.MatchString)
}

func namesRoles(titles []string) bool {
	from, to := endsByRole(titles)
	return from >= 0 && to >= 0
}

// preferRoles moves the ends that were guessed to the columns with roles, unless those look like
// counters beside the true ends.
func (l *listing) preferRoles() {
	from, to := endsByRole(l.Titles)
	if from < 0 || to < 0 {
		return
	}
	guessed := []int{l.from, l.to}
	if l.allValues(from) && l.allValues(to) && !slices.Contains(guessed, from) && !slices.Contains(guessed, to) {
		guessedWords := !l.allValues(l.from) && !l.allValues(l.to)
		if guessedWords || l.overlap(l.from, l.to) > l.overlap(from, to) {
			return
		}
	}
	l.from, l.to = from, to
	l.named = true
}

// orient is for the two ends of demands, where the role of one tells that of the other.
func (l *listing) orient() {
	first, second := l.Title(l.from), l.Title(l.to)
	forward := sourceRole.MatchString(first) || targetRole.MatchString(second)
	backward := targetRole.MatchString(first) || sourceRole.MatchString(second)
	if backward && !forward {
		l.from, l.to = l.to, l.from
	}
}
