package summary

import (
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/results/roc"
)

// FewestSessions give an estimate.
const FewestSessions = 3

// An Estimate is α, with a 95 % interval.
type Estimate struct {
	Measured float64 `json:"measured"`
	Low      float64 `json:"low"`
	High     float64 `json:"high"`
	// Unclipped is Measured before it is cut to between 0 and 1. Take this for a mean over runs.
	Unclipped float64 `json:"unclipped"`
}

// Anonymity is what the attackers could not learn.
type Anonymity struct {
	// Secret is what all figures but Ends, Routes and those of sources and flows refer to.
	Secret  spec.Secret `json:"secret"`
	Planned float64     `json:"planned"`
	// LowerBound is set if the plan gives the eavesdropper more than it may be able to get.
	LowerBound bool `json:"planned_is_lower_bound,omitempty"`
	// Estimate is Model's, unless there is a leak and Learned does better.
	Estimate
	Model Estimate `json:"model_attacker"`
	// Ends and Routes are present where the two differ.
	Ends   *Hidden `json:"ends,omitempty"`
	Routes *Hidden `json:"routes,omitempty"`
	// Learned is absent if there are too few sessions to learn from.
	Learned *Learned `json:"learning_attacker,omitempty"`
	// ErrorRate is how often the attacker's best guess is wrong. Fano is the least
	// that the planned anonymity allows.
	ErrorRate float64 `json:"error_rate"`
	Fano      float64 `json:"fano_bound"`
	// Timeline holds α after observing only the start of each session.
	Timeline []Observed `json:"timeline"`
	// PlannedExposure and Exposure say which sessions and sources fare worse than the mean.
	PlannedExposure exposure.Exposure `json:"planned_exposure"`
	Exposure        Exposure          `json:"exposure"`
	// ROC is for the question whether a source and a destination talk.
	ROC *roc.Curve `json:"roc,omitempty"`
	// Patient is absent unless sessions stay.
	Patient *Patient `json:"patient_attacker,omitempty"`
	// LeftOut says which figures are missing, and why.
	LeftOut []string `json:"left_out,omitempty"`
}

// Hidden is the anonymity of one secret.
type Hidden struct {
	Planned float64 `json:"planned"`
	Estimate
}

// Exposure is as measured. It leaves out the sources that sent in too few sessions.
type Exposure struct {
	exposure.Exposure
	// Estimates holds each source's anonymity with its interval.
	Estimates map[string]Estimate `json:"source_estimates"`
}

// Observed is α after some seconds of each session.
type Observed struct {
	Seconds float64 `json:"seconds"`
	Estimate
}

// Learned is the score of the attacker who also learns from the run, on sessions that it was not told.
type Learned struct {
	Estimate
	HeldOut int `json:"held_out_sessions"`
	// Evidence is the verdict's p-value, in bits. Without a leak, the chance
	// of so much is at most 2^-Evidence.
	Evidence float64 `json:"evidence_bits"`
	// SidePackets counts the link and control packets that it had.
	SidePackets int      `json:"side_packets"`
	Cues        []string `json:"cues"`
}

// Patient is the score of an attacker who carries its belief from session to session.
type Patient struct {
	Planned exposure.Patience `json:"planned"`
	Estimate
	// ByAge[k] is for the sessions that were the same as the k before them.
	ByAge []float64 `json:"by_age"`
	// Sessions holds α for each session, given all that was seen up to its end.
	Sessions []float64 `json:"sessions"`
}

// Marks says what an eavesdropper gets by marking flows.
type Marks struct {
	// Flows counts the times that a flow crossed a marked link, and had a relay behind it whose channel was heard.
	// Linked is the share of those whose last such relay showed the mark, at the given rate of false alarms.
	Flows       int     `json:"marked_flows"`
	Linked      Figure  `json:"linked"`
	FalseAlarms float64 `json:"false_alarm_rate"`
	// Others counts the channels that were tested and did not carry the flow, and Flagged is the share that seemed to.
	Others  int    `json:"other_channels"`
	Flagged Figure `json:"others_flagged"`
	// LeftOut says why some sessions do not count, if any do not.
	LeftOut string `json:"left_out,omitempty"`
	// Loss and MeanDelay are those of the marked flows. The plan is without the mark.
	Loss      Comparison `json:"loss"`
	MeanDelay Comparison `json:"mean_delay_s"`
}

// A Result is the verdict in a word.
type Result string

// The results of an analysis. Only the first is clean.
const (
	NoLeak        Result = "no leak found"
	Leak          Result = "LEAK"
	TooLittleData Result = "too little data"
	Inconclusive  Result = "inconclusive"
)

// A Verdict is what the analysis concludes.
type Verdict struct {
	Result Result `json:"result"`
	Reason string `json:"reason"`
	// P is the chance, without a leak, that the true sessions stand out so much from redrawn ones.
	P float64 `json:"p_value"`
	// NoContrast is absent if redrawing covers every hidden hop, and Coupling if none shows.
	NoContrast *NoContrast `json:"no_contrast,omitempty"`
	Coupling   *Coupling   `json:"coupling,omitempty"`
	// Leaks names the channels and the cue, the strongest first.
	Leaks []string `json:"leaks"`
	// Missing says what stands in the way of a clean verdict, and how to get it.
	Missing []string `json:"missing"`
	// Sensitivity is absent after a leak, and if the plan hides no link.
	Sensitivity *Sensitivity `json:"sensitivity,omitempty"`
	Captures    []string     `json:"captures"`
	Warnings    []string     `json:"warnings"`
}

// NoContrast is about the hidden hops that redrawing cannot test, because the sessions that look
// alike all have them, or the run has too few sessions. They are tested for plain independence.
type NoContrast struct {
	Hops [][2]string `json:"hops"`
	// HostBound is the share of cells up to which a dependence passes, if some were on one host.
	HostBound float64 `json:"host_bound"`
	P         float64 `json:"p_value"`
}

// Coupling is the clearest dependence that is no leak.
type Coupling struct {
	Between string `json:"between"`
	Where   string `json:"where"`
	// Share is the excess over chance, as a share of the cells, or of what chance gives if that is more. It is negative for a deficit.
	Share float64 `json:"share"`
	Sigma float64 `json:"sigma"`
}

// Sensitivity is the weakest leak that the analysis catches nine times in ten.
type Sensitivity struct {
	// The leak is At every "covert relay", or else at every "destination". That makes so many
	// Pairs, of which From and To have the fewest cells.
	At    string `json:"at"`
	Pairs int    `json:"pairs"`
	From  string `json:"from"`
	To    string `json:"to"`
	// Of is "cells", or "lateness" for channels that send on a period.
	Of      string    `json:"of"`
	Weakest []Planted `json:"weakest"`
}

// Planted is the least share of a node's cells or lateness that must follow the node before it
// within Lag. It is null if even all would not do.
type Planted struct {
	Lag   float64  `json:"lag_s"`
	Share *float64 `json:"share"`
}
