// Package eavesdrop is the area of the adversary. Its parts, in the order of the work:
//
//   - sniffer: records packets
//   - capture: reads and writes their files
//   - public: what the adversary knows of a run beforehand, and the law of each session under its own adversary
//   - traffic: turns packets into each channel's epochs
//   - pairs: which channels to compare, and at which lags
//   - correlogram: counts one channel's epochs after another's
//   - clocks: aligns the channels' clocks
//   - measure: takes the cues of each pair of channels
//   - listen: drives those, and makes the one reading of a capture
//   - streams: takes the cues of each node's and each link's packets
//   - marks: looks for the adversary's own watermarks
//   - likelihood: how well a session of the capture fits a look
//   - tomography: solves the channels' sums for the rate of each fragment
//   - belief: the posterior over the sessions of the prior
//   - attacker: drives those, and infers what the plan gives away
//   - learner: finds what the cues say beyond that, in sessions that it is told
//
// It may not import results or lab, which hold the truth. From public on, the parts do no
// I/O, so they know only what their caller hands them.
package eavesdrop
