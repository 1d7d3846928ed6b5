package sweep

import (
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A secretsRow holds the anonymities of a run beside the one of its headline.
type secretsRow struct {
	Ends    figure `json:"ends_alpha,omitzero"`
	Routes  figure `json:"routes_alpha,omitzero"`
	Lasting figure `json:"lasting_alpha,omitzero"`
	// Worst is against the worst set of an adversary that is not known.
	Worst figure `json:"worst_alpha,omitzero"`
}

var (
	endsAlpha    = measure{"ends_alpha", "Anonymity of who talks to whom", "anonymity α", func(r *row) figure { return r.Secrets.Ends }, 1}
	routesAlpha  = measure{"routes_alpha", "Anonymity of the routes", "anonymity α", func(r *row) figure { return r.Secrets.Routes }, 1}
	lastingAlpha = measure{"lasting_alpha", "Anonymity of the lasting pair at the end of its life", "anonymity α", func(r *row) figure { return r.Secrets.Lasting }, 1}
	worstAlpha   = measure{"worst_alpha", "Anonymity against the worst set of nodes", "anonymity α", func(r *row) figure { return r.Secrets.Worst }, 1}

	secretMeasures = []measure{endsAlpha, routesAlpha, lastingAlpha, worstAlpha}
)

func secretColumns() (columns []column) {
	for _, m := range []measure{endsAlpha, routesAlpha, lastingAlpha} {
		columns = append(columns, m.columns()...)
	}
	return append(columns, column{worstAlpha.column, func(r *row) string { return number(r.Secrets.Worst.Planned) }})
}

func (s *secretsRow) plan(n *spec.Network, a *plan.Assessment) {
	if !n.Prior.EndsTellAll() {
		s.Ends.Planned, s.Routes.Planned = new(a.Ends.Mean), new(a.Routes.Mean)
	}
	if a.Lasting != nil {
		s.Lasting.Planned = new(a.Lasting.Last().Alpha)
	}
	if a.Worst != nil {
		s.Worst.Planned = new(a.Worst.Anonymity)
	}
}

func (s *secretsRow) measure(run *summary.Summary) {
	if a := run.Anonymity; a != nil && a.Ends != nil && a.Routes != nil {
		s.Ends.Measured, s.Ends.Unclipped = new(a.Ends.Measured), new(a.Ends.Unclipped)
		s.Routes.Measured, s.Routes.Unclipped = new(a.Routes.Measured), new(a.Routes.Unclipped)
	}
	if run.Lasting != nil {
		s.Lasting.Measured = finite(run.Lasting.Last().Measured)
	}
}

// headline returns the anonymity that a point's file asks about.
func (s *Sweep) headline(point int) measure {
	if runs := s.runs(point); len(runs) > 0 && runs[0].Secrets.Lasting.Planned != nil {
		return lastingAlpha
	}
	return anonymity
}
