// Package table reads tables and their numbers as people, spreadsheets, R and NumPy write them.
// Where a file could mean two things, it refuses, and says what would settle the doubt.
//
// A [Scanner] cuts a file into records, and [Split] a record into fields. A [Header] puts each
// field under its title, and a [Column] reads numbers by the way that all of them are written.
// A [Reader] joins these for a file that is too large to hold.
package table
