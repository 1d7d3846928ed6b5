// Package node is the area of one daemon.
//
//   - daemon: the process, which starts all the rest
//   - settings: its configuration and keys
//   - pacer, alarm: the thread that keeps the epochs, and its timer
//   - core: what that thread does with each cell
//   - medium: its sockets
//   - peer, linkkey, control: QUIC, and the two protocols over it
//   - tunnel, forward, transfer: applications' messages, TCP connections and files
//   - metrics: how its counts are served
//
// It may import model, files/text and program. So a daemon links neither the
// planner nor the charts.
package node
