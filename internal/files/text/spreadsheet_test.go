package text_test

import (
	"regexp"
	"testing"

	"pgregory.net/rapid"

	"github.com/veilhop/veilhop/internal/files/text"
)

func TestOnlyFormulasAreGuarded(t *testing.T) {
	for field, want := range map[string]string{
		"=1+1": "'=1+1", "a;@b": "a;'@b", "'=x": "''=x", "-1.5": "-1.5", "'s-Hertogenbosch": "'s-Hertogenbosch",
	} {
		if got := text.ForSpreadsheet(field); got != want {
			t.Errorf("%q: got %q, want %q", field, got, want)
		}
	}
	if got := text.FromSpreadsheet("''t Harde"); got != "'t Harde" {
		t.Errorf("a name as earlier releases guarded it: got %q", got)
	}
}

func TestTheGuardHoldsAndComesOff(t *testing.T) {
	formula := regexp.MustCompile(`(^|[;\t])[ "]*[-=+@]`)
	rapid.Check(t, func(t *rapid.T) {
		field := rapid.StringMatching(`[-=+@'";\t a]{0,8}`).Draw(t, "field")
		guarded := text.ForSpreadsheet(field)
		if formula.MatchString(guarded) || text.FromSpreadsheet(guarded) != field {
			t.Fatalf("%q became %q", field, guarded)
		}
	})
}
