// Package model is the area of the paper's ideas. Times and randomness go in, and
// decisions come out, so the daemons, the simulator and the planner drive the same code.
//
//   - topology: nodes, links, sessions, and what an eavesdropper observes of one
//   - schedule: the epochs of a lane
//   - match: Bounded Greedy Match, and the mixes that it is compared with
//   - prior: the law of the sessions
//   - lanes: a session laid out as lanes, and their rates
//   - steady: which cells of a session count for its figures
//   - parallel: spreads work over the cores
//   - theory: the closed forms
//   - repair: a flow's erasure code
//   - refusal: a request that cannot be met, and the nearest that can
//
// It does no I/O, and imports no other area.
package model
