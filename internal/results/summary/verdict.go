package summary

import "github.com/veilhop/veilhop/internal/planner/plan"

// An Estimate is α, with a 95 % interval.
type Estimate struct {
	Measured float64 `json:"measured"`
	Low      float64 `json:"low"`
	High     float64 `json:"high"`
}

// Anonymity is what the attackers could not learn.
type Anonymity struct {
	Planned float64 `json:"planned"`
	// Estimate is Model's, unless Learned has been shown to be the stronger.
	Estimate
	Model Estimate `json:"model_attacker"`
	// Learned is absent if there are too few sessions to learn from.
	Learned *Learned `json:"learning_attacker,omitempty"`
	// ErrorRate is how often the attacker's best guess is wrong. Fano is the least
	// that the planned anonymity allows.
	ErrorRate float64 `json:"error_rate"`
	Fano      float64 `json:"fano_bound"`
	// Timeline holds α after observing only the start of each session.
	Timeline []Observed `json:"timeline"`
	// PlannedExposure and Exposure say which sessions and sources fare worse than the mean.
	PlannedExposure plan.Exposure `json:"planned_exposure"`
	Exposure        plan.Exposure `json:"exposure"`
	// Patient is absent unless sessions stay.
	Patient *Patient `json:"patient_attacker,omitempty"`
}

// Observed is α after some seconds of each session.
type Observed struct {
	Seconds float64 `json:"seconds"`
	Estimate
}

// Learned is the score of the attacker that has no model, on sessions that it was not told.
type Learned struct {
	Estimate
	HeldOut int `json:"held_out_sessions"`
	// Evidence is what it knew beyond the plan, in bits. Without a leak, the chance
	// of so much is at most 2^-Evidence.
	Evidence float64 `json:"evidence_bits"`
	// SidePackets counts the link and control packets that it had.
	SidePackets int      `json:"side_packets"`
	Cues        []string `json:"cues"`
}

// Patient is the score of an attacker who carries its belief from session to session.
type Patient struct {
	Planned plan.Patience `json:"planned"`
	Estimate
	// ByAge[k] is for the sessions that were the same as the k before them.
	ByAge []float64 `json:"by_age"`
	// Sessions holds α for each session, given all that was seen up to its end.
	Sessions []float64 `json:"sessions"`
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
	// Leaks names the channels and the lags, the strongest first.
	Leaks []string `json:"leaks"`
	// Missing says what stands in the way of a clean verdict, and how to get it.
	Missing []string `json:"missing"`
	// Sensitivity is absent after a leak, and if the plan hides no link.
	Sensitivity *Sensitivity `json:"sensitivity,omitempty"`
	Captures    []string     `json:"captures"`
	Warnings    []string     `json:"warnings"`
}

// Sensitivity is what planted leaks show for the hidden pair with the fewest cells.
type Sensitivity struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Of is "cells", or "lateness" for a channel that sends on a period.
	Of      string    `json:"of"`
	Weakest []Planted `json:"weakest"`
}

// Planted is the least share of To's cells or lateness that must follow From within Lag
// to be found. It is null if even all would not be.
type Planted struct {
	Lag   float64  `json:"lag_s"`
	Share *float64 `json:"share"`
}
