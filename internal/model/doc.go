// Package model is the area of the paper's ideas. Times and randomness go in, and
// decisions come out, so the daemons, the simulator and the planner drive the same code.
//
//   - topology: nodes, links, paths, sessions and fragments
//   - schedule: the epochs of a lane
//   - match: Bounded Greedy Match, and the mixes that it is compared with
//   - lanes: a session laid out as lanes, and their rates
//   - prior: the law of the sessions
//   - adversary: who listens, and its look at a session
//   - spec: a graph, a prior, an adversary, a defence and an objective together
//   - law: a session and its look, under a strategy
//   - lasting: a flow that keeps its pair for many sessions, and what an attacker who remembers learns of it
//   - subset: draws and weighs sets of flows that are too many to list
//   - lag: how long a cell takes from one channel to a later one
//   - steady: which cells of a session count for its figures
//   - parallel: spreads work over the cores
//   - theory: the closed forms
//   - tally: the counts of cells and messages, and their delays
//   - workload: an application's messages, and the service that it needs
//   - replay: made-up traffic, as the application that hands it over
//   - stream: messages packed into cells, and unpacked
//   - repair: a flow's erasure code
//   - refusal: a request that cannot be met, and the nearest that can
//
// It does no I/O, and imports no other area.
package model
