// Package cli is the area of the command line. Its one part, command, may import everything, and only
// main imports it.
package cli
