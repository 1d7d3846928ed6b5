// Package summary holds a run's results beside the plan's predictions: the
// contents of summary.json. docs/results.md describes each field.
package summary

import "net/netip"

// A Summary covers a whole run.
type Summary struct {
	Format int `json:"format"`
	// Net is "simulated", or the value of --net.
	Net      string          `json:"net"`
	Sessions int             `json:"sessions"`
	Seconds  float64         `json:"duration_s"`
	Nodes    map[string]Node `json:"nodes"`
	Flows    []Flow          `json:"flows"`
	SumRate  SumRate         `json:"sum_rate"`
	// Anonymity is absent if the prior has one session.
	Anonymity *Anonymity `json:"anonymity,omitempty"`
	Verdict   *Verdict   `json:"verdict,omitempty"`
	Warnings  []string   `json:"warnings"`
}

// A Node counts cells, and not their fan-out copies.
type Node struct {
	Channel netip.AddrPort `json:"channel"`
	// Role is source, destination, relay, or unused if no session needed the node.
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
	// Rejected datagrams are malformed, replayed or from strangers. Unopened ones
	// are forged, or simply for another neighbour.
	Rejected      uint64 `json:"rejected"`
	Unopened      uint64 `json:"unopened"`
	SkippedEpochs uint64 `json:"skipped_epochs"`
	LateSends     uint64 `json:"late_sends"`

	Loss             float64      `json:"loss"`
	PlannedLoss      float64      `json:"planned_loss"`
	MeanDelay        float64      `json:"mean_delay_s"`
	PlannedMeanDelay float64      `json:"planned_mean_delay_s"`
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
	Loss        float64 `json:"loss"`
	PlannedLoss float64 `json:"planned_loss"`
	// Stream is present for a tunnel or a repaired flow.
	Stream *Stream `json:"stream,omitempty"`
}

// A Stream says what reached the application.
type Stream struct {
	Decoded      uint64  `json:"decoded"`
	Repaired     uint64  `json:"repaired"`
	Lost         uint64  `json:"lost"`
	ResidualLoss float64 `json:"residual_loss"`
	Goodput      float64 `json:"goodput_bytes_per_s"`
	Oversized    uint64  `json:"oversized_datagrams"`
	Overrun      uint64  `json:"overrun_datagrams"`
}

// SumRate is in delivered data cells per second. Planned is for the sessions and
// covert sets that were drawn, and Expected for the strategy as a whole.
type SumRate struct {
	Planned  float64 `json:"planned"`
	Measured float64 `json:"measured"`
	Expected float64 `json:"expected"`
}

// Anonymity is α, with a 95 % interval.
type Anonymity struct {
	Planned  float64 `json:"planned"`
	Measured float64 `json:"measured"`
	Low      float64 `json:"low"`
	High     float64 `json:"high"`
	// ErrorRate is how often the attacker's best guess is wrong. Fano is the least
	// that the planned anonymity allows.
	ErrorRate float64 `json:"error_rate"`
	Fano      float64 `json:"fano_bound"`
	// Timeline holds α after observing only the start of each session.
	Timeline []Observed `json:"timeline"`
}

// Observed is α after some seconds of each session.
type Observed struct {
	Seconds  float64 `json:"seconds"`
	Measured float64 `json:"measured"`
	Low      float64 `json:"low"`
	High     float64 `json:"high"`
}

// A Result is the verdict in a word.
type Result string

// The results of an analysis.
const (
	NoLeak        Result = "no leak found"
	Leak          Result = "LEAK"
	TooLittleData Result = "too little data"
)

// A Verdict is what the analysis concludes.
type Verdict struct {
	Result Result `json:"result"`
	Reason string `json:"reason"`
	// Leaks names the channels and the lags, the strongest first.
	Leaks    []string `json:"leaks"`
	Captures []string `json:"captures"`
	Warnings []string `json:"warnings"`
}
