package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/veilhop/veilhop/internal/model/lasting"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/chart"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// Secrets are the anonymities of a plan beside the one in its headline.
type Secrets struct {
	// Secret is what the headline refers to. The other two are the same unless a pair has several routes.
	Secret spec.Secret `json:"secret"`
	Ends   float64     `json:"ends_alpha"`
	Routes float64     `json:"routes_alpha"`
	// Worst is present if the adversary is not known, and Lasting if a flow lasts.
	Worst   *plan.Worst    `json:"worst_adversary,omitempty"`
	Lasting *lasting.Curve `json:"lasting,omitempty"`
}

func secretsOf(n *spec.Network, p *plan.Plan) Secrets {
	s := Secrets{Secret: n.Secret, Ends: p.Anonymity, Routes: p.Anonymity}
	if a := p.Assessment; a != nil {
		s.Worst, s.Lasting = a.Worst, a.Lasting
		if !n.Prior.EndsTellAll() {
			s.Ends, s.Routes = a.Ends.Mean, a.Routes.Mean
		}
	}
	return s
}

func sessionCount(count int) string {
	if count == 1 {
		return "1 session"
	}
	return fmt.Sprintf("%d sessions", count)
}

func (f *Forecast) summarizeLasting(w io.Writer) {
	c := f.Lasting
	fmt.Fprintf(w, "The lasting pair has anonymity %.3f after its first session, and %.3f after %s (%.3f to %.3f).",
		c.ByAge[0].Alpha, c.Last().Alpha, sessionCount(c.Last().Sessions), c.Last().Low, c.Last().High)
	if c.HalfLife != nil {
		fmt.Fprintf(w, " Half of its secret is gone after %s.", sessionCount(*c.HalfLife))
	}
	fmt.Fprintln(w)
}

func (f *Forecast) summarizeSecrets(w io.Writer) {
	n := f.network
	switch {
	case n.Prior.EndsTellAll() || n.Prior.EndsEntropy() <= 0:
	case n.Secret == spec.Ends:
		fmt.Fprintf(w, "That is for who talks to whom. For the whole routes it is %.3f.\n", f.Routes)
	default:
		fmt.Fprintf(w, "That is for the routes. For who talks to whom it is %.3f; secret: ends plans for that.\n", f.Ends)
	}
	if n.Pairs > 1 && n.Lasting == 0 {
		fmt.Fprintln(w, "That is for one session. Other flows do not hide a pair that keeps talking; lasting: 100 under sessions plans for such a pair.")
	}
	fmt.Fprintf(w, "The %s.\n", strings.Replace(AdversaryLine(f.Adversary), ":", "", 1))
	if worst := f.Worst; worst != nil {
		tried := fmt.Sprintf("%d sets of nodes drawn at random", worst.Sets)
		if worst.All {
			tried = fmt.Sprintf("all %d sets of nodes", worst.Sets)
		}
		whose := "The anonymity"
		if f.Lasting != nil {
			whose = "The lasting pair's anonymity"
		}
		fmt.Fprintf(w, "%s is the mean over %s. Against the worst of them it is %.3f:%s.\n", whose, tried, worst.Anonymity, describe(worst))
	}
}

func describe(worst *plan.Worst) (text string) {
	if worst.Hears != nil {
		text = " hears " + list(worst.Hears)
	}
	if len(worst.Corrupt) > 0 {
		text += " corrupt " + list(worst.Corrupt)
	}
	return text
}

// shownAges are those of a table in the terminal.
var shownAges = []int{1, 3, 10, 30, 100, 300, 1000, 3000}

func (f *Forecast) ages() *Table {
	t := NewTable("age in sessions", "anonymity of the lasting pair")
	for i := 0; f.Lasting != nil && i < len(f.Lasting.ByAge); i++ {
		age := f.Lasting.ByAge[i]
		if slices.Contains(shownAges, age.Sessions) || age == f.Lasting.Last() {
			t.Add(fmt.Sprint(age.Sessions), fmt.Sprintf("%.3f", age.Alpha))
		}
	}
	return t
}

func measuredAge(l *summary.Lasting, age summary.Age) string {
	if !age.Measured.Known() {
		return fmt.Sprintf("too few lives (%d); raise --sessions to %d", age.Lives, summary.FewestSessions*l.Last().Sessions)
	}
	return interval(summary.Estimate{Measured: float64(age.Measured), Low: float64(age.Low), High: float64(age.High)})
}

// addLasting adds the lasting pair's rows to a run's headline.
func (h headlineRows) addLasting(l *summary.Lasting) {
	first, last := l.ByAge[0], l.Last()
	h.Add("lasting pair's anonymity after "+sessionCount(last.Sessions), fmt.Sprintf("%.3f", last.Planned), measuredAge(l, last))
	if last.Sessions > 1 {
		h.Add("  after its first", fmt.Sprintf("%.3f", first.Planned), measuredAge(l, first))
	}
	half := func(age *int) string {
		if age == nil {
			return "not reached"
		}
		return sessionCount(*age)
	}
	h.Add("  half of its secret is gone after", half(l.HalfLife.Planned), half(l.HalfLife.Measured))
}

// anonymityOf says what the headline's α is of, if the run has another.
func anonymityOf(s *summary.Summary) string {
	switch a := s.Anonymity; {
	case s.Lasting != nil:
		return "anonymity of one whole session"
	case a.Ends == nil:
		return "anonymity"
	case a.Secret == spec.Ends:
		return "anonymity of who talks to whom"
	}
	return "anonymity of the routes"
}

// addOtherSecret adds the one that the headline is not about.
func (h headlineRows) addOtherSecret(a *summary.Anonymity) {
	switch {
	case a.Ends == nil || a.Routes == nil:
	case a.Secret == spec.Ends:
		h.Add("  of the whole routes", fmt.Sprintf("%.3f", a.Routes.Planned), interval(a.Routes.Estimate))
	default:
		h.Add("  of who talks to whom", fmt.Sprintf("%.3f", a.Ends.Planned), interval(a.Ends.Estimate))
	}
}

// LastingChart draws a plan's curve, or returns nil if no flow lasts.
func (f *Forecast) LastingChart() *chart.Chart {
	if f.Lasting == nil {
		return nil
	}
	var ages []summary.Age
	for _, age := range f.Lasting.ByAge {
		ages = append(ages, summary.Age{Sessions: age.Sessions, Planned: age.Alpha, Measured: summary.Missing})
	}
	return chart.Lasting(ages)
}
