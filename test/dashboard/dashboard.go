// Package dashboard generates the Grafana dashboard. The programs embed the stored
// result, so they do not link the SDK.
package dashboard

import (
	"encoding/json"
	"fmt"

	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
	"github.com/grafana/grafana-foundation-sdk/go/prometheus"
	"github.com/grafana/grafana-foundation-sdk/go/timeseries"
	"github.com/grafana/grafana-foundation-sdk/go/units"
)

type query struct{ legend, expr string }

type panel struct {
	title, unit string
	queries     []query
}

func rate(metric, by, filter string) string {
	return fmt.Sprintf("sum by (%s) (rate(veilhop_%s{%s}[$__rate_interval]))", by, metric, filter)
}

// ratio is that of two counters' rates over all nodes. It has no value while the second stands still.
func ratio(above, below string) string {
	return fmt.Sprintf("sum(rate(veilhop_%s[$__rate_interval])) / (sum(rate(veilhop_%s[$__rate_interval])) > 0)", above, below)
}

// quantile leaves out the nodes that have no samples, whose value is NaN.
func quantile(q float64, metric string) query {
	return query{fmt.Sprintf("{{node}} p%g", 100*q), fmt.Sprintf("histogram_quantile(%g, %s) >= 0", q, rate(metric+"_bucket", "node, le", ""))}
}

var rows = []struct {
	title  string
	panels []panel
}{
	{"What the applications get", []panel{
		{"Loss", units.PercentUnit, []query{{"not delivered", "clamp_min(1 - " + ratio("messages_delivered_total", "messages_handed_total") + ", 0)"},
			{"dropped at the source", ratio("messages_dropped_total", "messages_handed_total")}}},
		{"Delay from hand-over", units.Seconds, []query{
			{"mean", ratio("message_delay_seconds_sum", "message_delay_seconds_count")},
			{"p99", "histogram_quantile(0.99, " + rate("message_delay_seconds_bucket", "le", "") + ") >= 0"},
		}},
		{"Share in time (needs service.within)", units.PercentUnit, []query{{"in time", "clamp_max(" + ratio("messages_in_time_total", "messages_handed_total") + ", 1)"}}},
		{"Overhead (bytes sent for each one delivered)", units.Short, []query{{"overhead", ratio("sent_bytes_total", "delivered_bytes_total")}}},
	}},
	{"Traffic", []panel{
		{"Sum-rate (delivered cells)", units.PacketsPerSecond, []query{{"all flows", "sum(rate(veilhop_cells_delivered_total[$__rate_interval]))"}}},
		{"Cells sent", units.PacketsPerSecond, []query{{"{{node}} {{kind}}", rate("cells_sent_total", "node, kind", "") + " > 0"}}},
		{"Covert relays", units.Short, []query{{"{{node}}", "veilhop_covert"}}},
	}},
	{"Relays", []panel{
		{"Loss, measured and predicted", units.PercentUnit, []query{
			{"{{node}} measured", rate("cells_dropped_total", "node", `cause=~"deadline|queue"`) + " / (" + rate("cells_received_total", "node", `kind="data"`) + " > 0)"},
			{"{{node}} predicted", "veilhop_predicted_loss_ratio"},
		}},
		{"Delay", units.Seconds, []query{quantile(0.5, "relay_delay_seconds"), quantile(0.99, "relay_delay_seconds")}},
		{"Queue depth", units.Short, []query{{"{{node}}", "veilhop_queue_cells"}}},
	}},
	{"Schedule", []panel{
		{"Lateness of epochs", units.Seconds, []query{quantile(0.5, "epoch_lateness_seconds"), quantile(0.99, "epoch_lateness_seconds")}},
		{"Skipped epochs and late sends", units.PacketsPerSecond, []query{
			{"{{node}} skipped", rate("epochs_skipped_total", "node", "")}, {"{{node}} late", rate("late_sends_total", "node", "")},
		}},
		{"Guard interval", units.Seconds, []query{{"{{node}}", "veilhop_guard_seconds"}}},
	}},
	{"Repair and tunnels", []panel{
		{"Goodput", units.BytesPerSecondSI, []query{{"{{node}}", rate("goodput_bytes_total", "node", "")}}},
		{"Cells at the FEC decoders", units.PacketsPerSecond, []query{{"{{outcome}}", rate("fec_cells_total", "outcome", "")}}},
		{"Datagrams refused by tunnels", units.PacketsPerSecond, []query{{"{{cause}}", rate("tunnel_datagrams_dropped_total", "cause", "")}}},
	}},
	{"Health", []panel{
		{"Links that are down", units.Short, []query{{"{{node}}", "sum by (node) (1 - veilhop_link_up)"}}},
		{"Drops and rejections", units.PacketsPerSecond, []query{
			{"dropped: {{cause}}", rate("cells_dropped_total", "cause", "")}, {"rejected: {{cause}}", rate("cells_rejected_total", "cause", `cause!="unopened"`)},
		}},
		{"Sniffer", units.PacketsPerSecond, []query{{"recorded", rate("sniffer_packets_total", "job", "")}, {"missed", rate("sniffer_drops_total", "job", "")}}},
	}},
}

const rowWidth = 24

// Render returns the dashboard as JSON.
func Render() ([]byte, error) {
	source := common.DataSourceRef{Type: new("prometheus"), Uid: new("veilhop")}
	board := dashboard.NewDashboardBuilder("Veilhop").Uid("veilhop").Refresh("5s").Time("now-5m", "now") //nolint:staticcheck // see above
	id := uint32(0)
	for _, row := range rows {
		id++
		board.WithRow(dashboard.NewRowBuilder(row.title).Id(id))
		for _, p := range row.panels {
			id++
			built := timeseries.NewPanelBuilder().Id(id).Title(p.title).Unit(p.unit).Min(0).Span(uint32(rowWidth / len(row.panels))).Datasource(source).
				Legend(common.NewVizLegendOptionsBuilder().ShowLegend(true).DisplayMode(common.LegendDisplayModeList).Placement(common.LegendPlacementBottom))
			for i, q := range p.queries {
				built.WithTarget(prometheus.NewDataqueryBuilder().RefId(string(rune('A' + i))).Expr(q.expr).LegendFormat(q.legend))
			}
			board.WithPanel(built)
		}
	}
	built, err := board.Build()
	if err != nil {
		return nil, err
	}
	data, err := json.MarshalIndent(built, "", "  ")
	return append(data, '\n'), err
}
