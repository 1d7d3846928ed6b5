package report

import (
	"fmt"
	"strings"

	"github.com/veilhop/veilhop/internal/results/summary"
)

// AdversaryLine says against whom a result holds, and whether the plan knew it. It is empty for nil.
func AdversaryLine(a *summary.Adversary) string {
	if a == nil {
		return ""
	}
	powers := []string{"hears " + heardNodes(a)}
	if a.CorruptCount > 0 {
		powers = append(powers, "has corrupted "+someNodes(a, a.Corrupt, a.CorruptCount))
	}
	switch len(a.Marks) {
	case 0:
	case 1:
		powers = append(powers, "marks "+Path(a.Marks[0][:]))
	default:
		powers = append(powers, fmt.Sprintf("marks %d links", len(a.Marks)))
	}
	return fmt.Sprintf("adversary: %s; %s", strings.Join(powers, ", and "), foreknowledge(a))
}

func heardNodes(a *summary.Adversary) string {
	switch {
	case a.HearsAll:
		return "every node"
	case a.HearsCount == 0 && a.CorruptCount > 0:
		return "only what its own nodes hear"
	case a.HearsCount == 0:
		return "no node"
	}
	return someNodes(a, a.Hears, a.HearsCount)
}

func someNodes(a *summary.Adversary, names []string, count int) string {
	const mostNamed = 4
	switch {
	case a.Drawn:
		return fmt.Sprintf("%d of %d nodes at random", count, a.Nodes)
	case count > mostNamed:
		return fmt.Sprintf("%d of %d nodes (%s and %d more)", count, a.Nodes, strings.Join(names[:mostNamed-1], ", "), count-mostNamed+1)
	}
	return strings.Join(names, ", ")
}

func foreknowledge(a *summary.Adversary) string {
	switch {
	case !a.PlannedFor:
		return "the plan did not know this adversary"
	case a.Drawn:
		return "the plan knew how many, and not which"
	case a.HearsAll && a.CorruptCount == 0:
		return "the plan knew that"
	}
	return "the plan knew which"
}
