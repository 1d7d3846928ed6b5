// Package planner is the area that predicts what a network will do.
//
//   - sim: one session in virtual time
//   - parity: the size of a flow's code, from its simulated losses
//   - crowd: weighs the sessions of a prior that is not listed
//   - plan: the covert relays for a required anonymity, and what they give away
//
// It does no I/O, and may import model.
package planner
