// Package eavesdrop is the area of the adversary.
//
//   - sniffer: records packets
//   - capture: reads and writes their files
//   - public: what the adversary knows of a run beforehand
//   - attacker: infers sessions from a model of the network
//   - learner: infers them from labelled examples, without a model
//
// It may not import results or lab, which hold the truth. The two attackers and
// public also do no I/O, so they know only what their caller hands them.
package eavesdrop
