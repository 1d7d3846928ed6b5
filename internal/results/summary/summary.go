// Package summary holds a run's results beside the plan's predictions: the
// contents of summary.json. docs/results.md describes each field.
package summary

import "net/netip"

// Simulated is the Net of a simulated run.
const Simulated = "simulated"

// A Summary covers a whole run.
type Summary struct {
	Format int `json:"format"`
	// Net is "simulated", or the value of --net.
	Net      string `json:"net"`
	Sessions int    `json:"sessions"`
	// Incomplete sessions began without some of their nodes.
	Incomplete int     `json:"incomplete_sessions"`
	Seconds    float64 `json:"duration_s"`
	// Traffic is absent if every source always has data.
	Traffic *Traffic        `json:"traffic,omitempty"`
	Nodes   map[string]Node `json:"nodes"`
	Flows   []Flow          `json:"flows"`
	SumRate SumRate         `json:"sum_rate"`
	// OnAir is the cells per second that all nodes send, and Price those for each delivered cell.
	OnAir Comparison `json:"cells_on_air_per_s"`
	Price Comparison `json:"price"`
	// MeanDelay is from end to end.
	MeanDelay Comparison `json:"mean_delay_s"`
	// Loss and Delays are absent from runs before version 0.3, whose figures include the ends of the sessions.
	Loss   *Comparison  `json:"loss,omitempty"`
	Delays *Percentiles `json:"delay_percentiles_s,omitempty"`
	// LeftOut says why figures are null.
	LeftOut []string `json:"left_out,omitempty"`
	// Adversary is the one that Anonymity and Verdict are for.
	Adversary *Adversary `json:"adversary,omitempty"`
	// Anonymity is absent if the prior has one session.
	Anonymity *Anonymity `json:"anonymity,omitempty"`
	// Lasting is absent unless a flow lasts.
	Lasting  *Lasting `json:"lasting,omitempty"`
	Marks    *Marks   `json:"marks,omitempty"`
	Verdict  *Verdict `json:"verdict,omitempty"`
	Warnings []string `json:"warnings"`
}

// A Node counts cells, and not their fan-out copies.
type Node struct {
	Channel netip.AddrPort `json:"channel"`
	// Role is source, destination, relay, or else cover or unused if no session needed the node.
	Role string `json:"role"`
	// Covert is the fraction of the time for which it was a covert relay.
	Covert        float64 `json:"covert"`
	Sent          uint64  `json:"sent"`
	Dummies       uint64  `json:"dummies"`
	DataIn        uint64  `json:"data_in"`
	Relayed       uint64  `json:"relayed"`
	Delivered     uint64  `json:"delivered"`
	DeadlineDrops uint64  `json:"deadline_drops"`
	QueueDrops    uint64  `json:"queue_drops"`
	SessionDrops  uint64  `json:"session_drops"`
	SocketDrops   uint64  `json:"socket_drops"`
	LinkDrops     uint64  `json:"link_drops"`
	// Rejected datagrams are malformed, replayed or from strangers. Unopened ones
	// are forged, or simply for another neighbour.
	Rejected      uint64 `json:"rejected"`
	Unopened      uint64 `json:"unopened"`
	SkippedEpochs uint64 `json:"skipped_epochs"`
	LateSends     uint64 `json:"late_sends"`

	Loss             Figure       `json:"loss"`
	PlannedLoss      Figure       `json:"planned_loss"`
	MeanDelay        Figure       `json:"mean_delay_s"`
	PlannedMeanDelay Figure       `json:"planned_mean_delay_s"`
	MaxDelay         float64      `json:"max_delay_s"`
	LatenessMedian   float64      `json:"lateness_p50_s"`
	LatenessP99      float64      `json:"lateness_p99_s"`
	Delays           []DelayPoint `json:"delay_cdf,omitempty"`
}

// The roles of a node.
const (
	Source      = "source"
	Relay       = "relay"
	Destination = "destination"
	Cover       = "cover"
	Unused      = "unused"
)

// A DelayPoint gives the fraction of relayed cells that waited at most Delay.
// Theory is that of first-come, first-served Poisson lanes.
type DelayPoint struct {
	Delay    float64 `json:"delay_s"`
	Measured float64 `json:"measured"`
	Theory   float64 `json:"theory"`
}

// A Flow adds up the sessions that use one path.
type Flow struct {
	Path []string `json:"path"`
	// Sent and Delivered count data cells, before FEC decoding.
	Sent        uint64  `json:"sent"`
	Delivered   uint64  `json:"delivered"`
	Seconds     float64 `json:"duration_s"`
	Loss        Figure  `json:"loss"`
	PlannedLoss Figure  `json:"planned_loss"`
	// Pace is absent from runs before version 0.3.
	*Pace
	// Stream is present for a tunnel or a repaired flow.
	Stream *Stream `json:"stream,omitempty"`
	// Traffic is present for a tunnel or a flow with traffic.
	Traffic *FlowTraffic `json:"traffic,omitempty"`
}

// Pace is how fast a flow's cells get through.
type Pace struct {
	Rate      Comparison  `json:"delivered_per_s"`
	MeanDelay Comparison  `json:"mean_delay_s"`
	Delays    Percentiles `json:"delay_percentiles_s"`
}

// A Stream says what became of a flow's cells of user data. ResidualLoss leaves out what never got into a cell.
type Stream struct {
	Decoded      uint64  `json:"decoded"`
	Repaired     uint64  `json:"repaired"`
	Lost         uint64  `json:"lost"`
	ResidualLoss float64 `json:"residual_loss"`
	Goodput      Figure  `json:"goodput_bytes_per_s"`
	Oversized    uint64  `json:"oversized_datagrams"`
	Overrun      uint64  `json:"overrun_datagrams"`
	Unheard      uint64  `json:"unheard_datagrams"`
	Strays       uint64  `json:"stray_replies"`
}

// SumRate is in delivered data cells per second. Planned is for the sessions and
// covert sets that were drawn, and Expected for the strategy as a whole.
type SumRate struct {
	Comparison
	Expected float64 `json:"expected"`
}
