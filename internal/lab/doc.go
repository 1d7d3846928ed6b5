// Package lab is the area that runs many nodes.
//
//   - experiment: draws the sessions, simulates them, and analyzes the run
//   - live: starts the daemons and the sniffer in one of four places
//   - conductor: hands the running daemons their sessions
//   - process, namespaces, docker: the places' mechanics
//   - deploy: files for systemd, Compose and Prometheus
//   - dataset: gives a run to other attackers, and scores them
//   - sweep: many experiments over a grid
//   - slurm: submits, follows and cancels a job array
//
// It may import everything but cli/command.
package lab
