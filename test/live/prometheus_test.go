//go:build linux

package live

import (
	"encoding/json"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/configs"
	"github.com/veilhop/veilhop/pkg/wire"
	"github.com/veilhop/veilhop/test/harness"
)

func dashboardQueries(t *testing.T) (queries []string) {
	data, err := configs.Monitoring.ReadFile("grafana/dashboards/veilhop.json")
	harness.Must(t, err)
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	harness.Must(t, json.Unmarshal(data, &dashboard))
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	if len(queries) < 15 {
		t.Fatalf("only %d queries", len(queries))
	}
	return queries
}

// checkDocumented requires that a node's metrics are those that the docs promise.
func checkDocumented(t *testing.T, page string) {
	docs, err := os.ReadFile("../../docs/metrics.md")
	harness.Must(t, err)
	names := func(text, before string) (found []string) {
		for _, match := range regexp.MustCompile(before+`(veilhop_\w+)`).FindAllStringSubmatch(text, -1) {
			if !strings.Contains(match[1], "sniffer") {
				found = append(found, match[1])
			}
		}
		return slices.Sorted(slices.Values(found))
	}
	if served, promised := names(page, "# TYPE "), names(string(docs), "`"); !slices.Equal(served, promised) {
		t.Errorf("served: %v\npromised: %v", served, promised)
	}
}

func TestSlowPrometheus(t *testing.T) {
	harness.Need(t, "prometheus (prometheus)", "promtool (prometheus)")
	listen, deliver := harness.FreeAddress(t), harness.FreeAddress(t)
	run := harness.StartRun(t, harness.Tunnel(listen, deliver, []string{"B"}, "rate: 1000", "deadline: 20ms", "covert: [B]"), "--forever")
	harness.Socket(t, deliver)
	client := harness.Socket(t, harness.FreeAddress(t))
	go func() { // which overruns the tunnel until the socket is closed
		for err := error(nil); err == nil; time.Sleep(time.Millisecond) {
			_, err = client.WriteToUDPAddrPort(make([]byte, 3000), listen)
		}
	}()
	settings, address := filepath.Join(run.Dir, "deployment", "prometheus", "prometheus.yml"), harness.FreeAddress(t).String()
	harness.Do(t, "promtool", "check", "config", settings)
	page, lint := string(harness.Scrape(run.Node("b").Metrics)), exec.Command("promtool", "check", "metrics")
	checkDocumented(t, page)
	lint.Stdin = strings.NewReader(page)
	harness.StartCommand(t, lint).Succeed()
	harness.Start(t, "prometheus", "--config.file", settings, "--storage.tsdb.path", t.TempDir(), "--web.listen-address", address).Await("Server is ready")
	for _, query := range append(dashboardQueries(t), `ALERTS{alertname="VeilhopTunnelOverrun",alertstate="firing",node="S"}`) {
		harness.Eventually(t, 30*time.Second, "data from "+query, func() bool {
			response, err := http.Get("http://" + address + "/api/v1/query?query=" + url.QueryEscape(query))
			harness.Must(t, err)
			defer response.Body.Close()
			var answer struct {
				Data struct{ Result []json.RawMessage }
			}
			return json.NewDecoder(response.Body).Decode(&answer) == nil && len(answer.Data.Result) > 0
		})
	}
	for _, route := range []string{"/healthz", "/readyz"} {
		response, err := http.Get("http://" + run.Node("b").Metrics + route)
		harness.Must(t, err)
		if response.Body.Close(); response.StatusCode != http.StatusOK {
			t.Errorf("%s: %s", route, response.Status)
		}
	}
}

// On hosts the daemons outlive the run, so their last counts can be scraped.
func TestCountersAgreeWithTheSummary(t *testing.T) {
	harness.Need(t, "root", "ip (iproute2)")
	h := startHosts(t, single+"fec: on\n")
	s := h.run("--duration=2s").Finish()
	relay, destination, b, stream := h.scrape("b"), h.scrape("d"), s.Nodes["B"], s.Flows[0].Stream
	for name, pair := range map[string][2]float64{
		"sent":      {relay.Sum("veilhop_cells_sent_total"), float64(b.Sent)},
		"dummies":   {relay.Sum("veilhop_cells_sent_total", "dummy"), float64(b.Dummies)},
		"data in":   {relay.Sum("veilhop_cells_received_total", "data"), float64(b.DataIn)},
		"drops":     {relay.Sum("veilhop_cells_dropped_total", "deadline"), float64(b.DeadlineDrops)},
		"delivered": {destination.Sum(deliveredTotal), float64(s.Flows[0].Delivered)},
		"bytes":     {relay.Sum("veilhop_sent_bytes_total"), float64(b.Sent * wire.CellSize)},
		"repaired":  {destination.Sum("veilhop_fec_cells_total", "repaired"), float64(stream.Repaired)},
	} {
		if pair[0] != pair[1] || pair[0] == 0 {
			t.Errorf("%s: metrics and summary say %v", name, pair)
		}
	}
}
