// Package tunnel connects applications to flows: real programs at a tunnel's ports, and the
// made-up ones of model/replay. Their messages travel by model/stream.
//
// One goroutine does all of it on a clock of its own, and meets the paced thread
// only in rings. So an application's datagram wakes nothing, and the paced thread
// never waits for a lock or for a block to be decoded.
//
// Made-up traffic without repair needs no quick clock. There the paced thread
// does the work itself before each epoch, in short steps: see Wiring.Feed.
//
// Every time.Duration that is an instant counts from the start of its session.
package tunnel
