// Package results is the area of what a run leaves behind.
//
//   - runfolder: the files of a run, and the truth among them
//   - summary: the counts, beside the plan's predictions
//   - redraw: the exact test for a leak
//   - roc: true against false positives
//   - verdict: the attackers' guesses, scored against the truth
//   - chart, report: drawings, tables and pages
//
// It may import every area but lab and cli.
package results
