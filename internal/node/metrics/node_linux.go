package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/core"
	"github.com/veilhop/veilhop/internal/node/tunnel"
)

// Daemon is what relayd and sourced show.
type Daemon struct {
	Name string
	Node *core.Node
	// Guard returns the pacer's guard interval.
	Guard func() time.Duration
	// Refused returns the handshakes refused on the link port and on the control port.
	Refused func() (link, control uint64)
}

// Describe implements prometheus.Collector.
func (d Daemon) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(d, out) }

// Collect implements prometheus.Collector.
func (d Daemon) Collect(out chan<- prometheus.Metric) {
	status, s := d.Node.Status(), sink{out, prometheus.Labels{"node": d.Name}}
	collectCells(s, &status.Tally)
	totals := d.Node.Gateway.Totals()
	collectFlows(s, status.Flows, totals.Refused)
	collectMessages(s, &totals)
	s.counter("sent_bytes_total", "UDP payload of the cells sent, with every copy but the sniffer's.").count(status.SentBytes)
	s.gauge("queue_cells", "Cells that wait in the node's lanes.").set(float64(status.Queued))
	s.gauge("predicted_loss_ratio", "Fraction of its data cells that the plan expects the relay to drop.").set(status.PredictedLoss)
	s.gauge("covert", "Whether the node is a covert relay in this session.").flag(status.Covert)
	s.gauge("guard_seconds", "How long before an epoch the paced thread wakes.").set(d.Guard().Seconds())
	up := s.gauge("link_up", "Whether the link's key exchange is connected.", "peer", "direction")
	for _, link := range d.Node.Links.States() {
		direction := "in"
		if link.Outgoing {
			direction = "out"
		}
		up.flag(link.Up, link.Peer, direction)
	}
	s.counter("link_keys_total", "Link keys agreed.").count(d.Node.Links.Handshakes())
	link, control := d.Refused()
	s.counter("peers_refused_total", "Handshakes refused for an unknown identity.", "port").count(link, "link").count(control, "control")
}

func collectCells(s sink, t *tally.Tally) {
	c := &t.Counts
	s.counter("cells_sent_total", "Cells sent; the copies of one count once.", "kind").
		count(c[tally.Originated], "originated").count(c[tally.Relayed], "relayed").count(c[tally.Dummies], "dummy")
	s.counter("cells_received_total", "Cells that a link key opened.", "kind").
		count(c[tally.DataIn], "data").count(c[tally.DummiesIn], "dummy")
	s.counter("cells_delivered_total", "Data cells whose flow ends here.").count(c[tally.Delivered])
	s.counter("cells_dropped_total", "Cells dropped.", "cause").
		count(c[tally.DeadlineDrops], "deadline").count(c[tally.QueueDrops], "queue").
		count(c[tally.SessionDrops], "session").count(c[tally.SocketDrops], "socket").count(c[tally.LinkDrops], "link")
	s.counter("cells_rejected_total", "Datagrams rejected. Unopened ones are normal: they include every cell for another neighbour.", "cause").
		count(c[tally.BadSize], "size").count(c[tally.Stranger], "stranger").count(c[tally.Unopened], "unopened").
		count(c[tally.Replayed], "replayed").count(c[tally.BadSeal], "seal")
	s.counter("epochs_skipped_total", "Epochs given up after a stall.").count(c[tally.SkippedEpochs])
	s.counter("late_sends_total", "Data cells whose send returned after their deadline.").count(c[tally.LateSends])
	s.counter("send_errors_total", "Copies of cells that the kernel refused.").count(c[tally.SendErrors])
	s.counter("cells_unkeyed_total", "Cells sent before their link had a key.").count(c[tally.Unkeyed])
	s.histogram("relay_delay_seconds", "Time from a relayed cell's arrival to its departure.", &t.Delay, cellBuckets)
	s.histogram("epoch_lateness_seconds", "Time from an epoch to its cell's departure.", &t.Lateness, cellBuckets)
}

func collectFlows(s sink, f tally.Flow, refused tunnel.Drops) {
	s.counter("fec_cells_total", "Cells of user data at the decoders of flows that end here.", "outcome").
		count(f.Decoded-min(f.Repaired, f.Decoded), "intact").count(f.Repaired, "repaired").count(f.Lost, "lost")
	s.counter("goodput_bytes_total", "User data that left the decoders.").count(f.Bytes)
	s.counter("tunnel_datagrams_dropped_total", "Application datagrams lost at a tunnel's ends.", "cause").
		count(refused.Oversized, "oversized").count(refused.Overrun, "overrun").count(refused.Abandoned, "session").
		count(f.Unheard, "unheard").count(f.Strays, "stray")
}

func collectMessages(s sink, t *tunnel.Totals) {
	s.counter("messages_handed_total", "Messages that applications handed over here, whether or not they were sent.").count(t.Handed)
	s.counter("messages_dropped_total", "Messages that were handed over here and never sent.", "cause").
		count(t.Dropped.Oversized, "oversized").count(t.Dropped.Overrun, "overrun").count(t.Dropped.Abandoned, "session")
	s.counter("messages_delivered_total", "Messages that reached their application here.").count(t.Delivered)
	s.counter("messages_in_time_total", "Messages that reached their application here within the time that the service allows.").count(t.InTime)
	s.counter("delivered_bytes_total", "Bytes that reached an application here.").count(t.Bytes)
	s.histogram("message_delay_seconds", "Time from a message's hand-over to its delivery.", &t.Delay, messageBuckets)
}

// Cells have a bucket for each doubling from 1 µs to 4 s. Messages have four, from 1 ms to 34 s, since users read their quantiles.
var cellBuckets, messageBuckets = limits(1<<10, 1<<32, 1), limits(1<<20, 1<<35, 4)

// limits cuts each doubling into equal steps. Powers of two for all three fall on the edges of a tally.Histogram's own buckets.
func limits(least, most, steps time.Duration) (all []time.Duration) {
	for octave := least; octave < most; octave *= 2 {
		for step := range steps {
			all = append(all, octave+step*octave/steps)
		}
	}
	return append(all, most)
}

func (s sink) histogram(name, help string, h *tally.Histogram, limits []time.Duration) {
	buckets := map[float64]uint64{}
	for _, limit := range limits {
		buckets[limit.Seconds()] = h.Below(limit)
	}
	s.out <- prometheus.MustNewConstHistogram(s.gauge(name, help).desc, h.Count(), h.Sum.Seconds(), buckets)
}
