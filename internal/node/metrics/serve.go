// Package metrics serves a daemon's Prometheus metrics and health routes. The
// metrics reveal the session, so they must stay off the network that carries cells.
package metrics

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
)

const (
	namespace      = "veilhop"
	maxConnections = 16
	timeout        = 10 * time.Second
)

// Serve answers /metrics, /healthz and /readyz until ctx is done. Unready returns
// what the daemon is waiting for, or nothing.
func Serve(ctx context.Context, listener net.Listener, own prometheus.Collector, unready func() string) error {
	// The Go collector is left out: reading memory statistics stops every thread,
	// the paced one too.
	registry := prometheus.NewRegistry()
	if err := errors.Join(registry.Register(own), registry.Register(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))); err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true, MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if reason := unready(); reason != "" {
			http.Error(w, reason, http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	server := &http.Server{Handler: mux, ReadTimeout: timeout, WriteTimeout: timeout, IdleTimeout: time.Minute, MaxHeaderBytes: 8 << 10}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(netutil.LimitListener(listener, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// A family makes the samples of one metric.
type family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
	out  chan<- prometheus.Metric
}

// A sink declares families. All of them carry its labels.
type sink struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (s sink) family(kind prometheus.ValueType, name, help string, labels []string) family {
	return family{prometheus.NewDesc(namespace+"_"+name, help, labels, s.labels), kind, s.out}
}

func (s sink) counter(name, help string, labels ...string) family {
	return s.family(prometheus.CounterValue, name, help, labels)
}

func (s sink) gauge(name, help string, labels ...string) family {
	return s.family(prometheus.GaugeValue, name, help, labels)
}

func (f family) set(value float64, labels ...string) family {
	f.out <- prometheus.MustNewConstMetric(f.desc, f.kind, value, labels...)
	return f
}

func (f family) count(value uint64, labels ...string) family { return f.set(float64(value), labels...) }

func (f family) flag(value bool, labels ...string) {
	if value {
		f.set(1, labels...)
	} else {
		f.set(0, labels...)
	}
}

// Sniffer returns the collector of a sniffer.
func Sniffer(counts func() (packets, drops uint64)) prometheus.Collector {
	return prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		packets, drops := counts()
		s := sink{out: out}
		s.counter("sniffer_packets_total", "Packets recorded.").count(packets)
		s.counter("sniffer_drops_total", "Packets that the kernel dropped before the sniffer read them.").count(drops)
	})
}
