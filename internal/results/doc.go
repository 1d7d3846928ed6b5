// Package results is the area of what a run leaves behind.
//
//   - runfolder: the files of a run, and the truth among them
//   - summary: the counts, beside the plan's predictions
//   - redraw: the exact test for a leak
//   - independence: the test of the hops that redrawing cannot reach
//   - audit: whether a capture has what the plan put on the air
//   - roc: true against false positives
//   - score: an attacker's beliefs, held against the truth
//   - verdict: drives those, and applies the rules
//   - chart, report: drawings, tables and pages
//
// It may import every area but lab and cli.
package results
