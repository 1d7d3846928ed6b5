// Package cli is the area of the command lines.
//
//   - program: the flags, signals and exit statuses of all four programs. It imports no area.
//   - command: the commands of veilhop. It may import everything, and only main imports it.
package cli
