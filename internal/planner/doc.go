// Package planner is the area that predicts what a network will do.
//
//   - sim: one session in virtual time
//   - parity: the size of a flow's code, from its simulated losses
//   - predict: the rates, delays, deadlines and codes of one session
//   - optimize: the strategy for a required anonymity, and the curves around it
//   - service: what a strategy means for the applications' messages, and the least rate that serves them
//   - exposure: what a strategy gives away beyond its mean α
//   - progress: one share of the work for all of those
//   - plan: the front that ties them together, and words the refusals
//
// It does no I/O, and may import model.
package planner
